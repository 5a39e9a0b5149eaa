"""The team model: what one robot believes of its teammates' goals and paths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mapping.kernels import Point
from protocol.messages import Aborted, Charge, Intent, Message, Path, Planned, Reached, Selected

LONGEST_RIDE = 60.0
"""A robot in a lift may be out of radio range for this long, s."""
_SMALL_TEAM = 4
"""With up to this many teammates, none counts as distant: a robot can afford to send every message to all."""
_NOTICE = 6.0
"""Robots that could meet within this time count as near, s. Messages from a distant robot are up to 3.5 s old."""


@dataclass(slots=True)
class Teammate:
    name: str
    heard_at: float
    goal: str | None = None
    cost: float = math.inf
    """Its travel cost to the goal; infinite until it has a path."""
    goal_at: float = -math.inf
    path: Path | None = None
    path_at: float = -math.inf
    moved_at: float = -math.inf
    """When it last reported a changed position."""
    intent: Intent | None = None
    intent_at: float = -math.inf
    charge: Charge | None = None
    charge_at: float = -math.inf

    @property
    def position(self) -> Point | None:
        return self.path.points[0] if self.path else None

    @property
    def is_in_a_lift(self) -> bool:
        return bool(self.path and self.path.booking and self.path.booking.is_inside)


class TeamModel:
    """The latest state received from each teammate. All times are times of receipt, on this robot's clock."""

    def __init__(self, expiry_time: float) -> None:
        self._expiry_time = expiry_time
        self._teammates: dict[str, Teammate] = {}
        self._most_located = 1

    def __iter__(self) -> Iterator[Teammate]:
        return iter(self._teammates.values())

    def __len__(self) -> int:
        return len(self._teammates)

    @property
    def misses_a_teammate(self) -> bool:
        """Whether the robot knows the position of no teammate, or of fewer than it once did.

        This never lapses by itself, since a robot whose radio has failed may patrol for days.
        """
        return self._located() < self._most_located

    def update(self, robot: str, message: Message, now: float) -> None:
        mate = self._teammates.get(robot) or self._teammates.setdefault(robot, Teammate(robot, now))
        mate.heard_at = now
        if type(message) is Path:
            if mate.path is None or mate.path.points[0] != message.points[0]:
                mate.moved_at = now
            mate.path, mate.path_at = message, now
            if message.off_duty:
                mate.goal, mate.intent = None, None
        elif type(message) is Intent:
            mate.intent, mate.intent_at = message, now
        elif type(message) is Charge:
            mate.charge, mate.charge_at = message, now
        elif type(message) is Selected:
            mate.goal, mate.cost, mate.goal_at = message.node, message.cost, now
        elif type(message) is Planned:
            mate.goal, mate.cost, mate.goal_at = message.node, math.inf, now
        elif type(message) is Reached or type(message) is Aborted:
            mate.goal, mate.cost = None, math.inf

    def expire(self, now: float) -> list[Teammate]:
        """Forget goals, paths and charges that were not renewed in time. Remove and return the silent teammates.

        A teammate that was last heard in a lift is given the time for its ride.
        """
        self._most_located = max(self._most_located, self._located())
        heard = [mate for mate in self if not (mate.is_in_a_lift and now - mate.path_at < LONGEST_RIDE)]
        for mate in heard:
            if now - mate.goal_at > self._expiry_time:
                mate.goal, mate.cost = None, math.inf
            if now - mate.path_at > self._expiry_time:  # it may still send messages, but have lost its pose
                mate.path = mate.intent = None
            if now - mate.charge_at > self._expiry_time:
                mate.charge = None
        silent = [mate for mate in heard if now - mate.heard_at > self._expiry_time]
        for mate in silent:
            del self._teammates[mate.name]
        return silent

    def distant(self, own: Path, speed: float, keep: float, now: float) -> frozenset[str]:
        """Return the teammates that are too far away to matter soon.

        A teammate is distant if it cannot come within the safety distance `keep` in the next `_NOTICE` seconds, and its
        lease on the path ahead cannot overlap this robot's. One whose position is unknown counts as near.
        """
        if len(self) <= _SMALL_TEAM or self._expiry_time < _NOTICE:
            return frozenset()
        names, own_lease = [], own.way.lease if own.way else 0.0
        for mate in self:
            if path := mate.path:
                way = path.way
                its_speed, its_keep = (way and way.speed) or speed, (way and way.keep) or keep
                reach = max((speed + its_speed) * _NOTICE, own_lease + (way.lease if way else 0.0))
                reach += max(keep, its_keep) + its_speed * (now - mate.path_at)
                names += [mate.name] * (math.dist(own.points[0], path.points[0]) > reach)
        return frozenset(names)

    def better_claim(self, node: str, cost: float, robot: str) -> str | None:
        """Return the teammate that wins a conflict over `node`, if any. The lower cost wins, then the lower name."""
        return next((m.name for m in self if m.goal == node and (m.cost, m.name) < (cost, robot)), None)

    def _located(self) -> int:
        return sum(mate.path is not None for mate in self)
