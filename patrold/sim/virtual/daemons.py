"""In-process daemons: the real supervisor runs on a simulated computer, which can crash, freeze and restart."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from patrold.actions import SIMULATED_ACTION_TIME, ActionRequest
from patrold.onboard.config import DaemonConfig
from patrold.onboard.current_site import OwnSite
from patrold.onboard.journal.keeper import JournalSetup
from patrold.onboard.perception_worker import PerceptionWorker
from patrold.onboard.state_store import StateStore
from patrold.onboard.supervisor import Dependencies, Supervisor
from patrold.sim.world.building import WorldEquipment
from patrold.sim.world.environment import Environment
from patrold.sim.world.kinematics import STEP
from patrold.sim.world.virtual_time import VirtualLoop
from protocol.fleet.chunks import ChunkedFile
from protocol.transports import Transport

FLEET = "sim"


async def _simulated_action(_request: ActionRequest) -> str:
    await asyncio.sleep(SIMULATED_ACTION_TIME)
    return "simulated"


def config_of(name: str, environment: Environment) -> DaemonConfig:
    scenario, index = environment.scenario, environment.names.index(name)
    mission = scenario.sim.model_dump(include={"resume_after_restart", "max_silence"}) | {"autostart": True}
    route = scenario.sim.routes[index] if index < len(scenario.sim.routes) else ()
    return DaemonConfig.model_validate(
        dict(environment.settings[name], name=name, fleet=FLEET, site=scenario.site, mission=mission, route=route)
    )


class Daemon:
    def __init__(
        self,
        config: DaemonConfig,
        environment: Environment,
        bundle: ChunkedFile,
        folder: Path,
        key: Ed25519PublicKey | None = None,
    ) -> None:
        self.config, self.base = config, environment.bases[config.name]
        self.supervisor: Supervisor | None = None
        """The supervisor that is running or, after a kill, the one that ran last."""
        self._own_site, self._folder, self._key = OwnSite(bundle, environment.sites[config.name]), folder, key
        self._rng = environment.rng
        self.journal: Callable[[Path], JournalSetup] | None = None
        """Opens its journal in a folder at each start, if it keeps one."""
        start = environment.scenario.sim.start_time.timestamp()
        self.wall_clock: Callable[[], float] = lambda: start + environment.world.now
        self.loss: Callable[[], float] = lambda: 0.0
        """The chance that a message to or from a door or a lift is lost."""
        self._building, self._index = environment.building, environment.names.index(config.name)
        self._view = partial(environment.view_of, config.name)
        self._life: asyncio.Task[None] | None = None

    @property
    def is_running(self) -> bool:
        return self._life is not None and self.base.computer.parked is None

    def start(self, group: asyncio.TaskGroup, transport: Transport) -> None:
        self.kill()
        self._life = group.create_task(self._live(transport), context=self.base.computer.context())

    def kill(self) -> None:
        self.base.accepts_commands = False
        if self._life:
            self._life.cancel()
        self._life = None
        self.thaw()

    def freeze(self) -> None:
        if self.is_running:
            self.base.computer.parked = []

    def thaw(self) -> None:
        if isinstance(loop := asyncio.get_running_loop(), VirtualLoop):
            loop.thaw(self.base.computer)

    async def _picture(self, _timeout: float) -> bytes:
        await asyncio.sleep(SIMULATED_ACTION_TIME)
        return self._view()

    async def _live(self, transport: Transport) -> None:
        seed = int(self._rng.integers(2**48))
        # A random start delay keeps the robots' control loops out of phase with each other.
        await asyncio.sleep(self._rng.uniform(0.1, 4.9) * STEP)
        store, self.base.accepts_commands = StateStore(self._folder), True
        stored = store.load(self.config.fleet, self._key)
        dependencies = Dependencies(
            transport=transport,
            driver=self.base,
            perform=_simulated_action,
            store=store,
            stored=stored,
            own_site=self._own_site,
            seed=seed,
            operator_key=self._key,
            make_worker=PerceptionWorker,
            equipment=WorldEquipment(self._building, self._index, self.loss, seed) if self._building else None,
            journal=self.journal(store.journal) if self.journal else None,
            wall_clock=lambda: self.wall_clock(),
            camera=self._picture,
        )
        self.supervisor = Supervisor(self.config, dependencies)
        try:
            await self.supervisor.run()
        finally:
            store.close()
            await transport.close()
