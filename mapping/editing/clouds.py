"""Moves points to and from Open3D, and finds which way is up in a cloud."""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mapping.extras import library
from mapping.kernels import Floats

_STEEPEST_TILT = math.radians(35)
_PLANES = 8
_SAME_AS_THE_FLOOR = math.radians(1.0)


def open3d() -> Any:
    return library("open3d", "editing a map")


def as_open3d(points: Floats) -> Any:
    return open3d().geometry.PointCloud(open3d().utility.Vector3dVector(np.ascontiguousarray(points)))


def thinned(points: Floats, voxel: float) -> Floats:
    """Return the mean of the points in each voxel, in an order that is the same on every run."""
    means = np.asarray(as_open3d(points).voxel_down_sample(voxel).points)
    return np.asarray(means[np.lexsort(means.T)])


def with_normals(points: Floats, voxel: float) -> Any:
    cloud = as_open3d(thinned(points, voxel))
    cloud.estimate_normals(open3d().geometry.KDTreeSearchParamKNN(16))
    return cloud


def levelling(points: Floats, resolution: float) -> Floats:
    """Return the rotation that makes the walls upright, or the floor level if there are too few walls.

    The walls come first, since a site may really lie on a slope.
    """
    cloud = with_normals(points - points[0], voxel := max(0.2, resolution))
    normals, floor = np.asarray(cloud.normals), _floor_normal(cloud, voxel)
    up = floor
    for tolerance in (0.3, 0.2, 0.15, 0.1, 0.1, 0.1):
        walls = normals[np.abs(normals @ up) < tolerance]
        if len(walls) < 0.05 * len(normals):
            break
        # The floor decides only about an axis that the walls leave free, as those of a corridor do.
        spread = walls.T @ walls / len(walls)
        is_free = np.linalg.eigvalsh(spread)[1] < 0.05
        up = np.linalg.eigh(spread - 0.2 * is_free * np.outer(floor, floor))[1][:, 0]
        up *= np.sign(up[2])
    up = floor if up @ floor > math.cos(_SAME_AS_THE_FLOOR) else up
    return np.asarray(Rotation.align_vectors([(0, 0, 1)], [up])[0].as_matrix())


def _floor_normal(cloud: Any, voxel: float) -> Floats:
    """Return the normal of the largest plane that is roughly level, found by RANSAC."""
    open3d().utility.random.seed(0)
    cloud = cloud.select_by_index(np.flatnonzero(np.abs(np.asarray(cloud.normals)[:, 2]) > math.cos(_STEEPEST_TILT)))
    for _ in range(_PLANES):
        if len(cloud.points) < 10:
            break
        plane, inliers = cloud.segment_plane(voxel / 2, 3, 1000)
        if abs(plane[2]) > math.cos(_STEEPEST_TILT):
            return np.asarray(plane[:3] * np.sign(plane[2]))
        cloud = cloud.select_by_index(inliers, invert=True)
    return np.array([0.0, 0.0, 1.0])
