"""The data exchanged with a robot's base (poses, sensor readings, velocity commands), and frame transforms for it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Mask, Point, inlined, kernel
from mapping.live.cloud import Cloud
from mapping.terrain.surface import Surface, cell_at
from planners.motion.blind_sectors import hides_the_way

FULL_CIRCLE = math.radians(350)
"""A field of view at least this wide counts as seeing all round."""
EXACT = 0.0, 0.0
"""The `pose_sigma` of a pose that needs no correcting. Only a simulator has one."""
_LARGEST_VISIT_MARGIN = 0.12


class Pose(NamedTuple):
    """The point on the floor under the robot's centre, and its heading, in the map."""

    x: float
    y: float
    z: float
    yaw: float

    @property
    def position(self) -> Point:
        return self.x, self.y, self.z


class Twist(NamedTuple):
    speed: float
    """The forward speed, m/s."""
    turn_rate: float
    """The turn rate, positive to the left, rad/s."""


STOP = Twist(0.0, 0.0)


@dataclass(frozen=True, slots=True)
class Reading:
    """The latest pose and scan. Their times are on the daemon's monotonic clock."""

    pose: Pose
    pose_at: float
    scan: Floats
    """(n, 3) obstacles around the robot: x ahead, y to the left, and z the height of the floor under each."""
    scan_at: float
    sensor_range: float
    """In directions where the scan has no point, space counts as free up to this range, m."""
    field_of_view: float = math.tau
    """The angle that the scan covers, centred straight ahead, rad."""
    tilt: float = 0.0
    """The angle between the robot's up and the map's, rad."""
    battery: float | None = None
    """The battery level, from 0 to 1, if the base reports it."""
    doubt: str = ""
    """Why `pose` cannot be trusted; empty if it can."""
    odometry: Floats | None = None
    """For perception: `pose` in all six degrees of freedom, as a 4x4 matrix. Its frame need not be the map's."""
    cloud: Cloud | None = None
    """For perception: the latest 3D scan."""
    docked: bool | None = None
    """Whether the base is on a dock, if it reports that."""
    odometry_pose: Pose | None = None
    """The pose at `pose_at` in a frame that may drift but never jumps, such as that of wheel odometry."""
    pose_sigma: tuple[float, float] | None = None
    """The localizer's standard deviations of position and of heading, m and rad, if it reports them."""
    sensor_position: tuple[float, float] = (0.0, 0.0)
    """Where on the robot the rays start, m."""
    blind: tuple[tuple[float, float], ...] = ()
    """Sectors of the field of view whose rays are invalid or too close: each one's bearing and half-width, rad."""
    map_error: float = 0.0
    """How far scanned walls may lie from mapped ones at this pose, m. The daemon sets this; drivers do not."""
    halt: str = ""
    """Why the base must not be driven although its pose is good, such as its own emergency stop."""

    @property
    def sees_behind(self) -> bool:
        return self.field_of_view >= FULL_CIRCLE and not (self.blind and hides_the_way(self.blind, math.pi))

    @property
    def visit_margin(self) -> float:
        """How far inside the visit radius the pose must be for a visit to count despite localization error, m."""
        return min(1.5 * self.pose_sigma[0], _LARGEST_VISIT_MARGIN) if self.pose_sigma else 0.0


@inlined
def step_between(start: Pose, end: Pose) -> Pose:
    """Return the pose `end` in the frame of `start`."""
    dx, dy, cos, sin = end.x - start.x, end.y - start.y, math.cos(start.yaw), math.sin(start.yaw)
    return Pose(cos * dx + sin * dy, cos * dy - sin * dx, end.z - start.z, end.yaw - start.yaw)


@inlined
def after_step(start: Pose, step: Pose) -> Pose:
    cos, sin = math.cos(start.yaw), math.sin(start.yaw)
    x, y = start.x + cos * step.x - sin * step.y, start.y + sin * step.x + cos * step.y
    return Pose(x, y, start.z + step.z, start.yaw + step.yaw)


@kernel
def in_map(scan: Floats, pose: Pose) -> Floats:
    cos, sin, points = math.cos(pose.yaw), math.sin(pose.yaw), np.empty((len(scan), 3))
    for i in range(len(scan)):
        points[i, 0] = pose.x + cos * scan[i, 0] - sin * scan[i, 1]
        points[i, 1] = pose.y + sin * scan[i, 0] + cos * scan[i, 1]
        points[i, 2] = pose.z + scan[i, 2]
    return points


@kernel
def unmapped(surface: Surface, points: Floats, tolerance: float) -> Mask:
    """Return a mask of the points that lie where the map has free floor: teammates, people, and anything else new."""
    fresh, tolerance = np.zeros(len(points), np.bool_), max(tolerance, 0.6 * surface.grid.cell)
    for i in range(len(points)):
        cell = cell_at(surface, points[i, 0], points[i, 1], points[i, 2], 0.5)
        fresh[i] = cell >= 0 and surface.room[cell] + surface.radius > tolerance
    return fresh
