"""How fast the battery really runs down."""

import math

from mapping.kernels import Point
from planners.settings import Tuning

_PRIOR = 0.05
"""The model counts as much as this share of a charge that was measured."""
_MEMORY = 0.15
"""The estimate covers about this share of a charge."""


class DrainEstimator:
    """Time is counted as *effort*: seconds of driving at full speed that would use as much."""

    def __init__(self, tuning: Tuning) -> None:
        self._battery, self._speed = tuning.battery, tuning.robot.max_speed
        self._full = 3600 * tuning.battery.run_hours
        self._used, self._effort = _PRIOR, _PRIOR * self._full
        self._last: tuple[float, Point, float] | None = None

    @property
    def rate(self) -> float:
        """The share of a charge that a second of driving takes. A gauge that sticks is believed only so far."""
        return max(self._used / self._effort, 0.5 / self._full)

    def update(self, now: float, position: Point, level: float, *, is_charging: bool) -> None:
        """Gauges jitter, so only a new low counts as use."""
        if self._last is None or is_charging or level > self._last[2] + 0.1:
            self._last = now, position, level
            return
        then, there, lowest = self._last
        share, driven = self._battery.standby_share, min(now - then, math.dist(there, position) / self._speed)
        effort, used = share * (now - then) + (1 - share) * driven, max(0.0, lowest - level)
        kept = math.exp(-max(used, effort / self._full) / _MEMORY)
        self._used, self._effort = kept * self._used + used, kept * self._effort + effort
        self._last = now, position, lowest - used
