"""How a daemon reaches its base: pose, scans and battery in, and a velocity that expires out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import BaseModel, ValidationError

from mapping.files import InputError
from mapping.settings import Section, explain
from planners import Reading, Twist
from planners.plugins import find_plugin
from planners.settings import RobotSettings

__all__ = ["Driver", "DriverSetup"]
ENTRY_POINT_GROUP = "patrold.drivers"


@dataclass(frozen=True)
class DriverSetup:
    fleet: str
    name: str
    robot: RobotSettings
    options: Any
    """The `[driver]` table, as the driver's `Options`."""


class Driver(ABC):
    """It is created on the event loop, and must not wait for the base to be there.

    `read` and `drive` are called on the loop ten times a second, and must not wait either.
    """

    Options: ClassVar[type[BaseModel]] = Section
    """A pydantic model of the driver's keys in `[driver]`."""

    @abstractmethod
    def __init__(self, setup: DriverSetup) -> None: ...

    @abstractmethod
    def read(self) -> Reading | None:
        """The latest pose and scan, however old, stamped with `time.monotonic()`; `None` until there is one of each."""

    @abstractmethod
    def drive(self, twist: Twist, valid_for: float) -> None:
        """Move like this. Unless another command comes within `valid_for` seconds, the base must stop."""

    def dock(self, name: str, valid_for: float) -> None:
        """Called in place of `drive`: get onto this dock, or stay on it. It expires like any command that moves.

        The default is to stand still, which suits a charging pad. A driver that does more must set `Reading.docked`.
        """
        self.drive(Twist(0.0, 0.0), valid_for)

    def undock(self, valid_for: float) -> None:
        """Called in place of `drive` for as long as `Reading.docked` holds and the robot is to leave."""
        self.drive(Twist(0.0, 0.0), valid_for)

    async def close(self) -> None:  # noqa: B027
        """Let go of the base within a second. The last command was a stop."""


def find_driver(kind: str) -> type[Driver]:
    found: type[Driver] = find_plugin("driver", kind, ENTRY_POINT_GROUP, Driver, {})
    return found


def driver_options(kind: str, values: dict[str, Any]) -> BaseModel:
    try:
        return find_driver(kind).Options.model_validate(values)
    except ValidationError as error:
        raise InputError(f"driver: {explain(error)}") from None
