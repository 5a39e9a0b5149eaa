"""A test rig: real daemons in a secured fleet on loopback, around a world whose truth the caller can watch."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from patrold.config import Scenario
from patrold.drivers.sim import COMMAND
from patrold.fleet.enrolment import add_robot, create_fleet
from patrold.fleet.folder import Fleet
from patrold.sim.bench import Processes, free_endpoints
from patrold.sim.lidar import make_drivers
from patrold.sim.mission import robot_names
from patrold.sim.recorder import Recorder
from patrold.sim.served import serve
from patrold.sim.starts import draw_starts
from patrold.sim.world import World
from patrold.sites import load_site
from protocol.keys import key
from protocol.transports.zenoh import ZenohTransport


class Command(NamedTuple):
    at: float
    """When it reached the base, by `time.monotonic()`."""
    moves: bool


class Rig(Processes):
    def __init__(self, folder: Path, scenario: Scenario, settings: Mapping[str, Any] | None = None) -> None:
        """No daemon runs until `start`. Each is configured by `fleet add-robot`, with the scenario's robot."""
        super().__init__(folder)
        self.names = robot_names(scenario.sim.robots)
        self._endpoint, *addresses = free_endpoints(1 + len(self.names))
        create_fleet(folder / "fleet", "rig")
        common = {"robot": scenario.robot.model_dump(), "perception.enabled": scenario.perception.enabled}
        common |= {"mission.state_dir": "state", "driver.kind": "sim"}
        common |= {"driver.connect": [self._endpoint], **(settings or {})}
        for name, address in zip(self.names, addresses, strict=True):
            add_robot(Fleet.open(folder / "fleet"), name, address.removeprefix("tcp/"), common.items(), "/bin/false")
        self.fleet = Fleet.open(folder / "fleet")

        site, rng = load_site(scenario, scenario.site), np.random.default_rng(scenario.sim.seed)
        starts = draw_starts(site, len(self.names), scenario.robot.safety_distance, rng)
        self.world = World(site.surface, scenario.robot, starts, scenario.sim.sensor_range)
        self._bases = make_drivers(self.world, site.terrain, scenario)
        self.recorder = Recorder(site, scenario.robot, self.names, None)
        self.commands: dict[str, deque[Command]] = {name: deque(maxlen=10_000) for name in self.names}
        self._serving: Future[asyncio.Task[Any]] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self) -> Self:
        self.world.advance(0.0)
        self._bases[0].read()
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
            self.commands[name.split("/")[3]].append(Command(time.monotonic(), any(COMMAND.unpack(payload)[:2])))

        transport = ZenohTransport(listen=[self._endpoint])
        transport.subscribe(key("rig", "world"), note)
        task = asyncio.create_task(
            serve(self.world, self._bases, self.recorder, transport, "rig", 86400, together=False)
        )
        self._serving.set_result(task)
        with suppress(asyncio.CancelledError):
            await task
        await transport.close()
