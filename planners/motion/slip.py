"""Slip compensation. A skid-steered base turns less than commanded, depending on the floor, so turns are scaled up."""

import math
from collections import deque

from planners.motion.latency import LONGEST_LATENCY

_MEMORY = 3.0
"""The estimate covers about this many radians of commanded turning."""
_GOOD_ENOUGH = 0.8
"""A base that achieves this fraction of the commanded turn is not compensated, since the rest may be only lag."""
_STEADY = 0.7
"""A turn is measured only once it has kept its direction for this long, s.

Otherwise lag would be mistaken for slip, and the higher gain would cause oscillation.
"""


class SlipCompensator:
    def __init__(self, max_gain: float) -> None:
        self._max_gain = max_gain
        self._commanded = self._turned = 0.3
        self._last: tuple[float, float, float] | None = None
        self._told: deque[float] = deque([0.0] * (LONGEST_LATENCY + 1), maxlen=LONGEST_LATENCY + 1)
        """The turn rates recently sent to the base, latest first."""
        self._since = 0.0
        self._pending = 0.0
        """The turn that was commanded since the last new pose, rad."""

    @property
    def gain(self) -> float:
        """The factor by which the wanted turn rate is multiplied before it is commanded."""
        share = self._turned / self._commanded
        return 1.0 if share > _GOOD_ENOUGH else 1 / max(share, 1 / self._max_gain)

    def rest(self) -> None:
        self._last, self._pending = None, 0.0

    def learn(self, now: float, pose_at: float, yaw: float, under_way: int) -> None:
        """Update the slip estimate by comparing the measured turn with the command from `under_way` periods earlier.

        Only a new pose is used. While the next pose is late the robot seems not to turn, which is not slip.
        """
        if self._last is None:
            return
        (then, old_pose_at, old_yaw), told = self._last, self._told[under_way]
        if not told or now - then >= 0.3 or now - self._since < _STEADY:
            self._pending = 0.0
            return
        self._pending += abs(told) * (now - then)
        if pose_at != old_pose_at:
            angle, self._pending = self._pending, 0.0
            kept = math.exp(-angle / _MEMORY)
            self._commanded = kept * self._commanded + angle
            self._turned = kept * self._turned + math.copysign(1, told) * math.remainder(yaw - old_yaw, math.tau)

    def command(self, now: float, pose_at: float, yaw: float, turn_rate: float) -> float:
        """Return the turn rate to command so that the base really turns at `turn_rate`."""
        told = turn_rate * self.gain
        if self._last is None or self._told[0] * told <= 0:
            self._since = now
        self._last = now, pose_at, yaw
        self._told.appendleft(told)
        return told
