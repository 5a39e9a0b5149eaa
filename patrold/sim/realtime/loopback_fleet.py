"""A fleet for tests and benchmarks: real daemons in a secured fleet on the loopback interface.

The simulated world runs in a thread of the calling process, so the caller can watch the ground truth.
"""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from patrold.drivers.sim import COMMAND
from patrold.operator.fleet.enrolment import add_robot, create_fleet
from patrold.operator.fleet.folder import Fleet
from patrold.runtime.endpoints import free_endpoints
from patrold.sim.realtime.processes import Processes
from patrold.sim.realtime.rmf_server import equipment_keys
from patrold.sim.realtime.world_server import serve
from patrold.sim.scenario.settings import Scenario, as_written, robot_names
from patrold.sim.world.environment import Environment
from patrold.site.loading import load_site
from protocol.keys import key
from protocol.transports.zenoh import ZenohTransport


class Command(NamedTuple):
    at: float
    """When the command reached the base, by `time.monotonic()`."""
    moves: bool


class LoopbackFleet(Processes):
    def __init__(self, folder: Path, scenario: Scenario, settings: Mapping[str, Any] | None = None) -> None:
        """Create the fleet, but run no daemon until `start` is called.

        Each daemon is configured as by `fleet add-robot`, with its robot's settings from the scenario. `settings`
        overrides keys for all of them.
        """
        super().__init__(folder)
        self.names = robot_names(scenario.sim.robots)
        self._endpoint, *addresses = free_endpoints(1 + len(self.names))
        create_fleet(folder / "fleet", "test")
        self.environment = Environment(scenario, load_site(scenario, scenario.site))
        for name, address in zip(self.names, addresses, strict=True):
            own = as_written(scenario.settings_of(name))
            own |= {"mission.state_dir": "state", "driver.kind": "sim", "driver.connect": [self._endpoint]}
            own |= {"equipment": equipment_keys(self._endpoint)} if self.environment.building else {}
            keys = (own | dict(settings or {})).items()
            add_robot(Fleet.open(folder / "fleet"), name, address.removeprefix("tcp/"), keys, "/bin/false")
        self.fleet = Fleet.open(folder / "fleet")
        self.world, self.recorder = self.environment.world, self.environment.recorder
        self.commands: dict[str, deque[Command]] = {name: deque(maxlen=10_000) for name in self.names}
        self._serving: Future[asyncio.Task[Any]] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self) -> Self:
        self.environment.warm_up()
        self.environment.begin(None)
        self._thread.start()
        self._serving.result(30)
        return self

    def __exit__(self, *details: object) -> None:
        super().__exit__(*details)
        task = self._serving.result()
        task.get_loop().call_soon_threadsafe(task.cancel)
        self._thread.join()

    def start(self, name: str, *overrides: str, env: dict[str, str] | None = None) -> None:
        config = self.fleet.folder / "robots" / name / "patrold.toml"
        self.spawn(name, "patrold.daemon", "--config", config, *(f"--set={text}" for text in overrides), env=env)

    async def _serve(self) -> None:
        def note(name: str, payload: bytes) -> None:
            if name.endswith("/shutter"):
                return
            moves = name.endswith("/manoeuvre") or any(COMMAND.unpack(payload)[:2])
            self.commands[name.split("/")[3]].append(Command(time.monotonic(), moves))

        transport = ZenohTransport(listen=[self._endpoint])
        transport.subscribe(key("test", "world"), note)
        task = asyncio.create_task(serve(self.environment, transport, "test", self.names, 86400, together=False))
        self._serving.set_result(task)
        with suppress(asyncio.CancelledError):
            await task
        await transport.close()
