"""How robots with a footprint get apart once their turning circles overlap.

The traffic rules prevent the overlap, except when a robot passes a silent teammate or is put down beside one. A corner
can then swing into the teammate where neither sensor sees it, so the two move slowly and one at a time.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from mapping.kernels import Point
from planners.motion.proximity_stop import MARGIN
from planners.navigation.obstacles.people_tracking import Track
from planners.navigation.plan import Plan
from planners.navigation.traffic.rules import Neighbour
from planners.settings import RobotSettings

_CREEP = 0.15
"""The speed limit of the robot's corners, m/s."""
_MOVED = 0.05
"""A teammate has moved once its position or heading has changed by this much, m and rad."""
_TURN_OVER = 2.0
"""A robot takes its turn when the teammate has stood for this long, s."""
_LONGEST_WAIT, _TURN_LENGTH = 4.0, 4.0
"""How long a silent robot must have stood, at most, before this one takes its turn, and how long that turn lasts, s."""
_SLACK = 0.15
"""The allowance for a track's position, which is the middle of a body's visible side and not its nearest point, m."""


class _Standstill(NamedTuple):
    position: Point
    yaw: float
    since: float


class CloseQuarters:
    def __init__(self, name: str, robot: RobotSettings) -> None:
        self._name, self._radius, self._has_corners = name, robot.radius, robot.radius > robot.half_width
        self._safety_distance = robot.safety_distance
        self._standstills: dict[str, _Standstill] = {}

    def restrain(self, plan: Plan, position: Point, near: list[Neighbour], *, is_making_room: bool) -> Plan:
        """Return the plan, slowed or halted if a teammate is too close. The first name in the alphabet goes first."""
        if not self._has_corners:
            return plan
        now, reach = plan.made_at, self._radius + MARGIN
        close = [mate for mate in near if math.dist(mate.position, position) < reach + mate.heard.path.radius]
        self._standstills = {mate.name: self._standstill_of(mate, now) for mate in close}
        for name, standstill in self._standstills.items():
            if name < self._name and now - standstill.since < _TURN_OVER:
                return replace(plan, path=None, heading=None, reason=f"waiting for {name}")
        gaps = (math.dist(mate.position, position) for mate in near)
        if not close and not (is_making_room and any(gap < self._safety_distance for gap in gaps)):
            return plan
        # With a standoff, a robot that has no room to turn away could not even slide along its teammate.
        speed = min(plan.speed_limit, _CREEP)
        return replace(plan, speed_limit=speed, turn_rate_limit=_CREEP / self._radius, standoff=0.0)

    def _standstill_of(self, mate: Neighbour, now: float) -> _Standstill:
        current = _Standstill(mate.position, mate.heard.path.yaw or 0.0, now)
        last = self._standstills.get(mate.name, current)
        turned = abs(math.remainder(current.yaw - last.yaw, math.tau))
        return current if max(turned, math.dist(current.position, last.position)) > _MOVED else last


class SilentNeighbour:
    """Takes turns with something close by that sends no messages, and that may be a robot.

    Without names to go by, the wait follows from the neighbour's bearing on the map. Two robots see each other in
    opposite directions, so one always waits half of `_LONGEST_WAIT` longer, and sees the other start.
    """

    def __init__(self, robot: RobotSettings) -> None:
        overhang = robot.radius - robot.half_width
        self._reach = robot.radius + overhang + _SLACK if overhang else 0.0
        self._track: Track | None = None
        self._standstill = _Standstill((math.inf, math.inf, math.inf), 0.0, 0.0)
        self._turn_ends_at = -math.inf

    def restrain(self, plan: Plan, position: Point, tracks: list[Track]) -> Plan:
        """Return the plan, halted unless it is this robot's turn. `tracks` are those of things that have moved."""
        now = plan.made_at
        close = (each for each in tracks if math.dist(each.position, position) < self._reach)
        self._track = track = next((each for each in close if each.is_wide or each is self._track), None)
        if track is None:
            return plan
        if now < self._turn_ends_at or math.dist(track.position, self._standstill.position) > _MOVED:
            self._standstill = _Standstill(track.position, 0.0, now)
        bearing = math.atan2(track.position[1] - position[1], track.position[0] - position[0])
        if now - self._standstill.since > _LONGEST_WAIT * (bearing / math.tau % 1):
            self._turn_ends_at = now + _TURN_LENGTH
        if now < self._turn_ends_at or (plan.path is None and plan.heading is None):
            return plan
        return replace(plan, path=None, heading=None, reason="waiting for something close by to stop moving")
