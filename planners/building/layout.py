"""Where a site's doors and lifts are, in the form in which the planners ask about them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mapping import InputError, Terrain
from mapping.building import Door, Lift
from mapping.kernels import Floats, Mask, Point
from mapping.terrain.regions import is_roof, sizeable_regions
from planners.graph.rules import Rules
from planners.graph.zones import Zone
from planners.search import overlay
from planners.search.polyline import Polyline

SAME_LEVEL = 1.0
"""Two things are on the same level if their heights differ by less than this, m."""
DOOR_TIME, RIDE_TIME, CLIMB_RATE = 4.0, 45.0, 1.0
"""What plans allow for a door, s; for calling, boarding and leaving a lift, s; and for its travel, m/s."""


@dataclass(frozen=True)
class Doorway:
    """The line that a shut door stands on."""

    name: str
    a: Point
    b: Point
    swing: float = 0.0
    keep_shut: bool = False

    @cached_property
    def width(self) -> float:
        return math.dist(self.a, self.b)

    def point(self, left: float = 0.0, along: float = 0.0) -> Point:
        """Return the point that is `left` of the line from a to b, and `along` it from its middle."""
        (ax, ay, z), (bx, by, _) = self.a, self.b
        cos, sin = (bx - ax) / self.width, (by - ay) / self.width
        return (ax + bx) / 2 + along * cos - left * sin, (ay + by) / 2 + along * sin + left * cos, z

    def offsets(self, points: Floats) -> tuple[Floats, Floats]:
        """The opposite of `point`. A point on another level is infinitely far along."""
        cos, sin = (self.b[0] - self.a[0]) / self.width, (self.b[1] - self.a[1]) / self.width
        dx, dy, dz = (points - self.point()).T
        return cos * dy - sin * dx, np.where(np.abs(dz) < SAME_LEVEL, cos * dx + sin * dy, np.inf)

    def distances(self, points: Floats) -> Floats:
        left, along = self.offsets(points)
        return np.hypot(left, np.maximum(np.abs(along) - self.width / 2, 0))

    def distance(self, point: Point) -> float:
        return float(self.distances(np.array([point]))[0])

    def capsule(self, keep: float) -> Floats:
        return overlay.along(np.array([self.a, self.b]), keep)


@dataclass(frozen=True)
class Landing(Doorway):
    """A lift's door on one level. Its `name` is the lift's, and the landing is on its left."""

    level: str = ""
    middle_of_car: Point = (0.0, 0.0, 0.0)

    @property
    def outwards(self) -> float:
        return math.atan2(self.b[1] - self.a[1], self.b[0] - self.a[0]) + math.pi / 2


@dataclass(frozen=True)
class Shaft:
    lift: Lift
    landings: tuple[Landing, ...]

    @property
    def name(self) -> str:
        return self.lift.name

    @cached_property
    def heights(self) -> tuple[float, float]:
        heights = [landing.a[2] for landing in self.landings]
        return min(heights) - SAME_LEVEL, max(heights) + SAME_LEVEL

    @property
    def zone(self) -> Zone:
        return Zone(name=self.name, polygon=tuple(self.lift.corners()), heights=self.heights)

    @property
    def middles(self) -> tuple[Point, ...]:
        """The middle of the car at each level at which it opens, from the lowest up."""
        return tuple(sorted({landing.middle_of_car for landing in self.landings}))

    def contains(self, points: Floats, inset: float = 0.0) -> Mask:
        cos, sin = math.cos(math.radians(self.lift.heading)), math.sin(math.radians(self.lift.heading))
        dx, dy, z = (points - (*self.lift.position, 0.0)).T
        (width, depth), (low, high) = self.lift.size, self.heights
        is_within = (np.abs(cos * dy - sin * dx) < width / 2 - inset) & (
            np.abs(cos * dx + sin * dy) < depth / 2 - inset
        )
        return np.asarray(is_within & (z > low) & (z < high))

    def holds(self, point: Point) -> bool:
        return math.dist(point[:2], self.lift.position) < sum(self.lift.size) and bool(
            self.contains(np.array([point]))[0]
        )

    def landings_at(self, level: str) -> list[Landing]:
        return [landing for landing in self.landings if landing.level == level]


class Crossing(NamedTuple):
    arc: float
    doorway: Doorway
    is_leftwards: bool
    """At a landing, this is out of the lift."""


class Layout:
    def __init__(self, rules: Rules, terrain: Terrain) -> None:
        """Raise `InputError` if it is not clear which floor a door is on."""
        elevations = {level.name: level.elevation for level in rules.levels}
        self.doors = {door.name: _doorway(door, elevations, terrain) for door in rules.doors}
        self.shafts = {lift.name: Shaft(lift, _landings(lift, elevations)) for lift in rules.lifts}
        self.landings = [landing for shaft in self.shafts.values() for landing in shaft.landings]
        self.doorways: list[Doorway] = [*self.doors.values(), *self.landings]
        self._ends = np.reshape([(each.a, each.b) for each in self.doorways], (-1, 2, 3))
        self._circles = [(each, *each.point(), each.width / 2) for each in self.doorways]

    def __bool__(self) -> bool:
        return bool(self.doorways)

    def shaft_at(self, position: Point) -> Shaft | None:
        return next((shaft for shaft in self.shafts.values() if shaft.holds(position)), None)

    def near(self, position: Point, reach: float) -> list[Doorway]:
        """Return at least those doors and landings on this level that are within `reach`."""
        x, y, z = position
        return [
            doorway
            for doorway, u, v, w, radius in self._circles
            if abs(w - z) < SAME_LEVEL and math.hypot(u - x, v - y) < reach + radius
        ]

    def crossings(self, line: Polyline) -> list[Crossing]:
        """Return the doors and landings that a line passes through, in order."""
        starts, spans = self._ends[:, 0], self._ends[:, 1] - self._ends[:, 0]
        offsets = line.points[:, None] - starts
        left = spans[:, 0] * offsets[..., 1] - spans[:, 1] * offsets[..., 0]
        found = []
        for segment, k in np.argwhere((left[:-1] > 0) != (left[1:] > 0)).tolist():
            share = left[segment, k] / (left[segment, k] - left[segment + 1, k])
            at = offsets[segment, k] + share * (offsets[segment + 1, k] - offsets[segment, k])
            if abs(at[2]) < SAME_LEVEL and 0 <= at @ spans[k] <= spans[k] @ spans[k]:
                arc = line.arcs[segment] + share * (line.arcs[segment + 1] - line.arcs[segment])
                found.append(Crossing(float(arc), self.doorways[k], bool(left[segment + 1, k] > 0)))
        return sorted(found, key=lambda crossing: crossing.arc)

    def delay_along(self, line: Polyline, speed: float) -> float:
        """Return how much longer a line takes for its doors and lifts than it would to drive at `speed`, s."""
        delay, boarded_at = 0.0, float(line.points[0, 2])
        for _, doorway, is_leftwards in self.crossings(line) if self else ():
            if not isinstance(doorway, Landing):
                delay += DOOR_TIME
            elif is_leftwards:
                delay += RIDE_TIME + abs(doorway.a[2] - boarded_at) * (1 / CLIMB_RATE - 1 / speed)
            else:
                boarded_at = doorway.a[2]
        return delay


def _landings(lift: Lift, elevations: dict[str, float]) -> tuple[Landing, ...]:
    landings = []
    for stop in lift.stops:
        (a, b), z = lift.doorway(stop), elevations[stop.level]
        landings.append(Landing(lift.name, (*a, z), (*b, z), level=stop.level, middle_of_car=(*lift.position, z)))
    return tuple(landings)


def _doorway(door: Door, elevations: dict[str, float], terrain: Terrain) -> Doorway:
    (a, b), width = door.ends, math.dist(*door.ends)
    z = elevations[door.level] if door.level else _floor_under(door, terrain)
    return Doorway(door.name, (*a, z), (*b, z), width if door.swing is None else door.swing, door.keep_shut)


def _floor_under(door: Door, terrain: Terrain) -> float:
    xyz, (x, y), regions = terrain.surface.xyz, np.mean(door.ends, axis=0), sizeable_regions(terrain)
    cells = np.flatnonzero((np.abs(xyz[:, 0] - x) < 1) & (np.abs(xyz[:, 1] - y) < 1) & (terrain.regions >= 0))
    if len(cells) and np.ptp(xyz[cells, 2]) > SAME_LEVEL:
        cells = cells[np.isin(terrain.regions[cells], [k for k in regions if not is_roof(terrain, k, regions)])]
    if len(cells) and np.ptp(xyz[cells, 2]) > SAME_LEVEL:
        raise InputError(f"door {door.name!r} has several floors above each other; give its level")
    return round(float(np.median(xyz[cells if len(cells) else slice(None), 2])), 3)
