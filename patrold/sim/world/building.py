"""The simulated building: its doors and lifts, the robots that ride in them, and what goes wrong there."""

import asyncio
import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from patrold.equipment import DoorRequest, DoorState, Equipment, LiftRequest, LiftState
from patrold.sim.scenario.settings import Event
from patrold.sim.world.doors import SimulatedDoor, opening_of
from patrold.sim.world.field.map_distortion import map_to_true
from patrold.sim.world.field.world import FieldWorld
from patrold.sim.world.kinematics import World
from patrold.sim.world.lifts import SimulatedLift
from planners import Reading
from planners.building.layout import SAME_LEVEL, Layout

_PEOPLE_OPEN_FROM = 1.5
_REPORT_PERIOD = 0.5


class Building:
    def __init__(self, layout: Layout, world: World, radii: list[float], seed: int) -> None:
        rngs = np.random.default_rng([seed, 1]).spawn(len(layout.shafts))
        self.doors = {name: SimulatedDoor(door) for name, door in layout.doors.items()}
        self.lifts = {
            name: SimulatedLift(shaft, rng) for (name, shaft), rng in zip(layout.shafts.items(), rngs, strict=True)
        }
        self.riders: dict[int, SimulatedLift] = {}
        """The robots that are in a car, by their index."""
        self.climbed = np.zeros(len(radii))
        """The height that each robot has gained in lifts, of which its base knows nothing, m."""
        self.counts = {"rides": 0, "shared_car": 0, "shaft_entries": 0}
        """The last two count steps, and are in the world's `off_surface` too."""
        self.longest_hold = 0.0
        self._world, self._radii, self._boarded_at = world, np.array(radii), dict[int, str]()
        self._middles = np.reshape([door.point() for door in layout.doors.values()], (-1, 3))
        self._show()

    def advance(self, now: float) -> None:
        """Advance the world too."""
        world = self._world
        with self._riders_on_a_floor():
            world.advance(now)
        if isinstance(world, FieldWorld) and len(self._middles):
            is_near = np.linalg.norm(self._middles[:, None] - world.people[:, :3], axis=2) < _PEOPLE_OPEN_FROM
            for door, has_a_person in zip(self.doors.values(), is_near.any(axis=1).tolist(), strict=True):
                door.has_a_person = has_a_person
        moved = [door.advance(world.poses, self._radii, world.velocities[:, 0]) for door in self.doors.values()]
        for lift in self.lifts.values():
            self._count_riders(lift)
            before = lift.z
            moved.append(lift.advance(now, world.poses, self._radii))
            for robot in (robot for robot, its in self.riders.items() if its is lift and lift.z != before):
                world.poses[robot, 2] += lift.z - before
                self.climbed[robot] += lift.z - before
            self.longest_hold = max(self.longest_hold, (now - lift.held_since) * lift.session.startswith("patrold"))
        if any(moved):
            self._show()

    @contextmanager
    def _riders_on_a_floor(self) -> Iterator[None]:
        """The map has a car's floor only at its levels, so a robot between two drives and looks as at the nearer."""
        poses = self._world.poses
        offsets = {robot: lift.z - lift.elevations[lift.level] for robot, lift in self.riders.items() if lift.is_moving}
        for robot, offset in offsets.items():
            poses[robot, 2] -= offset
        yield
        for robot, offset in offsets.items():
            poses[robot, 2] += offset

    def sense(self, robot: int, sense: Callable[[], Reading]) -> Reading:
        lift = self.riders.get(robot)
        offset = lift.z - lift.elevations[lift.level] if lift else 0.0
        self._world.poses[robot, 2] -= offset
        reading = sense()
        self._world.poses[robot, 2] += offset
        unknown = round(float(self.climbed[robot]) - offset, 3)
        return replace(reading, pose=reading.pose._replace(z=reading.pose.z - unknown)) if unknown else reading

    def is_shut_in(self, robot: int) -> bool:
        """A robot in a car whose doors are shut has no radio."""
        return robot in self.riders and self.riders[robot].share == 0

    def door_states(self, at: float) -> dict[str, DoorState]:
        return {n: DoorState(opening_of(d.share), at) for n, d in self.doors.items() if "silent" not in d.faults}

    def lift_states(self, at: float) -> dict[str, LiftState]:
        return {name: lift.state(at) for name, lift in self.lifts.items() if "silent" not in lift.faults}

    def request_door(self, request: DoorRequest) -> None:
        if (door := self.doors.get(request.door)) and "silent" not in door.faults:
            door.is_asked_to_open = request.opens

    def request_lift(self, request: LiftRequest) -> None:
        if lift := self.lifts.get(request.lift):
            lift.request(request)

    async def break_down(self, event: Event) -> None:
        """Keep the event's fault in force until cancelled."""
        faults = (self.doors[event.door] if event.door else self.lifts[event.lift or ""]).faults
        faults.append(event.fault or "")
        try:
            await asyncio.Event().wait()
        finally:
            faults.remove(event.fault or "")

    def figures(self) -> dict[str, Any]:
        openings = {name: door.openings for name, door in self.doors.items()}
        return self.counts | {"longest_hold": round(self.longest_hold, 1), "door_openings": openings}

    def _count_riders(self, lift: SimulatedLift) -> None:
        poses, (x, y) = self._world.poses, lift.shaft.lift.position
        near = [
            k for k, (u, v) in enumerate(poses[:, :2].tolist()) if abs(u - x) + abs(v - y) < sum(lift.shaft.lift.size)
        ]
        in_shaft = [robot for robot in near if lift.shaft.contains(poses[robot : robot + 1, :3])[0]]
        in_car = [robot for robot in in_shaft if abs(poses[robot, 2] - lift.z) < SAME_LEVEL / 2]
        for robot in [robot for robot, its in self.riders.items() if its is lift and robot not in in_car]:
            del self.riders[robot]
            self.counts["rides"] += self._boarded_at.pop(robot) != lift.level
        for robot in in_car:
            self.riders[robot] = lift
            self._boarded_at.setdefault(robot, lift.level)
        for kind, count in (("shared_car", len(in_car) > 1), ("shaft_entries", len(in_shaft) - len(in_car))):
            self.counts[kind] += count
            self._world.off_surface += count

    def _show(self) -> None:
        parts = [door.posts for door in self.doors.values()] + [lift.cylinders() for lift in self.lifts.values()]
        world, leaves = self._world, np.concatenate(parts)
        world.leaves = map_to_true(world.warp, leaves) if isinstance(world, FieldWorld) else leaves


class WorldEquipment(Equipment):
    """One robot's link to the simulated doors and lifts. It loses what the fleet's radio would."""

    def __init__(self, building: Building, robot: int, loss: Callable[[], float], seed: int) -> None:
        self._building, self._robot, self._loss, self._random = building, robot, loss, random.Random(seed)
        self._clock, self._polled_at = asyncio.get_running_loop().time, -_REPORT_PERIOD
        self._doors: dict[str, DoorState] = {}
        self._lifts: dict[str, LiftState] = {}

    def doors(self) -> Mapping[str, DoorState]:
        self._poll()
        return self._doors

    def lifts(self) -> Mapping[str, LiftState]:
        self._poll()
        return self._lifts

    def request_door(self, request: DoorRequest) -> None:
        if self._gets_through():
            self._building.request_door(request)

    def request_lift(self, request: LiftRequest) -> None:
        if self._gets_through():
            self._building.request_lift(request)

    def _gets_through(self) -> bool:
        return not self._building.is_shut_in(self._robot) and self._random.random() >= self._loss()

    def _poll(self) -> None:
        if abs((now := self._clock()) - self._polled_at) >= _REPORT_PERIOD:
            self._polled_at = now
            if self._gets_through():
                self._doors = self._doors | self._building.door_states(now)
                self._lifts = self._lifts | self._building.lift_states(now)
