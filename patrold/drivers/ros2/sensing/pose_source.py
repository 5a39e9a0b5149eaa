"""`PoseSource`, which follows the robot's odometry and its pose in the map, by tf or by topics as configured."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mapping import se3
from mapping.formats import ros_messages as messages
from mapping.kernels import Floats
from mapping.slam.ekf import WheelImuOdometry
from patrold.drivers import Problem
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.sensing.localization import Localization, is_odometry_frame
from patrold.drivers.ros2.sensing.odometry import Jumps, OdometryHistory
from patrold.drivers.ros2.sensing.transforms import TransformTree, frame_name
from planners.motion.reading_checks import MAX_READING_AGE

USE_A_LOCALIZER = "run a localizer such as AMCL and set driver.tf = true, or switch perception on"


class PoseSource:
    def __init__(self, options: Ros2Options, tree: TransformTree, *, daemon_localizes: bool) -> None:
        self.odometry = OdometryHistory()
        self.localization = Localization(options, self.odometry)
        self.follows_tf = options.tf and not (options.pose_topic or daemon_localizes)
        self.uses_fixes = self.follows_tf or bool(options.odometry_topic and options.pose_topic)
        """Whether a localizer corrects the odometry. If not, the one source of poses is taken as it is."""
        self._options, self._tree, self._daemon_localizes = options, tree, daemon_localizes
        self._to_floor = se3.planar(0, 0, -options.base_height, 0)
        self._ekf = WheelImuOdometry() if options.imu_topic and not self.follows_tf else None
        self._wheels_stamp, self._wheels_at = math.nan, -math.inf
        self._transform_stamp: float | None = None
        self._has_tf_odometry = self._was_reset = False
        self._early_fix: Callable[[], None] | None = None
        """Takes a fix that came before any odometry. A latched one would not come again."""

    @property
    def correction(self) -> Floats | None:
        return self.localization.correction if self.uses_fixes else np.eye(4)

    @property
    def mistakes_odometry_for_map(self) -> bool:
        is_used_as_map = not (self.uses_fixes or self._daemon_localizes)
        return (
            is_used_as_map and is_odometry_frame(self.odometry.frame) and self.odometry.frame != self._options.map_frame
        )

    def doubt(self, *, is_docked: bool) -> Problem | None:
        """Under tf an old fix serves only to leave the dock. A working localizer sends a transform with each scan."""
        if self.follows_tf and self.localization.is_old and not is_docked:
            return self.localization.refusal or Problem(
                f"the localizer has a pose from a while ago, but sends no transform from {self._options.map_frame!r}",
                "see whether it is active and gets scans, and whether its clock agrees with theirs",
            )
        if self.mistakes_odometry_for_map and self._was_reset:
            return Problem("the odometry was reset, and there is no localizer to find the robot", USE_A_LOCALIZER)
        if self.mistakes_odometry_for_map and self._options.tf:
            return Problem(f"the only pose is in the frame {self.odometry.frame!r}, not in the map", USE_A_LOCALIZER)
        return self.localization.doubt() if self.uses_fixes else self.localization.uncertainty

    def on_transforms(self, now: float) -> None:
        """Call it whenever the tree has changed."""
        options, tree = self._options, self._tree
        if not self.follows_tf:
            return
        if parents := tree.moving_parents(options.base_frame):
            frame = options.odom_frame if options.odom_frame in tree.ancestors(options.base_frame) else parents[0]
            stamp, latest = tree.latest_stamp(frame, options.base_frame), self.odometry.latest
            if stamp is not None and stamp < math.inf and not (latest and latest.stamp == stamp):
                self._has_tf_odometry = True
                if (pose := tree.lookup(frame, options.base_frame, stamp)) is not None:
                    self._moved(frame, stamp, pose, now)
        self._follow_the_localizer()

    def on_odometry(self, message: Any, now: float) -> None:
        stamp, frame = messages.stamp_of(message), frame_name(message.header.frame_id)
        if self.follows_tf:
            if frame == self._options.map_frame and not self._has_tf_odometry:  # a robot may do without tf
                self._moved(frame, stamp, messages.pose_of(message), now)
                self._follow_the_localizer()
        elif self._ekf is None:
            self._moved(frame, stamp, messages.pose_of(message), now)
        elif stamp != self._wheels_stamp:
            self._ekf.on_wheels(message.twist.twist.linear.x, message.twist.twist.angular.z)
            self._wheels_stamp, self._wheels_at = stamp, now

    def on_imu(self, message: Any, now: float) -> None:
        options = self._options
        if self._ekf and now - self._wheels_at < MAX_READING_AGE:
            mounting = None
            if options.tf and "imu_rotation" not in options.model_fields_set:
                mounting = self._tree.lookup(options.base_frame, frame_name(message.header.frame_id))
            if mounting is None:
                mounting = se3.from_parts(np.zeros(3), Rotation.from_euler("xyz", options.imu_rotation, degrees=True))
            self._ekf.on_imu(messages.stamp_of(message), *messages.imu_vectors(message, mounting))
            self._moved(options.odom_frame, messages.stamp_of(message), self._ekf.pose, now)

    def on_pose(self, message: Any, now: float, is_latched: bool = False) -> None:
        """Take a message of `pose_topic`, or under tf one of `covariance_topic`.

        Under tf its pose counts only until there is a transform. AMCL sends none while the laser is off on a dock.
        """
        localization, latest, pose = self.localization, self.odometry.latest, messages.pose_of(message)
        if not self.uses_fixes:
            localization.refusal = localization.wrong_frame(message)
            if localization.refusal is None:
                localization.weigh(message)
                self._moved(self._options.map_frame, messages.stamp_of(message), pose, now)
        elif latest is None:
            self._early_fix = partial(self.on_pose, message, now, is_latched)
        elif self._transform_stamp is None:
            localization.on_pose(message, pose @ self._to_floor, latest, is_latched=is_latched)
        elif localization.wrong_frame(message) is None:
            localization.weigh(message)

    def on_initial_pose(self, message: Any, _now: float) -> None:
        if latest := self.odometry.latest:
            self.localization.on_initial_pose(messages.pose_of(message) @ self._to_floor, latest)

    def _follow_the_localizer(self) -> None:
        frames, latest = (self._options.map_frame, self.odometry.frame), self.odometry.latest
        stamp = self._tree.latest_stamp(*frames) if latest else None
        if latest and stamp is not None and (stamp != self._transform_stamp or stamp == math.inf):
            self._transform_stamp = stamp
            if (transform := self._tree.lookup(*frames)) is not None:
                self.localization.on_transform(transform, stamp, latest)

    def _moved(self, frame: str, stamp: float, base: Floats, now: float) -> None:
        self.odometry.frame, jumps = frame, Jumps.PERHAPS if self.mistakes_odometry_for_map else Jumps.OFTEN
        if self._daemon_localizes or (self.uses_fixes and frame != self._options.map_frame):
            jumps = Jumps.NEVER
        if self.odometry.add(stamp, base @ self._to_floor, now, jumps):
            self._was_reset = True
            self.localization.on_reset(now)
        take_fix, self._early_fix = self._early_fix, None
        if take_fix:
            take_fix()
