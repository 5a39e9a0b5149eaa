"""Labels floor cells by their normals, curvature and clustering (the paper's "Point Cloud Segmentation")."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Mask, kernel
from mapping.settings import Body
from mapping.terrain.vertical_spans import clusters

_LEVEL_SLOPE = 8.0
"""Degrees up to which a floor counts as level."""
_SMALLEST_RAMP = 1.0
"""A sloped patch with a smaller area than this is a bump rather than a ramp, in square metres."""
_SMOOTH_CURVATURE = 0.015


class Label(IntEnum):
    TERRAIN = 0
    RAMP = 1
    """A ramp or a flight of stairs."""
    SURMOUNTABLE = 2
    WALL = 3


class Features(NamedTuple):
    """The plane fitted around each cell."""

    height: Floats
    slope: Floats
    """Angle between the normal and the vertical, degrees."""
    curvature: Floats
    """Surface variation: the share of the variance that lies along the normal."""
    roughness: Floats
    """Root-mean-square distance from the plane, m."""
    density: Floats
    """The share of the neighbourhood in which floor was really seen."""


def fit_planes(z: Floats, links: Ints, seen: Mask, cell: float, body: Body) -> Features:
    """Fit a plane around each cell, over about the robot's footprint.

    Only linked cells are used, so that walls and other storeys do not affect the fit.
    """
    return Features(*_fit(z, links, seen, cell, max(1, round(0.7 * body.radius / cell))))


def label_cells(features: Features, links: Ints, cell: float, body: Body) -> Ints:
    labels = np.full(len(links), Label.TERRAIN, np.uint8)
    steep = features.slope > body.max_slope
    sloped = (features.slope > _LEVEL_SLOPE) & ~steep
    # Voxels make even a perfect plane rough by a fraction of their size.
    bumpy = (features.curvature > _SMOOTH_CURVATURE) & (features.roughness > 0.55 * cell)
    labels[bumpy] = Label.SURMOUNTABLE
    patch = clusters(links, sloped)[sloped]
    labels[np.flatnonzero(sloped)[np.bincount(patch)[patch] * cell**2 >= _SMALLEST_RAMP]] = Label.RAMP
    labels[steep] = Label.WALL
    return labels


@kernel
def _fit(z: Floats, links: Ints, seen: Mask, cell: float, reach: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    rows = _row_sums(z, links, seen, cell, reach)
    out = np.zeros((4, len(z)), np.float32)
    height = z.copy()
    for i in range(len(z)):
        n = sx = sy = sz = sxx = syy = szz = sxy = sxz = syz = observed = 0.0
        for side in (1, -1):
            j, k = (i, 0) if side > 0 else (links[i, 3], 1)
            while j >= 0 and k <= reach:
                count, x, xx, h, hh, xh = rows[j, 0], rows[j, 1], rows[j, 2], rows[j, 3], rows[j, 4], rows[j, 5]
                y, lift = side * k * cell, z[j] - z[i]
                n, sx, sxx, observed = n + count, sx + x, sxx + xx, observed + rows[j, 6]
                sy, syy, sxy = sy + count * y, syy + count * y * y, sxy + x * y
                sz, szz = sz + h + count * lift, szz + hh + 2 * h * lift + count * lift * lift
                sxz, syz = sxz + xh + x * lift, syz + y * (h + count * lift)
                j, k = links[j, 2 - side], k + 1
        mx, my, mz = sx / n, sy / n, sz / n
        vxx, vyy, vzz = sxx / n - mx * mx + 1e-6, syy / n - my * my + 1e-6, szz / n - mz * mz
        vxy, vxz, vyz = sxy / n - mx * my, sxz / n - mx * mz, syz / n - my * mz
        determinant = vxx * vyy - vxy * vxy
        gx, gy = (vxz * vyy - vyz * vxy) / determinant, (vyz * vxx - vxz * vxy) / determinant
        off_plane = max(0.0, vzz - gx * vxz - gy * vyz) / (1 + gx * gx + gy * gy)
        height[i] += mz - gx * mx - gy * my
        out[0, i] = math.degrees(math.atan(math.hypot(gx, gy)))
        out[1, i] = off_plane / (vxx + vyy + vzz)
        out[2, i] = math.sqrt(off_plane)
        out[3, i] = observed / n
    return height, out[0], out[1], out[2], out[3]


@kernel
def _row_sums(z: Floats, links: Ints, seen: Mask, cell: float, reach: int) -> Floats:
    """Sums of 1, x, xx, h, hh, xh and `seen` along each cell's row, with x and h measured from the cell."""
    rows = np.zeros((len(z), 7), np.float32)
    for i in range(len(z)):
        for side in (1, -1):
            j, k = (i, 0) if side > 0 else (links[i, 2], 1)
            while j >= 0 and k <= reach:
                x, h = side * k * cell, z[j] - z[i]
                for column, term in enumerate((1.0, x, x * x, h, h * h, x * h, 1.0 * seen[j])):
                    rows[i, column] += term
                j, k = links[j, 1 - side], k + 1
    return rows
