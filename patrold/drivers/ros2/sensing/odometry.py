"""`OdometryHistory`: where the robot has been in the last seconds, in a frame that never jumps."""

import math
from bisect import bisect_left
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from mapping import se3
from mapping.kernels import Floats
from patrold.drivers import Problem

_SAMPLES = 1000
_JUMP, _TWIST = 0.3, 0.5
_TOP_SPEED, _TOP_TURN_RATE = 3.0, 4.0
"""Odometry has jumped if it moves by `_JUMP` or `_TWIST` more than these allow. They cover a joystick too."""
_LONGEST_STEP = 1.0
"""The daemon stops a robot whose odometry is silent, so a longer silence does not explain a longer step, s."""
_AT_ORIGIN, _FAR_FROM_ORIGIN = 0.02, 1.0
_LATEST, _CLOCK_DRIFT = 0.25, 0.002
"""How much longer than the quickest one a message may take to come (s), and how fast two clocks may drift apart."""
_REAL_TIME = 1e9
"""Stamps beyond this are dates, and so advance in real time. A simulation's start at zero, and may run slower."""
ANOTHER_CLOCK = 60.0
"""Stamps that are this far apart come from different clocks, s."""


class Jumps(Enum):
    """Whether a source of poses jumps when nothing is wrong."""

    NEVER = auto()
    """It is wheel odometry, so any jump is a reset."""
    PERHAPS = auto()
    """It is named like wheel odometry but used as a localizer, so only a jump to the origin is a reset."""
    OFTEN = auto()
    """It is a localizer, whose jumps are corrections."""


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
        self._quickest, self._delay = math.inf, 0.0

    @property
    def backlog(self) -> Problem | None:
        """Messages that queue up on their way look fresh when they come, but show where the robot was a while ago."""
        if self._delay < _LATEST:
            return None
        return Problem(f"the odometry comes {self._delay:.1f} s late", "take load off the robot's computer or network")

    def add(self, stamp: float, pose: Floats, now: float, jumps: Jumps) -> bool:
        """Take a pose as the robot reports it, and return whether it shows that the odometry was reset.

        A repeated stamp is ignored, so a frozen source goes stale even if it keeps publishing.
        """
        last = self.latest
        if last and stamp == last.stamp:
            return False
        is_reset = last is not None and self._is_reset(pose, max(0.0, stamp - last.stamp), jumps)
        if last and is_reset:
            self.bridge = se3.rigid(last.pose @ se3.inverse(pose))
        if last is None or stamp < last.stamp:  # the sender's clock may have been set back
            self._samples.clear()
            self._quickest = math.inf
        self._quickest = min(now - stamp, self._quickest + _CLOCK_DRIFT * (now - last.at if last else 0.0))
        self._delay = now - stamp - self._quickest if stamp > _REAL_TIME else 0.0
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

    def _is_reset(self, pose: Floats, elapsed: float, jumps: Jumps) -> bool:
        """A base that restarts is silent for long enough to have driven some way, but then reports the origin."""
        if jumps is Jumps.OFTEN or abs(pose - self._reported).max() < _JUMP / 2:  # most samples need no more thought
            return False
        distance, angle = se3.difference(self._reported, pose)
        if distance < _JUMP and angle < _TWIST:
            return False
        from_origin, elapsed = math.hypot(pose[0, 3], pose[1, 3]), min(elapsed, _LONGEST_STEP)
        is_unturned = abs(pose[1, 0]) < _AT_ORIGIN < pose[0, 0]
        if (from_origin < _AT_ORIGIN and is_unturned) or (from_origin < _JUMP and distance > _FAR_FROM_ORIGIN):
            return True
        is_too_fast = distance > _JUMP + _TOP_SPEED * elapsed or angle > _TWIST + _TOP_TURN_RATE * elapsed
        return is_too_fast and jumps is Jumps.NEVER
