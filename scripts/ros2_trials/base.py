"""The rclpy nodes of a simulated robot: its wheels, laser, battery and localizer."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped, Twist, TwistStamped
from irobot_create_msgs.msg import DockStatus, HazardDetection, HazardDetectionVector, StopStatus, WheelStatus
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import BatteryState, LaserScan
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from ros2_trials.docking import Create3Docking, Docking, Nav2Docking
from ros2_trials.world import Body, Pose, cast_rays, compose, inverse

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_ANGLES = np.linspace(-math.pi, math.pi, 360, endpoint=False)
_TRANSFORM_TOLERANCE, _UPDATE_DISTANCE, _UPDATE_ANGLE = 1.0, 0.25, 0.2
"""AMCL's defaults: how far ahead it dates its transform, s, and after how much motion it takes a new fix."""
_NOISE = 0.01
_OLDEST_COMMAND = 0.5


class Base:
    """What both kinds of robot share. `tick` is called at 40 Hz."""

    docking: Docking

    def __init__(self, name: str, body: Body, others: Sequence[Body], laser: Pose, qos: Any) -> None:
        self.body, self.others, self._laser = body, others, laser
        self.commands = self.stale_commands = 0
        self.node = node = rclpy.create_node("base", namespace=name)
        self._random = np.random.default_rng(list(name.encode()))
        self._fixed_at: Pose | None = None
        self._correction: Pose = (0.0, 0.0, 0.0)
        self._odometry = node.create_publisher(Odometry, "odom", qos)
        self._scans = node.create_publisher(LaserScan, "scan", qos)
        self._battery = node.create_publisher(BatteryState, "battery_state", qos)
        self._fixes = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", _LATCHED)
        self._wheel_tf, self._map_tf = (node.create_publisher(TFMessage, "tf", 100) for _ in range(2))
        for parent, child, pose in (("base_link", "plate", (0.0, 0.0, 0.0)), ("plate", "laser", laser)):
            static = node.create_publisher(TFMessage, "tf_static", _LATCHED)
            static.publish(_transform(time.time(), parent, child, pose, height=0.1))

    def tick(self, number: int, now: float) -> None:
        self.docking.tick()
        if number % 2 == 0:
            self._report_motion(now)
        if number % 4 == 0 and self._is_laser_on():
            self._scan(now)
            self._localize(now)
        if number % 20 == 0:
            self._report_state(now)

    def _is_laser_on(self) -> bool:
        return True

    def _report_motion(self, now: float) -> None:
        message = Odometry(header=_header(now, "odom"), child_frame_id="base_link")
        _place(message.pose.pose.position, message.pose.pose.orientation, self.body.odometry)
        message.twist.twist.linear.x, message.twist.twist.angular.z = self.body.speed, self.body.turn_rate
        self._odometry.publish(message)
        self._wheel_tf.publish(_transform(now, "odom", "base_link", self.body.odometry))

    def _scan(self, now: float) -> None:
        ranges = cast_rays(compose(self.body.pose, self._laser), _ANGLES, self.others)
        message = LaserScan(header=_header(now, "laser"), scan_time=0.1, range_min=0.05, range_max=12.0)
        message.angle_min, message.angle_max = float(_ANGLES[0]), float(_ANGLES[-1])
        message.angle_increment = math.tau / len(_ANGLES)
        message.ranges = (ranges + self._random.normal(0, _NOISE / 2, len(ranges))).tolist()
        self._scans.publish(message)

    def _localize(self, now: float) -> None:
        """As AMCL does, take a fix only after motion, but repeat its transform with every scan."""
        odometry = self.body.odometry
        x, y, yaw = compose(inverse(self._fixed_at), odometry) if self._fixed_at else (math.inf, 0.0, 0.0)
        if math.hypot(x, y) > _UPDATE_DISTANCE or abs(yaw) > _UPDATE_ANGLE:
            x, y, yaw = self._random.normal(0, _NOISE, 3).tolist()
            fix = compose(self.body.pose, (x, y, yaw / 2))
            self._fixed_at, self._correction = odometry, compose(fix, inverse(odometry))
            message = PoseWithCovarianceStamped(header=_header(now, "map"))
            _place(message.pose.pose.position, message.pose.pose.orientation, fix)
            message.pose.covariance[[0, 7, 35]] = (3 * _NOISE) ** 2
            self._fixes.publish(message)
        self._map_tf.publish(_transform(now + _TRANSFORM_TOLERANCE, "map", "odom", self._correction))

    def _report_state(self, now: float) -> None:
        is_charging = self.body.is_docked
        message = BatteryState(header=_header(now, "base_link"), percentage=self._battery_level(), present=True)
        message.voltage, message.current = 13 + 3 * self.body.charge, 1.5 if is_charging else -1.0
        message.power_supply_status = (
            BatteryState.POWER_SUPPLY_STATUS_CHARGING if is_charging else BatteryState.POWER_SUPPLY_STATUS_DISCHARGING
        )
        self._battery.publish(message)

    def _battery_level(self) -> float:
        return self.body.charge


class Create3Base(Base):
    """Like a TurtleBot 4: it takes TwistStamped, has best-effort sensors, and its turned laser rests on the dock."""

    def __init__(self, name: str, body: Body, others: Sequence[Body]) -> None:
        qos = qos_profile_sensor_data
        super().__init__(name, body, others, (-0.04, 0.0, math.pi / 2), qos)
        self.docking = Create3Docking(self.node, body)
        self.node.create_subscription(TwistStamped, "cmd_vel", self._on_command, qos)
        self._dock_status = self.node.create_publisher(DockStatus, "dock_status", qos)
        self._hazards = self.node.create_publisher(HazardDetectionVector, "hazard_detection", qos)
        self._stop_status = self.node.create_publisher(StopStatus, "stop_status", qos)
        self._wheel_status = self.node.create_publisher(WheelStatus, "wheel_status", qos)

    def _on_command(self, message: Any) -> None:
        """A stamp of zero means now, as it does to diff_drive_controller."""
        self.commands += 1
        stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        if stamp and abs(time.time() - stamp) > _OLDEST_COMMAND:
            self.stale_commands += 1
        elif not self.docking.manoeuvre:
            self.body.command = message.twist.linear.x, message.twist.angular.z

    def _is_laser_on(self) -> bool:
        return not self.body.is_docked

    def _report_motion(self, now: float) -> None:
        super()._report_motion(now)
        header = _header(now, "base_link")
        bumps = [HazardDetection(header=header, type=HazardDetection.BUMP)] * (self.body.clearance(self.others) <= 0)
        self._hazards.publish(HazardDetectionVector(header=header, detections=bumps))

    def _report_state(self, now: float) -> None:
        super()._report_state(now)
        header = _header(now, "base_link")
        self._dock_status.publish(DockStatus(header=header, is_docked=self.body.is_docked))
        self._stop_status.publish(StopStatus(header=header, is_stopped=not self.body.is_moving))
        self._wheel_status.publish(WheelStatus(header=header, wheels_enabled=True))


class Nav2Base(Base):
    """A base under Nav2: it takes Twist, from its docking server too, and reports its battery in per cent."""

    def __init__(self, name: str, body: Body, others: Sequence[Body]) -> None:
        super().__init__(name, body, others, (0.1, 0.0, 0.0), 10)
        self.docking = Nav2Docking(rclpy.create_node("docking_server", namespace=name), body)
        self.node.create_subscription(Twist, "cmd_vel", self._on_command, 10)

    def _on_command(self, message: Any) -> None:
        self.commands += 1
        self.body.command = message.linear.x, message.angular.z

    def _battery_level(self) -> float:
        return 100 * self.body.charge


def _header(seconds: float, frame: str) -> Any:
    return Header(stamp=Time(sec=int(seconds), nanosec=int(seconds % 1 * 1e9)), frame_id=frame)


def _place(position: Any, rotation: Any, pose: Pose) -> None:
    position.x, position.y, rotation.z, rotation.w = pose[0], pose[1], math.sin(pose[2] / 2), math.cos(pose[2] / 2)


def _transform(seconds: float, parent: str, child: str, pose: Pose, height: float = 0.0) -> Any:
    message = TransformStamped(header=_header(seconds, parent), child_frame_id=child)
    _place(message.transform.translation, message.transform.rotation, pose)
    message.transform.translation.z = height
    return TFMessage(transforms=[message])
