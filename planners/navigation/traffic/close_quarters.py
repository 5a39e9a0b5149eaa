"""How robots with a footprint get apart once their turning circles overlap.

The traffic rules prevent the overlap, except when a robot passes a silent teammate or is put down beside one. A corner
can then swing into the teammate where neither sensor sees it, so the two move slowly and one at a time.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from mapping.kernels import Point
from planners.motion.proximity_stop import MARGIN
from planners.navigation.plan import Plan
from planners.navigation.traffic.rules import Neighbour
from planners.settings import RobotSettings

_CREEP = 0.15
"""The speed limit of the robot's corners, m/s."""
_MOVED = 0.05
"""A teammate has moved once its position or heading has changed by this much, m and rad."""
_TURN_OVER = 2.0
"""A robot takes its turn when the teammate has stood for this long, s."""


class _Standstill(NamedTuple):
    position: Point
    yaw: float
    since: float


class CloseQuarters:
    def __init__(self, name: str, robot: RobotSettings) -> None:
        self._name, self._radius, self._has_corners = name, robot.radius, robot.radius > robot.half_width
        self._standstills: dict[str, _Standstill] = {}

    def restrain(self, plan: Plan, position: Point, near: list[Neighbour]) -> Plan:
        """Return the plan, slowed or halted if a teammate is too close. The first name in the alphabet goes first."""
        if not self._has_corners:
            return plan
        now, reach = plan.made_at, self._radius + MARGIN
        close = [mate for mate in near if math.dist(mate.position, position) < reach + mate.heard.path.radius]
        self._standstills = {mate.name: self._standstill_of(mate, now) for mate in close}
        for name, standstill in self._standstills.items():
            if name < self._name and now - standstill.since < _TURN_OVER:
                return replace(plan, path=None, heading=None, reason=f"waiting for {name}")
        if not close:
            return plan
        # With a standoff, a robot that has no room to turn away could not even slide along its teammate.
        speed = min(plan.speed_limit, _CREEP)
        return replace(plan, speed_limit=speed, turn_rate_limit=_CREEP / self._radius, standoff=0.0)

    def _standstill_of(self, mate: Neighbour, now: float) -> _Standstill:
        current = _Standstill(mate.position, mate.heard.path.yaw or 0.0, now)
        last = self._standstills.get(mate.name, current)
        turned = abs(math.remainder(current.yaw - last.yaw, math.tau))
        return current if max(turned, math.dist(current.position, last.position)) > _MOVED else last
