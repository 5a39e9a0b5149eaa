"""`Battery`, which reads the level of charge from BatteryState messages, including those that bend the convention."""

import math
from typing import Any

from patrold.drivers import Problem

VALID_FOR = 120.0
_CHARGING = 1
_ABOVE_FULL = 1.1
"""A gauge may overshoot 1 a little. One that says more than this counts in per cent."""


class Battery:
    def __init__(self, volts: tuple[float, float] | None) -> None:
        self.is_charging = False
        self.problem: Problem | None = None
        self._volts, self._full = volts, 1.0
        self._level, self._at = 0.0, -math.inf

    def level(self, now: float) -> float | None:
        return self._level if now - self._at < VALID_FOR and not self.problem else None

    def update(self, message: Any, now: float) -> None:
        """Once a gauge has counted in per cent it always does, so that 0.9 % is not then taken for 90 %."""
        said, self.is_charging = float(message.percentage), message.power_supply_status == _CHARGING
        if _ABOVE_FULL < said <= 100 * _ABOVE_FULL:
            self._full = 100.0
        level = said / self._full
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
