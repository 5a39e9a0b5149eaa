"""Combines poses, scans and other ROS messages, which arrive at different rates, into one `Reading`.

This module does no I/O and takes no lock.
"""

import math
from bisect import bisect_left
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mapping import se3
from mapping.drop_offs import DropDetector
from mapping.drop_offs.range_image import RangeImager
from mapping.footprint import Footprint, footprint_of, inside
from mapping.formats import ros_messages as messages
from mapping.ground_removal import nearest_obstacles
from mapping.kernels import Floats
from mapping.live.cloud import Cloud
from mapping.slam.ekf import WheelImuOdometry
from patrold.drivers.ros2.options import Ros2Options
from planners import Pose, Reading
from planners.motion.blind_sectors import Sectors, blind_sectors
from planners.motion.reading_checks import MAX_READING_AGE
from planners.settings import RobotSettings

_BATTERY_AGE, _DOCKED_AGE = 120.0, 5.0
"""How long a battery report and a docked report stay valid, s."""
_HISTORY = 400
_MOST_POINTS = 20_000


class _OdometrySample(NamedTuple):
    """One sample of the odometry history."""

    stamp: float
    """The time on the sender's clock. Stamps are only compared with each other, never with this machine's clock."""
    pose: Floats
    travelled: float
    at: float
    """When the message arrived, on this machine's monotonic clock."""


class _Scan(NamedTuple):
    points: Floats
    """Obstacle points in the odometry frame, so that they stay in place while the robot moves on."""
    field_of_view: float
    reach: float
    at: float
    blind: Sectors


class Fusion:
    """Keeps the latest data from each sensor, and builds a `Reading` from them on request.

    A pose or scan with the same stamp as the previous one is ignored, so a frozen source goes stale even if it keeps
    publishing.
    """

    def __init__(self, options: Ros2Options, robot: RobotSettings) -> None:
        self._options, self._robot = options, robot
        self._to_floor = se3.planar(0, 0, -options.base_height, 0)
        rotation = Rotation.from_euler("xyz", options.sensor_rotation, degrees=True)
        self._mounting = np.linalg.inv(self._to_floor) @ se3.from_parts(np.array(options.sensor_position), rotation)
        self._own_body = _own_body(robot, options.blind_radius)
        self._imager = RangeImager(self._mounting, math.radians(options.cloud_field_of_view))
        self._drops = DropDetector(robot, robot.max_speed, robot.max_acceleration, options.sensor_range)
        self._history: deque[_OdometrySample] = deque(maxlen=_HISTORY)
        self._uses_fixes = bool(options.odometry_topic and options.pose_topic)
        self._correction: Floats | None = None if self._uses_fixes else np.eye(4)
        """The transform from the odometry frame to the map frame."""
        self._fixed_after = 0.0
        self._sigma: tuple[float, float] | None = None
        self._scan: _Scan | None = None
        self._cloud: Cloud | None = None
        self._ekf = WheelImuOdometry() if options.imu_topic else None
        self._wheels_at = -math.inf
        self._battery: float | None = None
        self._docked: bool | None = False if options.dock_topic else None
        self._battery_at = self._docked_at = -math.inf
        self._stamps: dict[str, float] = {}

    @property
    def wants_a_fix(self) -> bool:
        return self._correction is None and bool(self._history)

    def on_odometry(self, message: Any, now: float) -> None:
        if self._ekf is None:
            self._moved(message, messages.pose_of(message), now)
        elif self._has_new_stamp("wheels", message):
            self._ekf.on_wheels(message.twist.twist.linear.x, message.twist.twist.angular.z)
            self._wheels_at = now

    def on_imu(self, message: Any, now: float) -> None:
        if self._ekf and now - self._wheels_at < MAX_READING_AGE:
            mounting = se3.from_parts(np.zeros(3), Rotation.from_euler("xyz", self._options.imu_rotation, degrees=True))
            self._ekf.on_imu(messages.stamp_of(message), *messages.imu_vectors(message, mounting))
            self._moved(message, self._ekf.pose, now)

    def _moved(self, message: Any, base: Floats, now: float) -> None:
        pose = base @ self._to_floor
        if self._has_new_stamp("odometry", message):
            last = self._history[-1] if self._history else _OdometrySample(0, pose, 0, 0)
            if messages.stamp_of(message) < last.stamp:
                self._history.clear()  # the sender's clock was set back
            travelled = last.travelled + math.dist(pose[:3, 3], last.pose[:3, 3])
            self._history.append(_OdometrySample(messages.stamp_of(message), pose, travelled, now))

    def on_pose(self, message: Any, now: float) -> None:
        if not self._uses_fixes:
            self.on_odometry(message, now)
            self._sigma = messages.sigma_of(message)
        elif self._history and self._has_new_stamp("pose", message):
            then = self._moment(message)
            self._correction = messages.pose_of(message) @ self._to_floor @ np.linalg.inv(then.pose)
            self._fixed_after, self._sigma = then.travelled, messages.sigma_of(message)

    def on_cloud(self, message: Any, now: float) -> None:
        points, robot, reach = messages.cloud_points(message), self._robot, self._options.sensor_range
        if not len(points):
            raise ValueError("the cloud is empty, which shows a blind sensor and not a free way")
        if not self._is_new_scan(message):
            return
        points, then = se3.apply(self._mounting, points), self._moment(message)
        on_body = inside(self._own_body, points, 0.0)
        image, points = self._imager.image(points, on_body), points[~on_body]
        found = nearest_obstacles(points, robot.radius, robot.height, robot.max_step, robot.max_slope, reach)
        drops = self._drops.update(image, then.pose) if self._options.detect_drops else found[:0]
        field_of_view, blind = (
            math.radians(self._options.cloud_field_of_view),
            blind_sectors(image.bearings, image.covered),
        )
        scan = self._keep(then, np.concatenate([found, drops]), field_of_view, reach, now, blind)
        sample = points[:: 1 + len(points) // _MOST_POINTS]
        self._cloud = Cloud(sample, self._mounting[:3, 3], then.pose, scan.at, field_of_view, len(drops))

    def on_laser(self, message: Any, now: float) -> None:
        directions, ranges = messages.laser_rays(message)
        if self._options.no_echo != "inf":
            ranges[np.isnan(message.ranges) if self._options.no_echo == "nan" else message.ranges == 0] = np.inf
        directions, reach = directions @ self._mounting[:3, :3].T, min(self._options.sensor_range, message.range_max)
        points = directions * np.minimum(ranges, 2 * reach)[:, None] + self._mounting[:3, 3]
        unusable = np.isnan(ranges) | inside(self._own_body, points, 0.0)
        blind = blind_sectors(np.arctan2(directions[:, 1], directions[:, 0]), unusable)
        points = points[~unusable & np.isfinite(ranges) & (np.hypot(points[:, 0], points[:, 1]) < reach)] * (1, 1, 0)
        field_of_view = messages.laser_field_of_view(message, self._mounting)
        if not field_of_view >= math.pi / 3:
            raise ValueError("the scan does not cover the way ahead; check sensor_rotation")
        if self._is_new_scan(message):
            self._keep(self._moment(message), points, field_of_view, reach, now, blind)

    def on_battery(self, message: Any, now: float) -> None:
        self._battery_at = now
        self._battery = float(message.percentage) if 0 <= message.percentage <= 1 else None

    def on_docked(self, message: Any, now: float) -> None:
        self._docked, self._docked_at = bool(message.data), now

    def reading(self) -> Reading | None:
        scan = self._scan
        if scan is None or self._correction is None:
            return None
        latest = self._history[-1]
        pose = self._correction @ latest.pose
        yaw, offsets = (
            math.atan2(pose[1, 0], pose[0, 0]),
            (scan.points - latest.pose[:3, 3]) @ self._correction[:3, :3].T,
        )
        cos, sin = math.cos(yaw), math.sin(yaw)
        is_lost = self._uses_fixes and latest.travelled - self._fixed_after > self._options.max_dead_reckoning
        may_be_docked = self._options.dock_topic and latest.at - self._docked_at > _DOCKED_AGE
        return Reading(
            pose=_planar(pose),
            pose_at=latest.at - 2 * MAX_READING_AGE * is_lost,
            scan=offsets @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]),
            scan_at=scan.at,
            sensor_range=scan.reach,
            field_of_view=scan.field_of_view,
            tilt=math.acos(min(1.0, max(-1.0, pose[2, 2]))),
            battery=self._battery if latest.at - self._battery_at < _BATTERY_AGE else None,
            doubt="the base does not say whether it is docked" if may_be_docked else "",
            docked=self._docked,
            odometry=None if self._uses_fixes else pose,
            cloud=self._cloud,
            odometry_pose=_planar(latest.pose) if self._uses_fixes else None,
            pose_sigma=self._sigma,
            sensor_position=self._options.sensor_position[:2],
            blind=scan.blind,
        )

    def _is_new_scan(self, message: Any) -> bool:
        return bool(self._history) and self._has_new_stamp("scan", message)

    def _keep(
        self, then: _OdometrySample, points: Floats, field_of_view: float, reach: float, now: float, blind: Sectors
    ) -> _Scan:
        # A scan that arrived late is dated by the odometry sample that was taken at the same time.
        at = now if then is self._history[-1] else then.at
        self._scan = _Scan(se3.apply(then.pose, points), field_of_view, float(reach), at, blind)
        return self._scan

    def _moment(self, message: Any) -> _OdometrySample:
        """Return the odometry sample closest to a message's stamp.

        If none is within 60 s, the sender evidently uses a different clock, and the latest sample is returned.
        """
        stamp, history = messages.stamp_of(message), list(self._history)
        after = bisect_left(history, stamp, key=lambda moment: moment.stamp)
        closest = min(history[max(0, after - 1) : after + 1], key=lambda moment: abs(moment.stamp - stamp))
        return closest if abs(closest.stamp - stamp) < 60 else history[-1]

    def _has_new_stamp(self, source: str, message: Any) -> bool:
        stamp, before = messages.stamp_of(message), self._stamps.get(source)
        self._stamps[source] = stamp
        return stamp != before


def load_kernels(options: Ros2Options, robot: RobotSettings) -> None:
    """Compile the Numba kernels, or load them from the cache, before the first scan arrives."""
    blind_sectors(np.zeros(1), inside(footprint_of(robot), np.zeros((1, 3)), 0.0))
    if options.cloud_topic:
        floor = np.mgrid[-2:2:0.04, -2:2:0.04, :1].reshape(3, -1).T
        floor = floor[floor[:, 0] < 1]
        nearest_obstacles(floor, 1.0, 1.0, 1.0, 1.0, 1.0)
        image = RangeImager(se3.planar(0, 0, 0.5, 0), math.tau).image(floor, np.zeros(len(floor), np.bool_))
        DropDetector(robot, 1.0, 1.0, 3.0).update(image, np.eye(4))


def _own_body(robot: RobotSettings, blind_radius: float | None) -> Footprint:
    """Return the area in which a sensor return comes from the robot itself, or from something covering the sensor."""
    body = footprint_of(robot)
    if blind_radius is None and not body.is_round:
        return body
    return body._replace(sides=body.sides[:0], radius=0.8 * robot.radius if blind_radius is None else blind_radius)


def _planar(pose: Floats) -> Pose:
    return Pose(float(pose[0, 3]), float(pose[1, 3]), float(pose[2, 3]), math.atan2(pose[1, 0], pose[0, 0]))
