"""`RangeSensor`, which turns one laser's or one 3D LiDAR's messages into obstacle points and blind sectors."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mapping import se3
from mapping.drop_offs import DropDetector
from mapping.drop_offs.range_image import RangeImager
from mapping.footprint import Footprint, footprint_of, inside
from mapping.formats import ros_messages as messages
from mapping.ground_removal import nearest_obstacles
from mapping.kernels import Floats, Mask
from mapping.live.cloud import Cloud
from patrold.drivers import Problem
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.sensing.odometry import OdometryHistory, Sample
from patrold.drivers.ros2.sensing.transforms import TransformTree, frame_name
from planners.motion.blind_sectors import blind_sectors
from planners.settings import RobotSettings

_MOST_POINTS = 20_000
_ENCLOSED = 0.5
"""A laser is among walls if this share of its rays has an echo."""
_LOWEST = 0.05
"""A cloud whose frame is lower than this above the floor is no longer in its sensor's frame, m."""


class Scan(NamedTuple):
    points: Floats
    """Obstacle points in the odometry frame, so that they stay in place while the robot moves on."""
    drops: Floats
    """The edges of drops, in the same frame."""
    reach: float
    at: float
    origin: Floats
    """The sensor's position in the robot's frame."""
    field_of_view: float
    """The widest angle centred straight ahead that the sensor covers, rad."""
    bearings: Floats
    unusable: Mask
    """Which of the rays at `bearings` are invalid, or end on the robot itself."""
    in_view: Mask


class RangeSensor:
    def __init__(
        self, options: Ros2Options, robot: RobotSettings, tree: TransformTree, odometry: OdometryHistory
    ) -> None:
        self.scan: Scan | None = None
        self.cloud: Cloud | None = None
        self.frame = ""
        self.mounting: Floats | None = None
        """The sensor's pose in the robot's frame, whose origin is on the floor."""
        self.lag = 0.0
        """How much older than the odometry the last message was when it came, s."""
        self.problem: Problem | None = None
        self._options, self._robot, self._tree, self._odometry = options, robot, tree, odometry
        self._from_floor = se3.planar(0, 0, options.base_height, 0)
        rotation = Rotation.from_euler("xyz", options.sensor_rotation, degrees=True)
        self._configured = se3.from_parts(np.array(options.sensor_position), rotation)
        self._own_body = _own_body(robot, options.blind_radius)
        self._imager: tuple[Floats, RangeImager] | None = None
        self._drops = DropDetector(robot, robot.max_speed, robot.max_acceleration, options.sensor_range)
        self._stamp, self._was_enclosed = math.nan, False

    @property
    def turn_against_tf(self) -> float:
        """The angle between the mounting in use and the one that tf gives, rad; 0 if tf gives none."""
        stated = self._tree.lookup(self._options.base_frame, self.frame) if self.frame else None
        is_comparable = stated is not None and self.mounting is not None and self.frame != self._options.base_frame
        return se3.difference(stated, self.mounting)[1] if is_comparable else 0.0  # type: ignore[arg-type]

    def on_laser(self, message: Any, now: float) -> None:
        directions, ranges = messages.laser_rays(message)
        if (placed := self._place(message, now)) is None:
            return
        (mounting, then), options = placed, self._options
        if options.no_echo != "inf":
            ranges[np.isnan(message.ranges) if options.no_echo == "nan" else message.ranges == 0] = np.inf
        if self._has_died(ranges):
            ranges[:] = np.nan
        directions, reach = directions @ mounting[:3, :3].T, float(min(options.sensor_range, message.range_max))
        points = directions * np.minimum(ranges, 2 * reach)[:, None] + mounting[:3, 3]
        unusable = np.isnan(ranges) | inside(self._own_body, points, 0.0)
        points = points[~unusable & np.isfinite(ranges) & (np.hypot(points[:, 0], points[:, 1]) < reach)] * (1, 1, 0)
        self.scan = Scan(
            points=se3.apply(then.pose, points),
            drops=points[:0],
            reach=reach,
            at=then.at,
            origin=mounting[:3, 3],
            field_of_view=messages.laser_field_of_view(message, mounting),
            bearings=np.arctan2(directions[:, 1], directions[:, 0]),
            unusable=unusable,
            in_view=np.ones_like(unusable),
        )

    def on_cloud(self, message: Any, now: float) -> None:
        points, options, robot = messages.cloud_points(message), self._options, self._robot
        if not len(points):
            raise ValueError("the cloud is empty, which shows a blind sensor and not a free way")
        if (placed := self._place(message, now)) is None:
            return
        (mounting, then), reach = placed, options.sensor_range
        points, origin, view = se3.apply(mounting, points), mounting[:3, 3], math.radians(options.cloud_field_of_view)
        if self._imager is None or not np.allclose(self._imager[0], mounting, atol=1e-3):
            self._imager = mounting, RangeImager(mounting, view)
        on_body = inside(self._own_body, points, 0.0)
        image, points = self._imager[1].image(points, on_body), points[~on_body]
        found = nearest_obstacles(points, robot.radius, robot.height, robot.max_step, robot.max_slope, reach)
        drops = self._drops.update(image, then.pose) if options.detect_drops and origin[2] > _LOWEST else found[:0]
        found, drops = se3.apply(then.pose, found), se3.apply(then.pose, drops)
        self.scan = Scan(found, drops, reach, then.at, origin, view, image.bearings, image.covered, image.in_view)
        sample = points[:: 1 + len(points) // _MOST_POINTS]
        self.cloud = Cloud(sample, origin, then.pose, then.at, view, len(drops))

    def _has_died(self, ranges: Floats) -> bool:
        """Some lasers go on publishing when they have failed, with no echo at all.

        That is also what an open field looks like, but no robot gets there from among walls between two scans.
        """
        if (echoes := np.isfinite(ranges) & (ranges > self._own_body.radius)).any():
            self._was_enclosed = bool(echoes.mean() > _ENCLOSED)
        return self._was_enclosed and not np.isfinite(ranges).any()

    def _place(self, message: Any, now: float) -> tuple[Floats, Sample] | None:
        """Return the sensor's mounting and the robot's odometry at a message's stamp, or `None` to skip the message.

        A repeated stamp is skipped, so a frozen sensor goes stale. A late message is dated by the odometry of its time.
        """
        stamp, options, latest = messages.stamp_of(message), self._options, self._odometry.latest
        self.frame, mounting = frame_name(message.header.frame_id), self._configured
        if options.mounts_by_tf:
            if (found := self._tree.lookup(options.base_frame, self.frame, stamp)) is None:
                self.problem = Problem(
                    f"tf does not link its frame {self.frame!r} to the base's frame {options.base_frame!r}",
                    "start robot_state_publisher, correct driver.base_frame or driver.tf_topic, or give "
                    "driver.sensor_position and driver.sensor_rotation",
                )
                return None
            mounting = found
        self.problem, self.mounting = None, self._from_floor @ mounting
        if latest is None:
            return None
        if stamp == self._stamp:
            self.problem = Problem("its stamps do not advance", "restart the sensor's driver")
            return None
        self._stamp, self.lag, then = stamp, latest.stamp - stamp, self._odometry.at(stamp)
        return self.mounting, then._replace(at=now) if then.at == latest.at else then


def load_kernels(options: Ros2Options, robot: RobotSettings) -> None:
    """Compile the Numba kernels, or load them from the cache, before the first scan arrives."""
    blind_sectors(np.zeros(1), inside(footprint_of(robot), np.zeros((1, 3)), 0.0))
    if options.clouds:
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
