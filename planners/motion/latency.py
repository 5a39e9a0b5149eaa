"""Estimates the base's latency: the delay from a command until its effect shows in the pose."""

import math
from collections import deque

LONGEST_LATENCY = 5
"""The longest latency that can be measured, in control periods."""
_MEMORY = 0.99
"""The forgetting factor, applied with each sample that is taken while the turn rate changes."""
_ENOUGH = 2.0
"""The estimate is used once the squared changes of the commanded turn rate add up to this, (rad/s)²."""


class LatencyEstimator:
    """Finds the delay at which commanded and measured turn rates correlate best. Wheel slip does not affect that."""

    def __init__(self, period: float, assumed: float) -> None:
        self.periods = round(assumed / period)
        """The latency in control periods, which is the number of commands sent but not yet shown by the pose."""
        self._period = period
        self._commands: deque[float] = deque([0.0] * (LONGEST_LATENCY + 2), maxlen=LONGEST_LATENCY + 2)
        """The recent commanded turn rates, latest first."""
        self._last = -math.inf, 0.0
        self._products, self._squares = [0.0] * (LONGEST_LATENCY + 1), [1e-9] * (LONGEST_LATENCY + 1)
        self._evidence = 0.0

    @property
    def is_measured(self) -> bool:
        return self._evidence > _ENOUGH

    def update(self, pose_at: float, yaw: float, turn_rate: float) -> None:
        """Call it once a period, with the pose that was read and the turn rate that was then commanded."""
        (then, old_yaw), commands = self._last, self._commands
        self._last = pose_at, yaw
        if 0.5 < (pose_at - then) / self._period < 2 and max(commands) - min(commands) > 0.2:
            real = math.remainder(yaw - old_yaw, math.tau) / (pose_at - then)
            for k in range(LONGEST_LATENCY + 1):
                expected = (commands[k] + commands[k + 1]) / 2  # even with no delay, reaching a rate takes a period
                self._products[k] = _MEMORY * self._products[k] + expected * real
                self._squares[k] = _MEMORY * self._squares[k] + expected * expected
            self._evidence += (commands[0] - commands[1]) ** 2
            if self.is_measured:
                fits = [p / math.sqrt(s) for p, s in zip(self._products, self._squares, strict=True)]
                self.periods = fits.index(max(fits)) if max(fits) > 0 else self.periods
        commands.appendleft(turn_rate)
