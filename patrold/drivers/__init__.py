"""Drivers, which connect the daemon to a robot's base.

A driver reports the pose, scans and battery level, and takes velocity commands that expire unless they are renewed.
This module defines the interface. The package also holds the drivers for ROS 2 and for the simulator, and a conformance
test.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ValidationError

from mapping.files import InputError
from mapping.settings import Section, explain
from planners import Pose, Reading, Twist
from planners.plugins import find_plugin
from planners.settings import RobotSettings

__all__ = ["Driver", "DriverSetup", "Finding"]
ENTRY_POINT_GROUP = "patrold.drivers"


@dataclass(frozen=True)
class DriverSetup:
    fleet: str
    name: str
    robot: RobotSettings
    options: Any
    """The `[driver]` table of the configuration, parsed into the driver's `Options` model."""
    daemon_localizes: bool = False
    """Whether the daemon's own perception finds the pose, so that the driver need give only odometry."""


class Problem(NamedTuple):
    cause: str
    cure: str


@dataclass(frozen=True)
class Finding:
    """The result of checking one thing about a driver or its base."""

    rule: str
    passed: bool
    detail: str
    """What was found. On a failure, that is the cause: what was expected, and what is there in its place."""
    cure: str = ""
    stops: bool = True
    """Whether a failure keeps the robot from patrolling."""

    @staticmethod
    def of(rule: str, outcome: Problem | str, *, stops: bool = True) -> "Finding":
        """`outcome` is a problem, or else says what was found to be in order."""
        if isinstance(outcome, Problem):
            return Finding(rule, False, *outcome, stops=stops)
        return Finding(rule, True, outcome, stops=stops)


class Driver(ABC):
    """The interface that every driver implements.

    A driver is created on the event loop, so its constructor must not wait for the base to come up. `read` and `drive`
    are called on the loop ten times a second, and must not block either.
    """

    Options: ClassVar[type[BaseModel]] = Section
    """A pydantic model of the driver's keys in `[driver]`."""
    has_camera = False
    """Whether `picture` works."""

    @abstractmethod
    def __init__(self, setup: DriverSetup) -> None: ...

    @abstractmethod
    def read(self) -> Reading | None:
        """Return the latest pose and scan, however old, stamped with `time.monotonic()`.

        Return `None` until both a pose and a scan have arrived.
        """

    @abstractmethod
    def drive(self, twist: Twist, valid_for: float) -> None:
        """Command this velocity. Unless another command comes within `valid_for` seconds, the base must stop."""

    def stand_by(self, valid_for: float) -> None:
        """Stand still with nothing to do. This is called in place of `drive`, but never during an emergency stop.

        The default is to keep commanding a stop. A driver may instead leave the base to other programs.
        """
        self.drive(Twist(0.0, 0.0), valid_for)

    def dock(self, name: str, valid_for: float) -> None:
        """Drive onto the named dock, or stay on it. This is called in place of `drive`, and expires in the same way.

        The default is to stand still, which suits a charging pad. A driver that does more must set `Reading.docked`.
        """
        self.drive(Twist(0.0, 0.0), valid_for)

    def undock(self, valid_for: float) -> None:
        """Leave the dock. This is called in place of `drive` until `Reading.docked` is no longer true."""
        self.drive(Twist(0.0, 0.0), valid_for)

    async def picture(self, timeout: float) -> bytes:  # noqa: ASYNC109
        """Take a new picture, and return it as a JPEG or PNG file. Raise any error, with the cause, if that fails."""
        raise NotImplementedError("this driver has no camera")

    async def enter_level(self, level: str, pose: Pose) -> None:  # noqa: B027
        """A lift has brought the robot to another level. Give the base's localizer that level's map, and this pose.

        The robot stays in the car until this returns, and calls it again after an error. The daemon adds the level's
        elevation to the poses of a base that does not know its height.
        """

    def diagnose(self) -> list[Finding]:
        """Check each link of the chain between the daemon and the base, in order. This must not block.

        `driver check` prints the findings, and the daemon shows those that fail in its status and as alerts.
        """
        return []

    async def close(self) -> None:  # noqa: B027
        """Disconnect from the base within a second. A stop has already been sent as the last command."""


def find_driver(kind: str) -> type[Driver]:
    found: type[Driver] = find_plugin("driver", kind, ENTRY_POINT_GROUP, Driver, {})
    return found


def driver_options(kind: str, values: dict[str, Any]) -> BaseModel:
    try:
        return find_driver(kind).Options.model_validate(values)
    except ValidationError as error:
        raise InputError(f"driver: {explain(error)}") from None
