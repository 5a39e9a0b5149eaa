"""`Battery`, which reads the level of charge from BatteryState messages, including those that bend the convention."""

import math
from typing import Any

from patrold.drivers import Problem

VALID_FOR = 120.0
_ENOUGH_OUTLIERS, _NEARLY_EMPTY = 3, 0.1
_ABOVE_FULL = 1.1
"""A gauge may overshoot 1 a little. One that says more than this counts in per cent."""


class Battery:
    def __init__(self, volts: tuple[float, float] | None) -> None:
        self.problem: Problem | None = None
        self._volts = volts
        self._full: float | None = None
        """What the gauge reads when the battery is full: 1 or 100."""
        self._level, self._at, self._outliers = 0.0, -math.inf, 0

    def level(self, now: float) -> float | None:
        return self._level if now - self._at < VALID_FOR and not self.problem else None

    def update(self, message: Any, now: float) -> None:
        """A value up to 1 fits both scales, so the gauge's earlier values tell whether 0.9 is 90 % or nearly empty."""
        said = float(message.percentage)
        is_per_cent = _ABOVE_FULL < said <= 100 * _ABOVE_FULL
        self._outliers = (self._outliers + 1) * (is_per_cent and self._full == 1)
        if 0 < self._outliers < _ENOUGH_OUTLIERS:
            return
        if is_per_cent:
            self._full = 100.0
        elif 0 < said <= _ABOVE_FULL and (self._full is None or self._level > _NEARLY_EMPTY):
            self._full = 1.0
        level = said / (self._full or 1.0)
        if self._volts and message.voltage > 0:
            empty, full = self._volts
            level = min(1.0, max(0.0, (message.voltage - empty) / (full - empty)))
        elif math.isnan(level) and message.capacity > 0:
            level = message.charge / message.capacity
        if 0 <= level <= _ABOVE_FULL:
            self._level, self._at, self.problem = min(1.0, float(level)), now, None
        else:
            self.problem = Problem(
                f"the battery's percentage is {said:g}, where 0 to 1 is expected, so the robot will not go to charge",
                "have the base report it, or give the voltages when empty and full in driver.battery_volts",
            )
