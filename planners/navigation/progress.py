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
