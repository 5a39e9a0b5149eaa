"""Measuring how long the base takes to show a command in its pose."""

import math
from collections import deque

LONGEST_LATENCY = 5
"""In control periods."""
_MEMORY = 0.99
"""What each sample of changing turn rate leaves of the earlier ones."""
_ENOUGH = 2.0
"""The sum of squared changes of the turn rate, (rad/s)², from which the measurement counts."""


class LatencyEstimator:
    """It finds the delay at which the commanded turn rate best explains the real one, whatever the base's slip."""

    def __init__(self, period: float, assumed: float) -> None:
        self.periods = round(assumed / period)
        """How many commands are under way: given, and not yet shown by the pose."""
        self._period = period
        self._commands: deque[float] = deque([0.0] * (LONGEST_LATENCY + 2), maxlen=LONGEST_LATENCY + 2)
        """The latest first."""
        self._last = -math.inf, 0.0
        self._products, self._squares = [0.0] * (LONGEST_LATENCY + 1), [1e-9] * (LONGEST_LATENCY + 1)
        self._evidence = 0.0

    def update(self, pose_at: float, yaw: float, turn_rate: float) -> None:
        """Call it once a period, with the pose that was read and the turn rate that was then commanded."""
        (then, old_yaw), commands = self._last, self._commands
        self._last = pose_at, yaw
        if 0.5 < (pose_at - then) / self._period < 2 and max(commands) - min(commands) > 0.2:
            real = math.remainder(yaw - old_yaw, math.tau) / (pose_at - then)
            for k in range(LONGEST_LATENCY + 1):
                expected = (commands[k] + commands[k + 1]) / 2  # even a prompt base takes a period to get there
                self._products[k] = _MEMORY * self._products[k] + expected * real
                self._squares[k] = _MEMORY * self._squares[k] + expected * expected
            self._evidence += (commands[0] - commands[1]) ** 2
            if self._evidence > _ENOUGH:
                fits = [p / math.sqrt(s) for p, s in zip(self._products, self._squares, strict=True)]
                self.periods = fits.index(max(fits)) if max(fits) > 0 else self.periods
        commands.appendleft(turn_rate)
