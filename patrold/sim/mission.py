"""A whole mission in virtual time."""

import asyncio
import gc
import math
from collections.abc import Callable
from typing import Any, TextIO

import numpy as np

from mapping import InputError
from patrold.config import Event, Scenario
from patrold.onboard.robot import Robot
from patrold.sim.clock import run_in_virtual_time
from patrold.sim.recorder import Recorder
from patrold.sim.starts import draw_starts
from patrold.sim.world import STEP, World, WorldDriver
from patrold.sites import resolve_route
from planners.route import Route
from planners.site import Site
from planners.strategies import find_strategy
from protocol.channel import Channel
from protocol.transports.memory import MemoryNetwork


def robot_names(count: int) -> list[str]:
    """Names that sort in the order of their numbers."""
    return [f"r{number:0{len(str(count))}}" for number in range(1, count + 1)]


class Mission:
    """Creating one checks all of its input, so that nothing is written for a run that cannot start."""

    def __init__(self, scenario: Scenario, site: Site) -> None:
        sim = scenario.sim
        find_strategy(scenario.patrol.strategy)
        self.scenario = scenario
        self.site = site
        self.names = robot_names(sim.robots)
        self.robots: dict[str, Robot] = {}
        for name in {name for event in sim.events for name in (*event.isolate, event.kill) if name} - {*self.names}:
            raise InputError(f"sim.events: no robot is called {name!r}; they are {self.names[0]} to {self.names[-1]}")
        self._lives: dict[str, asyncio.Task[None]] = {}
        self._islands: list[tuple[str, ...]] = []
        self._rng = np.random.default_rng(sim.seed)
        self._routes = {
            name: resolve_route(site, route, "sim.routes") for name, route in zip(self.names, sim.routes, strict=False)
        }
        starts = draw_starts(site, sim.robots, scenario.robot.safety_distance, self._rng)
        self.world = World(site.surface, scenario.robot, starts, sim.sensor_range)
        self.network = MemoryNetwork(loss=sim.loss, delay=sim.delay, seed=sim.seed)

    def run(self, trace: TextIO | None = None, each_second: Callable[[float], None] | None = None) -> Recorder:
        recorder = Recorder(self.site, self.scenario.robot, self.names, trace)
        gc.freeze()  # the compiler's heap is large, and would be walked again and again
        try:
            run_in_virtual_time(self._run(recorder, each_second))
        finally:
            gc.unfreeze()
        recorder.flush()
        return recorder

    def figures(self, recorder: Recorder) -> dict[str, Any]:
        robots = {
            name: {
                "distance": round(float(distance), 1),
                "bytes_per_second": round(robot.channel.bytes_sent / recorder.duration),
                "messages_dropped": dict(robot.channel.gate.dropped),
            }
            | ({"waypoints_reached": robot.agent.arrivals} if isinstance(robot.agent, Route) else {})
            for (name, robot), distance in zip(sorted(self.robots.items()), recorder.distances, strict=True)
        }
        return recorder.figures() | {"off_surface": self.world.off_surface, "robots": robots}

    async def _run(self, recorder: Recorder, each_second: Callable[[float], None] | None) -> None:
        loop = asyncio.get_running_loop()
        async with asyncio.TaskGroup() as group:
            self._lives = {name: group.create_task(self._live(name)) for name in self.names}
            events = [group.create_task(self._stage(event, group)) for event in self.scenario.sim.events]
            recorder.record(self.world.poses)
            for step in range(1, round(self.scenario.sim.duration / STEP) + 1):
                await asyncio.sleep(step * STEP - loop.time())
                self.world.advance(step * STEP)
                recorder.record(self.world.poses)
                if each_second and step % 10 == 0:
                    each_second(step * STEP)
            for task in (*events, *self._lives.values()):
                task.cancel()

    async def _stage(self, event: Event, group: asyncio.TaskGroup) -> None:
        async def end() -> None:
            await asyncio.sleep((event.until or math.inf) - self.world.now)

        await asyncio.sleep(event.at)
        if event.kill:
            self._lives[event.kill].cancel()
            await end()
            self._lives[event.kill].cancel()
            self._lives[event.kill] = group.create_task(self._live(event.kill))
        elif event.obstacle:
            while not self.world.add_obstacle(event.obstacle, event.radius):  # noqa: ASYNC110
                await asyncio.sleep(STEP)
            await end()
            self.world.remove_obstacle(event.obstacle, event.radius)
        else:
            self._islands.append(event.isolate)
            self.network.linked = lambda a, b: all((a in island) == (b in island) for island in self._islands)
            await end()
            self._islands.remove(event.isolate)

    async def _live(self, name: str) -> None:
        boot, seed = self._rng.integers(2**48, size=2).tolist()
        await asyncio.sleep(self._rng.uniform(0.1, 4.9) * STEP)  # no two robots' loops are in step
        transport = self.network.join(name)
        channel = Channel(transport, "sim", name, boot)
        driver = WorldDriver(self.world, self.names.index(name))
        self.robots[name] = Robot(self.site, self.scenario, channel, driver, seed, self._routes.get(name, ()))
        try:
            await self.robots[name].run()
        finally:
            await transport.close()
