"""Noticing that a robot which should be driving is not."""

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
    """For a robot that moves and gets nowhere, trying one side of an obstacle and then the other."""

    def __init__(self) -> None:
        self._least = math.inf
        self._since = 0.0

    def reset(self) -> None:
        self._least = math.inf

    def stuck_for(self, now: float, remaining: float) -> float:
        """Seconds since the way to the goal was last shorter than ever."""
        if remaining < self._least - 4 * _MOVED:
            self._least, self._since = remaining, now
        return now - self._since
