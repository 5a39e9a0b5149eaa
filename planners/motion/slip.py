"""Skid steering turns less than it is told to, by an amount that depends on the floor. This closes that loop."""

import math

_MEMORY = 3.0
"""The estimate covers about this many radians of commanded turning."""
_GOOD_ENOUGH = 0.8
"""A base that delivers this share is left alone: what is missing may be only its lag."""
_STEADY = 0.7
"""Only a turn that has gone one way for this long counts, s. Else lag passes for slip, and more gain makes it ring."""


class SlipCompensator:
    def __init__(self, max_gain: float) -> None:
        self._max_gain = max_gain
        self._commanded = self._turned = 0.3
        self._last: tuple[float, float, float] | None = None
        self._since = 0.0

    def rest(self) -> None:
        self._last = None

    def command(self, now: float, yaw: float, turn_rate: float) -> float:
        """What to tell the base so that it turns at `turn_rate`."""
        if self._last is not None and self._last[2] and now - self._last[0] < 0.3 and now - self._since >= _STEADY:
            then, old_yaw, told = self._last
            angle = abs(told) * (now - then)
            kept = math.exp(-angle / _MEMORY)
            self._commanded = kept * self._commanded + angle
            self._turned = kept * self._turned + math.copysign(1, told) * math.remainder(yaw - old_yaw, math.tau)
        share = self._turned / self._commanded
        told = turn_rate if share > _GOOD_ENOUGH else turn_rate / max(share, 1 / self._max_gain)
        if self._last is None or self._last[2] * told <= 0:
            self._since = now
        self._last = now, yaw, told
        return told
