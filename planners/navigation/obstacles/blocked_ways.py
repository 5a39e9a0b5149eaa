"""Keeps a record of the passages that this robot has found blocked.

The planners let an obstruction expire so that the robot tries again. An entry here stays until the way is seen open.
"""

import math
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Floats, Point, as_point
from planners.motion.reading import in_map
from planners.navigation.obstacles.obstructions import are_near, core_of
from planners.navigation.obstacles.visibility import horizon_of, in_sight
from planners.navigation.plan import Situation

SAME_WAY = 2.5
"""Obstructions this near each other block the same way, m."""
_STILL_THERE = 0.15
_MOST = 16


@dataclass(frozen=True)
class BlockedWay:
    points: Floats

    @property
    def place(self) -> Point:
        return as_point(self.points.mean(axis=0))


class BlockedWays:
    def __init__(self) -> None:
        self.ways: list[BlockedWay] = []

    def update(self, situation: Situation, obstructions: tuple[Point, ...]) -> None:
        self.ways = [way for way in self.ways if not _is_seen_open(way, situation, obstructions)]
        for k, point in enumerate(obstructions):
            if len(self.ways) < _MOST and all(math.dist(way.place, point) > SAME_WAY for way in self.ways):
                points = np.array([other for other in obstructions[k:] if math.dist(other, point) <= SAME_WAY])
                self.ways.append(BlockedWay(core_of(points)))


def _is_seen_open(way: BlockedWay, situation: Situation, obstructions: tuple[Point, ...]) -> bool:
    """Whether the scan shows that the obstruction has gone, or a teammate is now where it stood."""
    reading, place = situation.reading, way.place
    if any(math.dist(point, place) <= SAME_WAY for point in obstructions):
        return False
    if any(math.dist(path.points[0], place) < path.radius for _, path, _ in situation.teammates):
        return True
    if math.dist(reading.pose.position, place) > reading.sensor_range:
        return False
    horizon, seen = horizon_of(reading), in_map(reading.scan, reading.pose)
    is_visible = np.array([in_sight(as_point(point), 0.0, horizon, reading.pose) for point in way.points])
    is_there = are_near(way.points, seen, _STILL_THERE)
    return bool((is_visible & ~is_there).mean() >= 0.5)
