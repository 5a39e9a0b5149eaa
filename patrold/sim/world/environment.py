"""The environment of one simulated run: each robot's site, the world, the bases and the recorder."""

import asyncio
from typing import Any, TextIO

import numpy as np

from mapping import InputError, Terrain, analyse, read_map
from mapping.kernels import Point, as_point
from patrold.runtime.timing import ticks
from patrold.sim.scenario.settings import Event, Scenario, robot_names
from patrold.sim.world.bases import Battery, WorldDriver
from patrold.sim.world.building import Building
from patrold.sim.world.camera import draw_view
from patrold.sim.world.field.world import FieldWorld
from patrold.sim.world.kinematics import STEP, World
from patrold.sim.world.lidar import LidarDriver, make_ray_targets
from patrold.sim.world.recorder import Recorder
from patrold.sim.world.start_poses import draw_starts
from patrold.site.loading import load_site, resolve_route
from patrold.site.settings import Settings
from planners import PatrolGraph
from planners.settings import RobotSettings
from planners.site import Site

_SECOND = round(1 / STEP)
_WITH_PERCEPTION = {"wall_error": 0.0}
"""Overrides of the field settings when perception is on.

The simulated LiDAR sees the building without map distortion. The distortion is therefore switched off, so that contacts
are judged against the same walls that the robot sees.
"""


class Environment:
    def __init__(self, scenario: Scenario, site: Site) -> None:
        """`site` must be loaded for the scenario's `[robot]`. Robots with other settings get their own site here."""
        sim = scenario.sim
        self.scenario, self.site, self.names = scenario, site, robot_names(sim.robots)
        self.rng = np.random.default_rng(sim.seed)
        self.settings: dict[str, Settings] = {name: scenario.settings_of(name) for name in self.names}
        kinds = {scenario.robot: site}
        for settings in self.settings.values():
            if settings.robot not in kinds:
                kinds[settings.robot] = load_site(settings, scenario.site, quiet=True)
        truths = {robot: self._truth(robot, kind) for robot, kind in kinds.items()}
        robots = [settings.robot for settings in self.settings.values()]
        self.sites = {name: kinds[robot] for name, robot in zip(self.names, robots, strict=True)}

        sites = list(self.sites.values())
        given = [
            resolve_route(site, (at,), "sim.starts")[0].anchor for site, at in zip(sites, sim.starts, strict=False)
        ]
        starts = draw_starts(sites, self.rng, given)
        self.world: World
        if sim.realism == "field":
            flaws = sim.field.model_copy(update=_WITH_PERCEPTION) if scenario.perception.enabled else sim.field
            self.world = FieldWorld(truths, kinds, robots, starts, sim.sensor_range, flaws, sim.seed, _goals(scenario))
        else:
            others = {k: (truths[robot].surface, robot) for k, robot in enumerate(robots) if robot != scenario.robot}
            self.world = World(truths[scenario.robot].surface, scenario.robot, starts, sim.sensor_range, others)
            self.world.matches_map = sim.true_map is None
        targets = make_ray_targets(truths[scenario.robot]) if scenario.perception.enabled else None
        self.bases = {
            name: LidarDriver(self.world, k, targets, robots[k], sim) if targets else WorldDriver(self.world, k)
            for k, name in enumerate(self.names)
        }
        self.recorder = Recorder(site, scenario.robot, self.names, None, dict(zip(self.names, robots, strict=True)))
        self.building = Building(site.layout, self.world, [r.radius for r in robots], sim.seed) if site.layout else None
        for base in self.bases.values():
            base.building = self.building
        for kind, known in (("door", site.layout.doors), ("lift", site.layout.shafts)):
            for name in sorted({getattr(event, kind) for event in sim.events} - {None, *known}):
                raise InputError(f"sim.events: the site has no {kind} {name!r}")
        self._equip(site.whole_graph)

    def warm_up(self) -> None:
        """Load the compiled kernels now, so that loading them does not stall a real-time run."""
        self.world.advance(0.0)
        self.bases[self.names[0]].read()

    def begin(self, trace: TextIO | None) -> None:
        self.recorder.write_to(trace)
        self.recorder.record(self.world.poses)

    def advance(self, step: int) -> None:
        (self.building or self.world).advance(step * STEP)
        self.recorder.record(self.world.poses)
        if step % _SECOND == 0:
            for base, speed in zip(self.bases.values(), self.world.velocities[:, 0].tolist(), strict=True):
                if base.battery:
                    base.battery.run(1.0, speed)

    def view_of(self, name: str) -> bytes:
        """Draw what the robot's camera sees."""
        poses, sizes = self.world.poses, [(s.robot.radius, s.robot.height) for s in self.settings.values()]
        teammates = np.delete(np.column_stack([poses[:, :3], sizes]), robot := self.names.index(name), axis=0)
        return draw_view(self.sites[name].ground, poses[robot], np.concatenate([teammates, self.world.obstacles]))

    def edit(self, graph: PatrolGraph) -> None:
        self.recorder.switch_site(self.site.with_graph(graph))
        self._equip(graph)

    def carry(self, name: str) -> None:
        """Move a robot to a random place away from teammates and obstacles, unless 50 tries find no such place.

        A robot in a lift is left there.
        """
        robot, battery = self.names.index(name), self.bases[name].battery
        reach = max(s.robot.safety_distance + 2 * s.robot.max_speed for s in self.settings.values())
        for _ in range(0 if self.building and robot in self.building.riders else 50):
            (pose,) = draw_starts([self.sites[name]], self.rng)
            if self.world.has_room(robot, pose.position, reach):
                self.world.put(robot, pose)
                self.recorder.note_carried(name)
                if battery:
                    battery.is_docked = False
                return

    async def obstruct(self, event: Event) -> None:
        """Keep the event's obstacle in the world until cancelled.

        With `walks_to`, it is a person who walks back and forth. The person waits for a robot that is in the way, and
        turns back after 3 s.
        """
        start = np.array(event.obstacle)
        way = np.subtract(event.walks_to or start, start)
        length, walked, waited = float(np.linalg.norm(way)), 0.0, 0.0
        try:
            async for _ in ticks(STEP):
                share = 1 - abs((walked + STEP) / length % 2 - 1) if length else 0.0
                if self.world.place_obstacle(id(event), as_point(start + share * way), event.radius, event.height):
                    walked, waited = walked + STEP, 0.0
                    if not length:
                        await asyncio.Event().wait()
                elif (waited := waited + STEP) > 3 and length:
                    walked, waited = -walked, 0.0
        finally:
            self.world.remove_obstacle(id(event))

    def figures(self) -> dict[str, Any]:
        figures = self.recorder.figures() | {"off_surface": self.world.off_surface}
        if isinstance(self.world, FieldWorld):
            figures |= {"people": len(self.world.people), "clutter": len(self.world.clutter)}
            figures |= {"contacts": dict(self.world.contacts)}
        figures |= {"building": self.building.figures()} if self.building else {}
        robots: dict[str, dict[str, Any]] = {}
        for (name, base), distance in zip(self.bases.items(), self.recorder.distances, strict=True):
            robots[name] = {"distance": round(float(distance), 1)}
            if battery := base.battery:
                robots[name] |= {"lowest_charge": round(battery.lowest, 3), "charges": battery.charges}
                robots[name] |= {"seconds_docked": round(battery.seconds_docked)}
        stranded = sum(base.battery is not None and base.battery.lowest <= 0 for base in self.bases.values())
        return figures | {"stranded": stranded, "robots": robots}

    def _truth(self, robot: RobotSettings, site: Site) -> Terrain:
        true_map = self.scenario.sim.true_map
        return analyse(read_map(true_map), robot, self.scenario.terrain) if true_map else site.ground

    def _equip(self, graph: PatrolGraph) -> None:
        """Give each base the graph's docks, and a battery once there are docks."""
        sim = self.scenario.sim
        for name, base in self.bases.items():
            base.docks = graph.rules.docks
            if base.docks and base.battery is None:
                charge = (name in sim.team and sim.team[name].charge) or sim.charge
                base.battery = Battery(self.settings[name], charge, sim.drain)


def _goals(scenario: Scenario) -> list[Point]:
    """Return the positions, other than the graph's own, to which routes, orders and edits will send robots."""
    events = scenario.sim.events
    places: list[Any] = [place for route in scenario.sim.routes for place in route]
    places += [event.edit.set.get("position") if event.edit else event.place for event in events]
    return [as_point(np.array(place)) for place in places if _is_a_position(place)]


def _is_a_position(place: Any) -> bool:
    return isinstance(place, list | tuple) and len(place) == 3 and all(isinstance(v, int | float) for v in place)
