"""How a daemon reaches its base."""

from typing import Protocol

from planners import Reading, Twist


class Driver(Protocol):
    """Both calls are made on the event loop ten times a second, and must not wait."""

    def read(self) -> Reading | None:
        """The latest pose and scan, however old; `None` until there is one of each."""

    def drive(self, twist: Twist, valid_for: float) -> None:
        """Move like this. Unless another command comes within `valid_for` seconds, the base must stop."""
