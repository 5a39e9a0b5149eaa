"""Tracks obstructions: obstacles that have blocked the robot for a long time, such as a closed door or a dead robot."""

import math
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Floats, Point, as_point
from planners.navigation.obstacles.memory import on_teammates
from planners.navigation.obstacles.visibility import horizon_of, in_sight
from planners.navigation.plan import Situation
from protocol.messages import MAX_OBSTRUCTION_POINTS

_EXTENT = 2.5
"""Standing points this close to the one that stopped the robot belong to the same obstruction, m."""
_CORE = 0.6
_SPACING = 0.2
_FIRST_HOLD, _LONGEST_HOLD = 60.0, 240.0
"""How long an obstruction is remembered without being seen again, at first and at most, s.

The time doubles whenever an expired obstruction is found again.
"""
_REMEMBERED = 16


@dataclass
class _Obstruction:
    points: Floats
    hold: float
    until: float

    def touches(self, points: Floats) -> bool:
        gaps = np.linalg.norm(core_of(self.points)[:, None] - points, axis=2)
        return bool((gaps < _SPACING).any())


def core_of(points: Floats) -> Floats:
    """Return the points near the first, which stopped the robot. Once these go the way is open, even if others stay."""
    return np.asarray(points[np.linalg.norm(points - points[0], axis=1) < _CORE])


class Obstructions:
    def __init__(self) -> None:
        self.points: tuple[Point, ...] = ()
        self._current: list[_Obstruction] = []
        self._lapsed: list[_Obstruction] = []

    def add(self, now: float, obstacle: Point, standing: Floats) -> None:
        points: list[Point] = []
        for point in sorted(map(as_point, standing.round(2)), key=lambda point: math.dist(point, obstacle)):
            if math.dist(point, obstacle) < _EXTENT and all(
                math.dist(point, p) >= _SPACING for p in (*points, *self.points)
            ):
                points.append(point)
        if not points:
            points = [as_point(np.round(obstacle, 2))]
        found = np.array(points)
        earlier = max((old.hold for old in self._lapsed if old.touches(found)), default=_FIRST_HOLD / 2)
        hold = min(2 * earlier, _LONGEST_HOLD)
        self._keep([*self._current, _Obstruction(found, hold, now + hold)])

    def update(self, situation: Situation, seen: Floats) -> None:
        """Renew the obstructions that the scan still shows. Drop those that have gone or turn out to be teammates."""
        reading, now = situation.reading, situation.now
        if not self._current:
            return
        horizon = horizon_of(reading)
        kept: list[_Obstruction] = []
        for found in self._current:
            core = core_of(found.points)
            visible = sum(in_sight(as_point(point), 0.0, horizon, reading.pose) for point in core)
            if on_teammates(core, situation.teammates).mean() >= 0.5:
                continue
            if visible and found.touches(seen):
                found.until = now + found.hold
            elif 2 * visible >= len(core):
                continue
            (kept if now < found.until else self._lapsed).append(found)
        self._lapsed = self._lapsed[-_REMEMBERED:]
        if len(kept) != len(self._current):
            self._keep(kept)

    def _keep(self, current: list[_Obstruction]) -> None:
        self._current = current[-_REMEMBERED:]
        self.points = tuple(as_point(point) for found in self._current for point in found.points)[
            -MAX_OBSTRUCTION_POINTS:
        ]
