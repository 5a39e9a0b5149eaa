"""Noticing that a robot which should be driving is not."""

import math

from planners.motion.reading import Pose

_MOVED = 0.05


class StallWatch:
    def __init__(self) -> None:
        self._pose: Pose | None = None
        self._since = 0.0

    def reset(self) -> None:
        self._pose = None

    def stalled_for(self, now: float, pose: Pose) -> float:
        """Seconds for which the robot has stayed on one spot. Turning there is no progress."""
        if self._pose is None or math.dist(pose.position, self._pose.position) > _MOVED:
            self._pose, self._since = pose, now
        return now - self._since
