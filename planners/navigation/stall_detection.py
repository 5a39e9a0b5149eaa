"""Detects that a robot is stalled, or is moving without getting closer to its goal."""

import math

from mapping.kernels import Point

_MOVED = 0.05


class StallWatch:
    def __init__(self) -> None:
        self._spot: Point | None = None
        self._since = 0.0

    def reset(self) -> None:
        self._spot = None

    def stalled_for(self, now: float, position: Point) -> float:
        """Seconds for which the robot has stayed on one spot. Turning there is no progress."""
        if self._spot is None or math.dist(position, self._spot) > _MOVED:
            self._spot, self._since = position, now
        return now - self._since


class HeadwayWatch:
    """Detects a robot that moves without progress, such as one that tries each side of an obstacle in turn."""

    def __init__(self) -> None:
        self._least = math.inf
        self._since = 0.0

    def reset(self) -> None:
        self._least = math.inf

    def stuck_for(self, now: float, remaining: float) -> float:
        """Return the seconds since the remaining distance to the goal last reached a new minimum."""
        if remaining < self._least - 4 * _MOVED:
            self._least, self._since = remaining, now
        return now - self._since
