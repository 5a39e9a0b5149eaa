"""What doors and lifts report, and what a robot asks of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple

FRESH = 2.5
"""A report is believed for this long, s. Open-RMF's adapters send one each second."""


class Opening(StrEnum):
    CLOSED = "closed"
    MOVING = "moving"
    OPEN = "open"
    UNKNOWN = "unknown"


class LiftMode(StrEnum):
    IN_SERVICE = "in service"
    FIRE = "in fire mode"
    OUT_OF_SERVICE = "out of service"


@dataclass(frozen=True)
class DoorState:
    opening: Opening
    at: float = field(compare=False)
    """When the report arrived, by `time.monotonic()`."""


@dataclass(frozen=True)
class LiftState:
    level: str
    """The level that the car is at, or passed last."""
    is_moving: bool
    opening: Opening
    mode: LiftMode
    session: str
    """Who has the lift; empty if nobody has."""
    at: float = field(compare=False)
    """When the report arrived, by `time.monotonic()`."""

    @property
    def open_at(self) -> str | None:
        """The level at which the car stands with its doors fully open, if it does."""
        return self.level if self.opening is Opening.OPEN and not self.is_moving else None


class DoorRequest(NamedTuple):
    door: str
    opens: bool
    """False lets the door close."""


class LiftRequest(NamedTuple):
    lift: str
    session: str
    level: str | None
    """The level to go to and stand open at, which also asks for the session. `None` ends the session."""


class Reports(NamedTuple):
    """The latest report of each door and lift that has been heard."""

    now: float
    doors: Mapping[str, DoorState]
    lifts: Mapping[str, LiftState]
    seen: Mapping[str, Opening] = MappingProxyType({})
    """What the robot's own sensor makes of the doors near it whose state is not reported."""

    def opening(self, door: str) -> Opening:
        state = self.doors.get(door)
        reported = state.opening if state and self.now - state.at < FRESH else Opening.UNKNOWN
        return self.seen.get(door, reported)

    def lift(self, name: str) -> LiftState | None:
        state = self.lifts.get(name)
        return state if state and self.now - state.at < FRESH else None
