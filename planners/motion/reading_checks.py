"""Checks that a reading can be trusted: it is recent, its pose has not jumped, and the robot is not tilted too far."""

import math

from planners.motion.reading import Reading
from planners.settings import RobotSettings

MAX_READING_AGE = 0.5
JUMPED = "the pose has jumped"
_JUMP, _TWIST = 0.3, 0.5
"""A pose that moves this much further than the robot can has jumped, m and rad."""
_SETTLING = 3.0
"""After a jump, the pose is trusted again once it has not jumped for this long, s."""


def has_fresh_scan(now: float, reading: Reading) -> bool:
    return now - reading.scan_at <= MAX_READING_AGE


class ReadingCheck:
    def __init__(self, robot: RobotSettings) -> None:
        self._robot = robot
        self._last: Reading | None = None
        self._last_sound: Reading | None = None
        self._is_unsound = False
        self._jumped_at = -math.inf
        self._max_tilt = math.radians(robot.max_tilt)

    def doubt(self, now: float, reading: Reading | None) -> str:
        """Return why the robot may neither move nor count a visit on this reading, or "" if the reading is good."""
        if reading is None:
            return "waiting for a first pose and scan"
        if reading is not self._last:
            self._take(now, reading)
        if not now - reading.pose_at <= MAX_READING_AGE or self._is_unsound:
            return "the pose is stale"
        if not has_fresh_scan(now, reading) and not reading.docked:  # some bases switch their laser off on the dock
            return "the scan is stale"
        if reading.doubt or reading.halt:
            return reading.doubt or reading.halt
        if now - self._jumped_at < _SETTLING:
            return JUMPED
        return (
            "" if reading.tilt <= self._max_tilt else f"the robot is tilted by {math.degrees(reading.tilt):.0f} degrees"
        )

    def _take(self, now: float, reading: Reading) -> None:
        self._last, (x, y, z, yaw) = reading, reading.pose
        self._is_unsound = not math.isfinite(x + y + z + yaw + sum(reading.odometry_pose or ()))
        if self._is_unsound:
            return
        before, self._last_sound = self._last_sound, reading
        if before is not None:
            (x0, y0, z0, yaw0), elapsed = before.pose, reading.pose_at - before.pose_at
            elapsed, turned = elapsed + 0.1 if elapsed > 0 else 0.1, (yaw - yaw0 + math.pi) % math.tau - math.pi
            if (
                math.hypot(x - x0, y - y0, z - z0) > _JUMP + self._robot.max_speed * elapsed
                or abs(turned) > _TWIST + self._robot.max_turn_rate * elapsed
            ):
                self._jumped_at = now
