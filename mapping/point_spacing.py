"""Estimates the resolution of a point cloud."""

import math

import numpy as np
from scipy.spatial import cKDTree

from mapping.kernels import Floats, Ints

_FINEST = 0.08
_NEIGHBOURS, _PROBES = 12, 2000


def cell_for(points: Floats) -> float:
    """Choose a grid cell size for a cloud.

    For points on a lattice it follows their spacing. For scattered points, most cells of that size hold a point.
    """
    if len(points) <= _NEIGHBOURS:
        return _FINEST
    distances, _ = neighbourhoods(points)
    low, nearest, high = np.percentile(distances[:, 1], (20, 50, 80))
    scattered = 1.25 * math.sqrt(math.pi / _NEIGHBOURS) * np.percentile(distances[:, -1], 60)
    if 0 < high < 1.05 * low and 1.7 * nearest > scattered:
        return float(f"{nearest * max(1, math.ceil(_FINEST / nearest - 0.1)):.3g}")
    return max(_FINEST, float(f"{scattered:.2g}"))


def neighbourhoods(points: Floats) -> tuple[Floats, Ints]:
    """Return the distances to, and the indices of, the nearest neighbours of a sample of the points."""
    probes = points[np.random.default_rng(0).integers(len(points), size=_PROBES)]
    distances, neighbours = cKDTree(points, 64, balanced_tree=False, compact_nodes=False).query(probes, _NEIGHBOURS + 1)
    return distances, neighbours
