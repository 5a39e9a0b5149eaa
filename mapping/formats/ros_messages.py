"""Converts ROS messages to arrays. The functions raise `ValueError` for an invalid message."""

import math
from typing import Any

import numpy as np

from mapping.kernels import Floats

_FIELD_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}


def stamp_of(message: Any) -> float:
    return float(message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec)


def pose_of(message: Any) -> Floats:
    """Return the 4x4 pose in an Odometry, a PoseStamped or a PoseWithCovarianceStamped."""
    pose = getattr(message.pose, "pose", message.pose)
    return matrix_of(pose.position, pose.orientation)


def matrix_of(p: Any, q: Any) -> Floats:
    """Return the 4x4 matrix of a translation `p` and a quaternion `q`."""
    if not (abs(math.hypot(q.x, q.y, q.z, q.w) - 1) < 0.01 and math.hypot(p.x, p.y, p.z) < 1e8):
        raise ValueError("the pose is not finite, or its quaternion is not of unit length")
    # The quaternion is converted by hand. Odometry arrives many times a second, and SciPy would dominate its cost.
    x, y, z, w, s = q.x, q.y, q.z, q.w, 2 / (q.x**2 + q.y**2 + q.z**2 + q.w**2)
    return np.array(
        [
            (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), p.x),
            (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), p.y),
            (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), p.z),
            (0.0, 0.0, 0.0, 1.0),
        ]
    )


def imu_vectors(imu: Any, mounting: Floats) -> tuple[Floats, Floats]:
    """The turn rates and the acceleration, in the base's frame."""
    rates, acceleration = (mounting[:3, :3] @ (v.x, v.y, v.z) for v in (imu.angular_velocity, imu.linear_acceleration))
    return rates, acceleration


def cloud_points(cloud: Any) -> Floats:
    """Return the valid points of a PointCloud2. Sensors report a ray that hit nothing as NaN or as zeros."""
    fields, order = {field.name.lower(): field for field in cloud.fields}, ">" if cloud.is_bigendian else "<"
    shape, strides = (cloud.height, cloud.width), (cloud.row_step, cloud.point_step)
    try:
        if cloud.height * cloud.width * 3 > len(cloud.data):
            raise TypeError
        columns = [
            np.ndarray(shape, order + _FIELD_TYPES[fields[axis].datatype], cloud.data, fields[axis].offset, strides)
            for axis in "xyz"
        ]
    except (KeyError, TypeError, ValueError):
        raise ValueError("the cloud has no x, y and z, or fewer bytes than it says") from None
    points = np.stack(columns, axis=-1, dtype=np.float64).reshape(-1, 3)
    return np.asarray(points[np.isfinite(points).all(axis=1) & points.any(axis=1)])


def laser_rays(scan: Any) -> tuple[Floats, Floats]:
    """Return a LaserScan's directions, (n, 3), and its ranges: inf where a ray hit nothing, NaN where it is unusable.

    Following REP 117, -inf means too close to measure, and NaN or a range below the minimum is a failed measurement.
    """
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    if not len(angles) or not np.isfinite(angles).all():
        raise ValueError("the scan has no rays, or angles that are not finite")
    ranges = np.where(scan.ranges >= scan.range_max, np.inf, scan.ranges).astype(np.float64)
    ranges[~(ranges >= max(scan.range_min, 1e-3))] = np.nan
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))]), ranges


def sigma_of(message: Any) -> tuple[float, float] | None:
    """Return a pose's standard deviations of position (in the worst direction) and of heading.

    Return `None` if the message has no usable covariance.
    """
    covariance = getattr(message.pose, "covariance", None)
    if covariance is None:
        return None
    xx, xy, yy, heading = (float(covariance[k]) for k in (0, 1, 7, 35))
    position = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
    return (math.sqrt(position), math.sqrt(heading)) if 0 < position < math.inf and 0 <= heading < math.inf else None


def laser_field_of_view(scan: Any, mounting: Floats) -> float:
    """The widest angle centred on the robot's heading that the scan covers."""
    half = abs(scan.angle_increment) * len(scan.ranges) / 2
    middle = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1) / 2
    x, y, _ = mounting[:3, :3] @ (math.cos(middle), math.sin(middle), 0)
    return math.tau if half > 0.97 * math.pi else max(0.0, float(2 * (half - abs(math.atan2(y, x)))))
