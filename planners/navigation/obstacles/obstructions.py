"""Tracks obstructions: obstacles that have blocked the robot for a long time, such as a closed door or a dead robot."""

import math
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Floats, Mask, Point, as_point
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


@dataclass(eq=False)
class _Obstruction:
    points: Floats
    hold: float
    until: Floats
    """When each point expires. A way may be blocked by two things together, and open once either has gone."""

    def touches(self, points: Floats) -> bool:
        return bool(are_near(core_of(self.points), points, _SPACING).any())

    def part(self, chosen: Mask) -> "_Obstruction":
        return _Obstruction(self.points[chosen], self.hold, self.until[chosen])


def are_near(points: Floats, others: Floats, distance: float) -> Mask:
    """Say for each point whether any of `others` is less than `distance` from it."""
    return np.asarray((np.linalg.norm(points[:, None] - others, axis=2) < distance).any(axis=1))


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
        self._keep([*self._current, _Obstruction(found, hold, np.full(len(found), now + hold))])

    def update(self, situation: Situation, seen: Floats) -> None:
        """Renew the points that the scan still shows. Drop what has gone, has expired or turns out to be a teammate."""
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
                found.until[are_near(found.points, seen, _SPACING)] = now + found.hold
            elif 2 * visible >= len(core):
                continue
            if now < found.until.min():
                kept.append(found)
                continue
            # Each change makes the team plan anew, so the points that would soon expire go with the first.
            is_fresh = found.until > now + found.hold / 2
            self._lapsed.append(found.part(~is_fresh))
            kept += [found.part(is_fresh)] if is_fresh.any() else []
        self._lapsed = self._lapsed[-_REMEMBERED:]
        if kept != self._current:
            self._keep(kept)

    def _keep(self, current: list[_Obstruction]) -> None:
        self._current = current[-_REMEMBERED:]
        self.points = tuple(as_point(point) for found in self._current for point in found.points)[
            -MAX_OBSTRUCTION_POINTS:
        ]
