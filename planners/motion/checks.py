"""Whether a reading can be trusted."""

import math

from planners.motion.reading import Reading
from planners.motion.tracker import wrapped
from planners.settings import RobotSettings

MAX_READING_AGE = 0.5
_JUMP, _TWIST = 0.3, 0.5
"""A pose that moves this much further than the robot can has jumped, m and rad."""
_SETTLING = 3.0
"""Seconds for which the pose must hold after a jump before it is believed again."""


class ReadingCheck:
    def __init__(self, robot: RobotSettings) -> None:
        self._robot = robot
        self._last: Reading | None = None
        self._jumped_at = -math.inf

    def doubt(self, now: float, reading: Reading | None) -> str:
        """Why the robot may neither move nor claim a visit on this reading; empty if it may."""
        if reading is None:
            return "waiting for a first pose and scan"
        if reading is not self._last:
            if self._last is not None and self._has_jumped(self._last, reading):
                self._jumped_at = now
            self._last = reading
        if not now - reading.pose_at <= MAX_READING_AGE or not math.isfinite(sum(reading.pose)):
            return "the pose is stale"
        if not now - reading.scan_at <= MAX_READING_AGE:
            return "the scan is stale"
        if reading.doubt:
            return reading.doubt
        if now - self._jumped_at < _SETTLING:
            return "the pose has jumped"
        if not math.degrees(reading.tilt) <= self._robot.max_tilt:
            return f"the robot is tilted by {math.degrees(reading.tilt):.0f} degrees"
        return ""

    def _has_jumped(self, before: Reading, after: Reading) -> bool:
        elapsed = max(0.0, after.pose_at - before.pose_at) + 0.1
        return (
            math.dist(before.pose.position, after.pose.position) > _JUMP + self._robot.max_speed * elapsed
            or abs(wrapped(after.pose.yaw - before.pose.yaw)) > _TWIST + self._robot.max_turn_rate * elapsed
        )
