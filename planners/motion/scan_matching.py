"""Matching a planar scan to the map's walls, to correct the last centimetres of a pose."""

import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, inlined, kernel
from mapping.terrain.edges import Edges, nearest_facing
from planners.motion.reading import Pose

_MOST_POINTS = 60
_POINT_SIGMA = 0.06
"""The standard deviation of one scan point, m. It exceeds a laser's noise, since nearby points share map errors."""
_NARROWEST_KERNEL = 0.05
_ROUNDS = 10


class Match(NamedTuple):
    offset: Floats
    """What to add to the pose: x, y and yaw."""
    information: Floats
    """The (3, 3) information matrix of the offset, including the prior."""
    fit: float
    """The fraction of the scan that lies on mapped walls, from 0 to 1."""
    residual: float
    """The mean distance of those points from their walls, m."""


@kernel
def match_scan(edges: Edges, scan: Floats, pose: Pose, guess: Floats, prior: Floats, width: float) -> Match:
    """Match a scan to the map by Gauss-Newton, starting from `pose` plus the offset `guess`.

    `prior` is the information matrix of `guess`. `width` is the initial width of the robust kernel: points much further
    from a wall are ignored. The map locates a wall only to the nearest cell, so a point anywhere between the cell's
    face and its centre has no error.
    """
    stride = 1 + len(scan) // _MOST_POINTS
    offset, information, fit, residual = guess.copy(), prior.copy(), 0.0, 0.0
    gradient = np.empty(3)
    for _ in range(_ROUNDS):
        for a in range(3):
            gradient[a] = 0.0
            for b in range(3):
                information[a, b] = prior[a, b]
                gradient[a] += prior[a, b] * (offset[b] - guess[b])
        x, y, cos, sin = (
            pose.x + offset[0],
            pose.y + offset[1],
            math.cos(pose.yaw + offset[2]),
            math.sin(pose.yaw + offset[2]),
        )
        fit = residual = 0.0
        for i in range(0, len(scan), stride):
            dx, dy = cos * scan[i, 0] - sin * scan[i, 1], sin * scan[i, 0] + cos * scan[i, 1]
            k = nearest_facing(edges, (x + dx, y + dy, pose.z + scan[i, 2]), x, y)
            if k < 0 or not edges.is_wall[k]:
                continue
            error = _off_the_wall(edges, k, x + dx, y + dy)
            weight = 1 / (1 + (error / width) ** 2) ** 2
            fit, residual = fit + weight, residual + weight * abs(error)
            nx, ny = float(edges.normals[k, 2]), float(edges.normals[k, 3])
            row = 1.0 * nx, 1.0 * ny, dx * ny - dy * nx
            for a in range(3):
                gradient[a] += weight / _POINT_SIGMA**2 * row[a] * error
                for b in range(3):
                    information[a, b] += weight / _POINT_SIGMA**2 * row[a] * row[b]
        covariance, moved = inverse(information), 0.0
        for a in range(3):
            step = covariance[a, 0] * gradient[0] + covariance[a, 1] * gradient[1] + covariance[a, 2] * gradient[2]
            offset[a], moved = offset[a] - step, moved + abs(step)
        if moved < 0.002 and width <= _NARROWEST_KERNEL:
            break
        width = max(_NARROWEST_KERNEL, width * (0.7 if moved >= 0.002 else 0.0))
    return Match(offset, information, fit * stride / max(1, len(scan)), residual / max(fit, 1.0))


@inlined
def _off_the_wall(edges: Edges, k: int, x: float, y: float) -> float:
    """Return a point's signed distance from wall `k`. It is positive in front, and zero up to half a cell inside."""
    ahead = (x - edges.middles[k, 0]) * edges.normals[k, 0] + (y - edges.middles[k, 1]) * edges.normals[k, 1]
    return float(max(ahead, min(0.0, ahead + edges.length / 2)))


@kernel
def inverse(matrix: Floats) -> Floats:
    """Invert a symmetric 3x3 matrix. Loading LAPACK would take longer than running all of the scan matching."""
    cofactors = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            a1, a2, b1, b2 = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
            cofactors[a, b] = matrix[a1, b1] * matrix[a2, b2] - matrix[a1, b2] * matrix[a2, b1]
    determinant = matrix[0, 0] * cofactors[0, 0] + matrix[0, 1] * cofactors[0, 1] + matrix[0, 2] * cofactors[0, 2]
    for a in range(3):
        for b in range(3):
            cofactors[a, b] /= determinant
    return cofactors
