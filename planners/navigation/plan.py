"""What goes into one round of path planning, and what comes out. Both are immutable: planning runs in a thread."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from mapping.kernels import Point
from planners.motion.local_map import ALL_ROUND, LocalView
from planners.motion.reading import Pose, Reading
from planners.search.polyline import Polyline
from planners.site import Goal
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


@dataclass(frozen=True, slots=True)
class Stance:
    """An order to stay on the spot, and to give way to nobody."""

    heading: float | None
    """rad."""
    reason: str
    dock: str | None = None
    """The base is to get onto this dock, or to stay on it."""

    @staticmethod
    def facing(degrees: float | None, reason: str) -> "Stance":
        return Stance(None if degrees is None else math.radians(degrees), reason)

    def is_taken(self, yaw: float) -> bool:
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
    """What to tell the team, if anything."""
    path: Polyline | None = None
    """What to drive, from the robot onwards."""
    clear: float = 0.0
    """How far along the path the robot may go for now, m."""
    cost: float = 0.0
    """The length of the way to the goal, m."""
    berth: float = 0.0
    """How far the centre is to keep from unmapped obstacles, if further than collision requires, m."""
    reverse: bool = False
    """Whether the path may be driven backwards."""
    reason: str = ""
    """Why the robot is not simply driving to its goal."""
    obstructions: tuple[Point, ...] = ()
    """Points that this robot has found to block a way for long."""
    speed_limit: float = math.inf
    heading: float | None = None
    """With no path: which way to turn on the spot, rad."""
    gear: int = 0
    """In a tight place: 1 or -1, to follow the path closely, forwards or backwards."""


class Navigator(Protocol):
    period: float
    """Seconds until it wants to plan again."""

    def plan(self, situation: Situation) -> Plan: ...


def on_the_wire(points: Sequence[Sequence[float]]) -> tuple[Point, ...]:
    """As much of a path as a message holds, to the centimetre."""
    return tuple(
        [(round(100 * x) / 100, round(100 * y) / 100, round(100 * z) / 100) for x, y, z in points[:MAX_PATH_POINTS]]
    )


def bearing(pose: Pose) -> float:
    """The heading, for a message."""
    return round(100 * (pose.yaw % math.tau)) / 100
