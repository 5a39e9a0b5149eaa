"""`OdometryHistory`: where the robot has been in the last seconds, in a frame that never jumps."""

import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np

from mapping import se3
from mapping.kernels import Floats

_SAMPLES = 1000
_JUMP, _TWIST = 0.3, 0.5
_TOP_SPEED, _TOP_TURN_RATE = 3.0, 4.0
"""Odometry has jumped if it moves by `_JUMP` or `_TWIST` more than these allow. They cover a joystick too."""
_AT_ORIGIN = 0.02
ANOTHER_CLOCK = 60.0
"""Stamps that are this far apart come from different clocks, s."""


class Sample(NamedTuple):
    stamp: float
    pose: Floats
    """The point on the floor under the robot's centre, 4x4."""
    travelled: float
    at: float


class OdometryHistory:
    def __init__(self) -> None:
        self.latest: Sample | None = None
        self.frame = ""
        self.bridge: Floats = np.eye(4)
        """The transform from the robot's own odometry frame to the frame of the history. It undoes every reset."""
        self._samples: deque[Sample] = deque(maxlen=_SAMPLES)
        self._reported: Floats = np.eye(4)

    def add(self, stamp: float, pose: Floats, now: float, *, may_jump: bool) -> bool:
        """Take a pose as the robot reports it, and return whether it shows that the odometry was reset.

        A repeated stamp is ignored, so a frozen source goes stale even if it keeps publishing. With `may_jump`, the
        poses come from a localizer, whose jumps are corrections and are kept.
        """
        last = self.latest
        if last and stamp == last.stamp:
            return False
        is_reset = last is not None and not may_jump and self._is_reset(pose, max(0.0, stamp - last.stamp))
        if last and is_reset:
            self.bridge = se3.rigid(last.pose @ se3.inverse(pose))
        if last and stamp < last.stamp:
            self._samples.clear()  # the sender's clock was set back
        self._reported, pose = pose, self.bridge @ pose
        travelled = last.travelled + math.dist(pose[:3, 3], last.pose[:3, 3]) if last else 0.0
        self.latest = Sample(stamp, pose, travelled, now)
        self._samples.append(self.latest)
        return is_reset

    def at(self, stamp: float) -> Sample:
        """Return the robot's odometry at a stamp. There must be at least one sample.

        For a stamp that is newer than all samples or comes from another clock, that is the latest sample.
        """
        samples = self._samples
        if stamp >= samples[-1].stamp or stamp < samples[0].stamp - ANOTHER_CLOCK:
            return samples[-1]
        if (after := bisect_left(samples, stamp, key=lambda sample: sample.stamp)) == 0:
            return samples[0]
        first, second = samples[after - 1], samples[after]
        share = (stamp - first.stamp) / (second.stamp - first.stamp)
        nearer = second if share > 0.5 else first
        return nearer._replace(stamp=stamp, pose=se3.interpolate(first.pose, second.pose, share))

    def _is_reset(self, pose: Floats, elapsed: float) -> bool:
        """A base that restarts is silent for long enough to have driven anywhere, but then reports the origin."""
        distance, angle = se3.difference(self._reported, pose)
        if distance < _JUMP and angle < _TWIST:
            return False
        is_at_origin = math.hypot(pose[0, 3], pose[1, 3], pose[1, 0]) < _AT_ORIGIN and pose[0, 0] > 0
        return is_at_origin or distance > _JUMP + _TOP_SPEED * elapsed or angle > _TWIST + _TOP_TURN_RATE * elapsed
