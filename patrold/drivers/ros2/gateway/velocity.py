"""One client's velocity commands, and the zeros that follow when they end."""

import math

from geometry_msgs.msg import Twist, TwistStamped

from .publishers import Publishers
from .requests import Advertise, Drive

_ZERO_PERIOD = 0.1
_LATEST_STAMP = 2**31 - 1


class Velocity:
    """Many bases keep their last velocity until they get another, so the last one before a silence is always zero."""

    def __init__(self, publishers: Publishers) -> None:
        self._publishers = publishers
        self.output: Advertise | None = None
        self._frame = ""
        self._clock_offset: float | None = None
        """ROS time less monotonic time, as of the last command."""
        self._is_moving = False
        self._zero_at = math.inf

    @property
    def is_quiet(self) -> bool:
        return self._zero_at == math.inf

    def advertise(self, output: Advertise, now: float) -> None:
        if output != self.output:
            self.close(now)
        self._publishers.acquire(self, output.topic, TwistStamped if output.stamped else Twist)
        self.output = output

    def drive(self, command: Drive, received_at: float, ends_at: float, now: float) -> None:
        self.advertise(command.output, now)
        self._frame, self._clock_offset = command.frame, command.stamp - received_at
        if now < ends_at:
            self._publish(command.speed, command.turn_rate, command.stamp)
            self._zero_at = ends_at
        else:
            self._publish_zero(now)
            self._zero_at = now + _ZERO_PERIOD

    def hold(self, until: float, now: float) -> None:
        """Leave the topic to others, and publish zeros from `until` on."""
        if self._is_moving:
            self._publish_zero(now)
        self._zero_at = until

    def stop(self, now: float) -> None:
        """Publish zeros from now on, without raising their rate if they have begun."""
        if self._is_moving or self._zero_at > now + _ZERO_PERIOD:
            self._zero_at = now

    def tick(self, now: float) -> None:
        if now >= self._zero_at:
            self._zero_at = max(self._zero_at + _ZERO_PERIOD, now + _ZERO_PERIOD / 2)
            self._publish_zero(now)

    def close(self, now: float) -> None:
        if self._is_moving:
            self._publish_zero(now)
        self._publishers.release(self)
        self.output = None

    def _publish_zero(self, now: float) -> None:
        # ROS's controllers read a stamp of zero as the present, which serves until a command has told the time.
        self._publish(0.0, 0.0, 0.0 if self._clock_offset is None else now + self._clock_offset)

    def _publish(self, speed: float, turn_rate: float, stamp: float) -> None:
        if self.output is None:
            return
        message = twist = Twist()
        twist.linear.x, twist.angular.z = speed, turn_rate
        if self.output.stamped:
            message = TwistStamped(twist=twist)
            message.header.frame_id = self._frame
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(min(stamp, _LATEST_STAMP) * 1e9), 10**9)
        self._publishers.publish(self.output.topic, message)
        self._is_moving = bool(speed or turn_rate)
