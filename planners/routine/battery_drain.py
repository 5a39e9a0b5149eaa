"""Estimates how fast the battery drains, from the configured run time and the reported battery level."""

import math

from mapping.kernels import Point
from planners.settings import Tuning

_PRIOR = 0.05
"""The configured run time has as much weight as measurements over this fraction of a full charge."""
_MEMORY = 0.15
"""The estimate averages over about this fraction of a full charge."""


class DrainEstimator:
    """Estimates the drain per unit of *effort*: the seconds of driving at full speed that would use the same energy."""

    def __init__(self, tuning: Tuning) -> None:
        self._battery, self._speed = tuning.battery, tuning.robot.max_speed
        self._full = 3600 * tuning.battery.run_hours
        self._used, self._effort = _PRIOR, _PRIOR * self._full
        self._last: tuple[float, Point, float] | None = None

    @property
    def rate(self) -> float:
        """The fraction of a full charge used per second of driving.

        It is never below half the configured rate, in case the gauge is stuck.
        """
        return max(self._used / self._effort, 0.5 / self._full)

    def update(self, now: float, position: Point, level: float, *, is_charging: bool) -> None:
        """Add a battery reading. Gauges are noisy, so only a drop below the lowest level so far counts as drain."""
        if self._last is None or is_charging or level > self._last[2] + 0.1:
            self._last = now, position, level
            return
        then, there, lowest = self._last
        share, driven = self._battery.standby_share, min(now - then, math.dist(there, position) / self._speed)
        effort, used = share * (now - then) + (1 - share) * driven, max(0.0, lowest - level)
        kept = math.exp(-max(used, effort / self._full) / _MEMORY)
        self._used, self._effort = kept * self._used + used, kept * self._effort + effort
        self._last = now, position, lowest - used
