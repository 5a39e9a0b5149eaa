"""A whole mission in virtual time."""

import asyncio
import gc
import math
from collections.abc import Callable
from typing import Any, TextIO

import numpy as np

from mapping import InputError, analyse, read_map
from mapping.kernels import Point, as_point
from patrold.config import Event, Scenario
from patrold.onboard.perception import Perception
from patrold.onboard.robot import Robot, ticks
from patrold.onboard.worker import Worker
from patrold.sim.clock import run_in_virtual_time
from patrold.sim.lidar import make_drivers
from patrold.sim.recorder import Recorder
from patrold.sim.starts import draw_starts
from patrold.sim.world import STEP, World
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
        truth = analyse(read_map(sim.true_map), scenario.robot, scenario.terrain) if sim.true_map else site.terrain
        self.pose_errors: list[float] = []
        """Each second, for each robot that believes that it knows where it is."""
        self.world = World(truth.surface, scenario.robot, starts, sim.sensor_range)
        self._drivers = dict(zip(self.names, make_drivers(self.world, truth, scenario), strict=True))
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
        figures = recorder.figures() | {"off_surface": self.world.off_surface, "robots": robots}
        if self.scenario.perception.enabled:
            figures["localized_share"] = round(len(self.pose_errors) / len(self.names) / recorder.duration, 3)
            figures["pose_error_p99"] = (
                round(float(np.percentile(self.pose_errors, 99)), 3) if self.pose_errors else None
            )
        return figures

    async def _run(self, recorder: Recorder, each_second: Callable[[float], None] | None) -> None:
        loop = asyncio.get_running_loop()
        async with asyncio.TaskGroup() as group:
            self._lives = {name: group.create_task(self._live(name)) for name in self.names}
            events = [group.create_task(self._stage(event, group)) for event in self.scenario.sim.events]
            recorder.record(self.world.poses)
            for step in range(1, round(self.scenario.sim.duration / STEP) + 1):
                await asyncio.sleep(step * STEP - loop.time())
                if self.scenario.perception.enabled and step % 10 == 0:
                    self._note_pose_errors()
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
            presence = group.create_task(self._stand_or_walk(event, event.obstacle))
            try:
                await end()
            finally:
                presence.cancel()
            self.world.remove_obstacle(id(event))
        else:
            self._islands.append(event.isolate)
            self.network.linked = lambda a, b: all((a in island) == (b in island) for island in self._islands)
            await end()
            self._islands.remove(event.isolate)

    async def _stand_or_walk(self, event: Event, start: Point) -> None:
        """A person waits for a robot that is in the way, and after a while turns back."""
        way = np.subtract(event.walks_to or start, start)
        length, walked, waited = float(np.linalg.norm(way)), 0.0, 0.0
        async for _ in ticks(STEP):
            share = 1 - abs((walked + STEP) / length % 2 - 1) if length else 0.0
            if self.world.place_obstacle(id(event), as_point(start + share * way), event.radius, event.height):
                walked, waited = walked + STEP, 0.0
                if not length:
                    return
            elif (waited := waited + STEP) > 3 and length:
                walked, waited = -walked, 0.0

    def _note_pose_errors(self) -> None:
        for name, robot in self.robots.items():
            if robot.reading and not robot.reading.doubt and not self._lives[name].done():
                self.pose_errors.append(
                    math.dist(robot.reading.pose.position, self.world.poses[self.names.index(name), :3])
                )

    async def _live(self, name: str) -> None:
        boot, seed = self._rng.integers(2**48, size=2).tolist()
        await asyncio.sleep(self._rng.uniform(0.1, 4.9) * STEP)  # no two robots' loops are in step
        transport = self.network.join(name)
        channel = Channel(transport, "sim", name, boot)
        driver, sees = self._drivers[name], self.scenario.perception.enabled
        perception = Perception(name, self.site, self.scenario, Worker()) if sees else None
        self.robots[name] = Robot(
            self.site, self.scenario, channel, driver, seed, self._routes.get(name, ()), perception
        )
        try:
            await self.robots[name].run()
        finally:
            await transport.close()
