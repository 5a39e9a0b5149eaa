"""Geometry of the robots' true outlines, for ray casting and collision detection.

The kernels take the outlines of the whole team as one array of corners, which `corners_of` builds.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mapping.footprint import footprint_of
from mapping.kernels import Floats, Ints, Mask, inlined, kernel
from mapping.settings import Body

_DISC_TOLERANCE = 0.02
"""The discs that approximate a footprint come at least this close to every point of its outline, m."""


def corners_of(bodies: Sequence[Body]) -> Floats:
    """Return the corners of all footprints as one (robots, n, 2) array.

    Each polygon runs counter-clockwise and is padded with its first corner. A round robot's corners are all zero.
    """
    polygons = [body.corners or [(0.0, 0.0)] for body in bodies]
    length = 1 + max(map(len, polygons), default=0)
    return np.reshape([each + each[:1] * (length - len(each)) for each in polygons], (-1, length, 2))


def inset_outline(body: Body, depth: float) -> Floats:
    """Return (n, 2) points along a footprint's outline, after moving all of its sides inwards by `depth`."""
    sides, _, outline = footprint_of(body)
    scales = np.maximum(sides[:, 2] - depth, 1e-6) / np.maximum(outline @ sides[:, :2].T, 1e-12)
    return np.asarray(outline * scales.min(axis=1, keepdims=True))


@lru_cache(maxsize=32)
def discs_of(body: Body) -> Floats:
    """Approximate a body by a few discs, for a sensor that handles only cylinders. Return (n, 3) x, y and radius."""
    if body.footprint is None:
        return np.array([[0.0, 0.0, body.radius]])
    sides, radius, rim = footprint_of(body)
    centres = np.mgrid[-radius:radius:81j, -radius:radius:81j].reshape(2, -1).T
    discs = np.column_stack([centres, (sides[:, 2] - centres @ sides[:, :2].T).min(axis=1)])
    discs = discs[discs[:, 2] > 0]
    covers = np.linalg.norm(discs[:, None, :2] - rim, axis=2) < discs[:, 2:] + _DISC_TOLERANCE
    chosen = [int(discs[:, 2].argmax())]
    while (covers := covers[:, ~covers[chosen[-1]]]).any():
        chosen.append(int(covers.sum(axis=1).argmax()))
    return np.asarray(discs[chosen])


@inlined
def is_round(corners: Floats, robot: int) -> bool:
    return bool(corners[robot, 0, 0] == 0 and corners[robot, 0, 1] == 0)


@inlined
def in_frame(poses: Floats, robot: int, x: float, y: float) -> tuple[float, float]:
    """Transform a point from the map frame into a robot's frame, with x ahead and y to the left."""
    cos, sin, dx, dy = math.cos(poses[robot, 3]), math.sin(poses[robot, 3]), x - poses[robot, 0], y - poses[robot, 1]
    return cos * dx + sin * dy, cos * dy - sin * dx


@inlined
def distance_to_polygon(corners: Floats, poses: Floats, robot: int, x: float, y: float) -> float:
    """Return the distance from a point in the map frame to a robot's footprint, or 0 if the point is inside."""
    x, y = in_frame(poses, robot, x, y)
    nearest, is_inside = math.inf, True
    for k in range(corners.shape[1] - 1):
        px, py = x - corners[robot, k, 0], y - corners[robot, k, 1]
        ex, ey = corners[robot, k + 1, 0] - corners[robot, k, 0], corners[robot, k + 1, 1] - corners[robot, k, 1]
        share = min(1.0, max(0.0, (px * ex + py * ey) / (ex * ex + ey * ey + 1e-18)))
        nearest = min(nearest, math.hypot(px - share * ex, py - share * ey))
        is_inside &= ex * py - ey * px >= 0
    return 0.0 if is_inside else nearest


@inlined
def range_to_polygon(corners: Floats, poses: Floats, robot: int, x: float, y: float, cos: float, sin: float) -> float:
    """Return the range at which a ray from (x, y) in the map frame enters a robot's footprint, or infinity."""
    (x, y), (dx, dy) = in_frame(poses, robot, x, y), in_frame(poses, robot, x + cos, y + sin)
    dx, dy, enters, leaves = dx - x, dy - y, 0.0, math.inf
    for k in range(corners.shape[1] - 1):
        ex, ey = corners[robot, k + 1, 0] - corners[robot, k, 0], corners[robot, k + 1, 1] - corners[robot, k, 1]
        depth, inwards = ex * (y - corners[robot, k, 1]) - ey * (x - corners[robot, k, 0]), ex * dy - ey * dx
        if inwards > 0:
            enters = max(enters, -depth / inwards)
        elif inwards < 0:
            leaves = min(leaves, -depth / inwards)
        elif depth < 0:
            return math.inf
    return enters if enters <= leaves else math.inf


@kernel
def contacts(poses: Floats, radii: Floats, corners: Floats, obstacles: Floats) -> int:
    """Count the pairs of a robot and an obstacle (an upright cylinder) that touch."""
    count = 0
    for i in range(len(poses)):
        for k in range(len(obstacles)):
            x, y, z, radius = obstacles[k, 0], obstacles[k, 1], obstacles[k, 2], obstacles[k, 3]
            if (poses[i, 0] - x) ** 2 + (poses[i, 1] - y) ** 2 + (poses[i, 2] - z) ** 2 < (radius + radii[i]) ** 2:
                count += is_round(corners, i) or distance_to_polygon(corners, poses, i, x, y) < radius
    return count


@kernel
def outlines_overlap(poses: Floats, radii: Floats, corners: Floats, steps: Ints, first: Ints, second: Ints) -> Mask:
    """Check pairs of robots whose bounding circles overlap, and return whether their real outlines do too.

    Pair k consists of the robots `first[k]` and `second[k]`, at the poses `poses[steps[k]]`.
    """
    overlap = np.ones(len(steps), np.bool_)
    for k in range(len(steps)):
        at, a, b = poses[steps[k]], first[k], second[k]
        a, b = (b, a) if is_round(corners, a) else (a, b)
        if not is_round(corners, b):
            overlap[k] = not (_has_a_side_between(corners, at, a, b) or _has_a_side_between(corners, at, b, a))
        elif not is_round(corners, a):
            overlap[k] = distance_to_polygon(corners, at, a, at[b, 0], at[b, 1]) < radii[b]
    return overlap


@kernel
def _has_a_side_between(corners: Floats, poses: Floats, a: int, b: int) -> bool:
    """Whether some side of polygon `a` has all of polygon `b` outside it (the separating axis test)."""
    cos, sin = math.cos(poses[b, 3]), math.sin(poses[b, 3])
    for k in range(corners.shape[1] - 1):
        ex, ey, deepest = corners[a, k + 1, 0] - corners[a, k, 0], corners[a, k + 1, 1] - corners[a, k, 1], -math.inf
        for u, v in corners[b]:
            x, y = in_frame(poses, a, poses[b, 0] + cos * u - sin * v, poses[b, 1] + sin * u + cos * v)
            deepest = max(deepest, ex * (y - corners[a, k, 1]) - ey * (x - corners[a, k, 0]))
        if deepest < 0:
            return True
    return False
