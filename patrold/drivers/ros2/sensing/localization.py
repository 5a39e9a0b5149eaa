"""`Localization`, which places the odometry in the map by a localizer's fixes, and refuses those that are unsound."""

import math
from typing import Any

import numpy as np

from mapping import se3
from mapping.formats import ros_messages as messages
from mapping.kernels import Floats
from patrold.drivers import Problem
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.sensing.odometry import OdometryHistory, Sample
from patrold.drivers.ros2.sensing.transforms import frame_name

_OLDEST, _FURTHEST_AHEAD = 5.0, 15.0
"""The limits of a fix's age, s. A localizer dates its transform ahead, by a tolerance that some robots set high."""
_AGREES = 0.4
"""Two poses agree if their distance in metres and their angle in radians add up to less than this."""
_HEADING_SIGMA = math.radians(45)
RELOCALIZE = "give the localizer the robot's pose, such as with 2D Pose Estimate in RViz"
SAME_CLOCK = "give all nodes the same use_sim_time, and synchronize the robot's computers"


def is_odometry_frame(frame: str) -> bool:
    """Whether a frame's name says that it drifts and starts at zero wherever the robot is switched on (REP 105)."""
    return frame.rpartition("/")[2] in ("odom", "odom_combined")


class Localization:
    def __init__(self, options: Ros2Options, odometry: OdometryHistory) -> None:
        self.correction: Floats | None = None
        """The transform from the frame of the odometry history to the map."""
        self.sigma: tuple[float, float] | None = None
        self.refusal: Problem | None = None
        """What was wrong with the last fix, if it was not used."""
        self._options, self._odometry = options, odometry
        self.uncertainty: Problem | None = None
        self._fixed_after = 0.0
        self._map_frame = options.map_frame if options.tf or "map_frame" in options.model_fields_set else None
        self._reset_at: float | None = None
        """When the odometry was reset, until the localizer has found the robot again."""
        self._given: Floats | None = None
        """The correction that follows from a pose that a person has given to the localizer since then."""
        self.is_old = False
        """Whether the correction is the localizer's last word from a while ago, and not a fresh fix."""

    def doubt(self) -> Problem | None:
        """Return why the pose cannot be trusted although there has been a fix."""
        latest, limit = self._odometry.latest, self._options.max_dead_reckoning
        if self._reset_at is not None:
            cure = f"{RELOCALIZE}; if it has the right pose already, restart the daemon"
            return Problem("the odometry was reset, and the localizer has not found the robot since", cure)
        if self.uncertainty is None and latest and latest.travelled - self._fixed_after > limit:
            cause, cure = self.refusal or Problem("", "see whether the localizer still runs and gets scans")
            return Problem(f"no fix for {limit:g} m of driving{': ' * bool(cause)}{cause}", cure)
        return self.uncertainty

    def on_reset(self, now: float) -> None:
        if self.correction is not None:
            self._reset_at, self._given = now, None

    def on_initial_pose(self, pose: Floats, latest: Sample) -> None:
        self._given = pose @ se3.inverse(latest.pose)

    def on_pose(self, message: Any, pose: Floats, latest: Sample, *, is_latched: bool) -> None:
        """Take the fix of a pose message.

        A latched fix is the last word of a localizer that still runs. Its age does not count against it, because a
        localizer such as AMCL says nothing new until the robot moves.
        """
        stamp = messages.stamp_of(message) or latest.stamp
        is_standing = is_latched and latest.stamp - stamp > _OLDEST
        if is_standing and self.correction is not None:
            return
        self.refusal = self.wrong_frame(message) or (None if is_standing else _untimely(latest.stamp - stamp))
        if self.refusal is None and self.weigh(message):
            then = latest if is_standing else self._odometry.at(stamp)
            self._adopt(pose @ se3.inverse(then.pose), then, latest)
            self.is_old = is_standing

    def on_transform(self, odometry_in_map: Floats, stamp: float, latest: Sample) -> None:
        """Take the localizer's latest transform. It applies at once, however far ahead it is dated."""
        stamp = latest.stamp if stamp == math.inf else stamp
        self.refusal = _untimely(latest.stamp - stamp)
        if self.refusal is None or (self.correction is None and latest.stamp - stamp > 0):
            self._adopt(odometry_in_map @ se3.inverse(self._odometry.bridge), self._odometry.at(stamp), latest)
            self.is_old = self.refusal is not None

    def wrong_frame(self, message: Any) -> Problem | None:
        """A configuration that names no frames keeps the first one that it hears, unless that is the odometry's."""
        if not (frame := frame_name(message.header.frame_id)):
            return None
        if self._map_frame is None and not is_odometry_frame(frame) and frame != self._options.base_frame:
            self._map_frame = frame
        if frame == self._map_frame:
            return None
        return Problem(
            f"the fix is in the frame {frame!r}, not in {self._map_frame or self._options.map_frame!r}",
            "set driver.map_frame to the frame of the site's map, and name a localizer's topic in driver.pose_topic",
        )

    def weigh(self, message: Any) -> bool:
        """Note a pose's covariance, and return whether the localizer is sure enough of it."""
        self.sigma, limit, self.uncertainty = messages.sigma_of(message), self._options.max_pose_sigma, None
        position, heading = self.sigma or (0.0, 0.0)
        if not np.isfinite(np.take(getattr(message.pose, "covariance", np.zeros(36)), (0, 7, 35))).all():
            position = math.inf
        if position > limit or heading > _HEADING_SIGMA:
            self.uncertainty = Problem(
                f"the localizer is unsure of the pose by {position:.1f} m and {math.degrees(heading):.0f} degrees; "
                f"at most {limit:g} m and {math.degrees(_HEADING_SIGMA):.0f} degrees are allowed",
                RELOCALIZE,
            )
        return self.uncertainty is None

    def _adopt(self, correction: Floats, then: Sample, latest: Sample) -> None:
        """A localizer takes a reset for motion. Its fixes then count only where the robot was, or was said to be."""
        if self._reset_at is not None:
            expected = (each @ latest.pose for each in (self.correction, self._given) if each is not None)
            error = min(sum(se3.difference(correction @ latest.pose, pose)) for pose in expected)
            if then.at < self._reset_at or error > _AGREES:
                return
        self.correction, self._fixed_after, self._reset_at = correction, then.travelled, None


def _untimely(age: float) -> Problem | None:
    if age > _OLDEST:
        return Problem(f"the fix is {age:.0f} s older than the odometry", SAME_CLOCK)
    return Problem(f"the fix is dated {-age:.0f} s after the odometry", SAME_CLOCK) if -age > _FURTHEST_AHEAD else None
