"""Remembers the doors and lifts that have failed a robot, so that it avoids them for a while and then tries again."""

from dataclasses import dataclass
from typing import NamedTuple

_LONGEST_PAUSE = 240.0


class Trouble(NamedTuple):
    """Something about a door or a lift that an operator should know of."""

    kind: str
    subject: str
    text: str
    cause: str


@dataclass
class _Failure:
    cause: str
    count: int
    until: float


class Failures:
    def __init__(self, first_pause: float) -> None:
        """The pause before the next try doubles with each failure in a row."""
        self._first_pause = first_pause
        self._failures: dict[str, _Failure] = {}

    def note(self, name: str, cause: str, now: float) -> None:
        count = self._failures[name].count + 1 if name in self._failures else 1
        pause = min(self._first_pause * 2 ** min(count - 1, 8), _LONGEST_PAUSE)
        self._failures[name] = _Failure(cause, count, now + pause)

    def clear(self, name: str) -> None:
        self._failures.pop(name, None)

    def avoided(self, now: float) -> list[str]:
        return [name for name, failure in self._failures.items() if now < failure.until]

    def causes(self, least_count: int = 1) -> dict[str, str]:
        """A failure is listed until the door or lift has worked again."""
        return {name: failure.cause for name, failure in self._failures.items() if failure.count >= least_count}
