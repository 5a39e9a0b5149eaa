"""A robot's footprint (a circle or a convex polygon), and distance tests against it."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Mask, inlined, kernel
from mapping.settings import Body

_OUTLINE_SPACING = 0.05


class Footprint(NamedTuple):
    """A robot's outline in the base's frame, with x ahead and y to the left."""

    sides: Floats
    """(n, 3) for each side of the polygon, its outward normal and its distance from the centre. Empty for a circle."""
    radius: float
    """The radius of the circle that the body sweeps when it turns on the spot, m."""
    outline: Floats
    """(m, 2) points along the outline, including every corner."""

    @property
    def is_round(self) -> bool:
        return not len(self.sides)


@lru_cache(maxsize=32)
def footprint_of(body: Body) -> Footprint:
    """Return a body's footprint. A polygon that is not convex is replaced by its convex hull."""
    if body.footprint is None:
        angles = np.linspace(0, math.tau, math.ceil(math.tau * body.radius / _OUTLINE_SPACING), endpoint=False)
        return Footprint(np.empty((0, 3)), body.radius, body.radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    corners, sides, outline = body.corners, [], []
    for start, end in pairwise([*corners, corners[0]]):
        length = math.dist(start, end)
        nx, ny = (end[1] - start[1]) / length, (start[0] - end[0]) / length
        sides.append((nx, ny, nx * start[0] + ny * start[1]))
        outline.append(np.linspace(start, end, math.ceil(length / _OUTLINE_SPACING), endpoint=False))
    return Footprint(np.array(sides), max(math.hypot(*corner) for corner in corners), np.concatenate(outline))


@inlined
def gap_to(footprint: Footprint, x: float, y: float) -> float:
    """Return the signed distance of a point from the footprint, negative inside. Near a corner it may be too low."""
    gap, sides = math.sqrt(x * x + y * y) - footprint.radius, footprint.sides
    for k in range(len(sides)):
        gap = max(gap, sides[k, 0] * x + sides[k, 1] * y - sides[k, 2])
    return gap


@kernel
def inside(footprint: Footprint, points: Floats, margin: float) -> Mask:
    """Which points are less than `margin` outside the body."""
    found = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        found[i] = gap_to(footprint, points[i, 0], points[i, 1]) < margin
    return found
