"""The input (`Situation`) and output (`Plan`) of one planning cycle.

Both are immutable, as planning runs in a thread.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from mapping.kernels import Point
from planners.goal import Goal
from planners.motion.local_map import ALL_ROUND, LocalView
from planners.motion.reading import Pose, Reading
from planners.search.polyline import Polyline
from protocol.messages import MAX_PATH_POINTS, Path

_FACING = math.radians(3)


class TeammatePath(NamedTuple):
    """A teammate's last path message."""

    name: str
    path: Path
    age: float


@dataclass(frozen=True, slots=True)
class Situation:
    now: float
    reading: Reading
    goal: Goal | None
    teammates: tuple[TeammatePath, ...] = ()
    view: LocalView = ALL_ROUND
    """What the sensor has seen lately, as of `reading`."""
    is_kept_waiting: bool = False
    """Whether the robot stands for a reason that the path planner does not know of, such as a door that is opening."""


@dataclass(frozen=True, slots=True)
class HoldOrder:
    """An order to stay on the spot, and to give way to nobody."""

    heading: float | None
    """The heading to turn to, rad; `None` if any will do."""
    reason: str
    dock: str | None = None
    """The dock that the base should get onto or stay on, if any."""

    @staticmethod
    def facing(degrees: float | None, reason: str) -> "HoldOrder":
        return HoldOrder(None if degrees is None else math.radians(degrees), reason)

    def is_facing(self, yaw: float) -> bool:
        return self.heading is None or abs(math.remainder(self.heading - yaw, math.tau)) < _FACING


class Outcome(Enum):
    IDLE = auto()
    SEARCHING = auto()
    SUCCESS = auto()
    FAILURE = auto()


@dataclass(frozen=True, slots=True)
class Plan:
    made_at: float
    goal: Goal | None
    outcome: Outcome
    message: Path | None = None
    """The path message to broadcast, if any."""
    path: Polyline | None = None
    """The path to drive, starting at the robot."""
    clear: float = 0.0
    """How far along the path the robot may go for now, m."""
    cost: float = 0.0
    """The length of the remaining path to the goal, m."""
    standoff: float = 0.0
    """The distance to keep between the robot's centre and unmapped obstacles, if more than the usual margin, m."""
    reverse: bool = False
    """Whether the path may be driven backwards."""
    reason: str = ""
    """Why the robot is not simply driving to its goal."""
    obstructions: tuple[Point, ...] = ()
    """The points of lasting obstacles, such as a closed door, that this robot has found."""
    speed_limit: float = math.inf
    heading: float | None = None
    """If there is no path, the heading to turn to on the spot, rad."""
    gear: int = 0
    """1 or -1 to follow the path closely through a tight place, forwards or backwards; 0 for normal tracking."""
    turn_rate_limit: float = math.inf
    may_meet_silent_robot: bool = False
    """Whether a teammate may be about that is not heard, so that only the proximity stop keeps the two apart."""
    is_turned_back: bool = False
    """Whether the robot has left its route to give way to a teammate."""
    in_conflict_with: str | None = None
    """The teammate that the robot gives way to, waits for, or pushes out of its way, if any."""
    has_silent_robot_ahead: bool = False
    """Whether something that may be a robot, and that sends no messages, is on the route."""


class Navigator(Protocol):
    period: float
    """Seconds until it wants to plan again."""

    def plan(self, situation: Situation) -> Plan: ...


def on_the_wire(points: Sequence[Sequence[float]]) -> tuple[Point, ...]:
    """Return as many of a path's points as fit in a message, rounded to the centimetre."""
    return tuple(
        [(round(100 * x) / 100, round(100 * y) / 100, round(100 * z) / 100) for x, y, z in points[:MAX_PATH_POINTS]]
    )


def bearing(pose: Pose) -> float:
    """Return the robot's heading for a message: from 0 to 2π, rounded to 0.01 rad."""
    return round(100 * (pose.yaw % math.tau)) / 100
