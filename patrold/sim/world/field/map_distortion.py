"""Models map error: the true building is the map, slightly bent and stretched by a smooth displacement field.

The displacement is random at the points of a lattice, and interpolated bilinearly in between. It is the same on all
storeys, so that ramps still meet their floors. The distortion neither opens nor closes gaps, and the two sides of a
passage move by almost the same amount.
"""

import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, inlined, kernel

_STRAIN = 0.02
"""No length along an axis changes by more than this share."""
_LATTICE = 64
"""The displacement field repeats after this many lattice points. It must be a power of two."""


class Warp(NamedTuple):
    shifts: Floats
    """(n, n, 2) the offset from the true position to the position on the map at each lattice point, m."""
    per_metre: float
    """Lattice points per metre."""


def draw_warp(size: float, rng: np.random.Generator) -> Warp:
    return Warp(rng.uniform(-size, size, (_LATTICE, _LATTICE, 2)), _STRAIN / (2 * max(size, 0.01)))


@inlined
def shift_at(warp: Warp, x: float, y: float) -> tuple[float, float]:
    """Return the offset to add to a true position to get the matching position on the map."""
    u, v, at = x * warp.per_metre, y * warp.per_metre, warp.shifts
    i, j = math.floor(u), math.floor(v)
    u, v, last = u - i, v - j, _LATTICE - 1
    i, j, k, m = i & last, j & last, (i + 1) & last, (j + 1) & last
    a, b, c, d = (1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v
    return (
        a * at[i, j, 0] + b * at[k, j, 0] + c * at[i, m, 0] + d * at[k, m, 0],
        a * at[i, j, 1] + b * at[k, j, 1] + c * at[i, m, 1] + d * at[k, m, 1],
    )


@kernel
def shifts_at(warp: Warp, points: Floats) -> Floats:
    """Return the (n, 2) results of `shift_at` for `points`, whose first two columns are x and y."""
    shifts = np.empty((len(points), 2))
    for i in range(len(points)):
        shifts[i, 0], shifts[i, 1] = shift_at(warp, points[i, 0], points[i, 1])
    return shifts


def map_to_true(warp: Warp, points: Floats) -> Floats:
    """Convert points on the map to their true positions in the building, to about a millimetre."""
    true = np.array(points, np.float64)
    true[:, :2] -= shifts_at(warp, true)
    return true
