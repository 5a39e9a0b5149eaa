"""Estimates the resolution of a point cloud, and checks whether its units and up axis look right."""

import math

import numpy as np
from scipy.spatial import cKDTree

from mapping.kernels import Floats, Ints

_FINEST = 0.08
_NEIGHBOURS, _PROBES = 12, 2000
_COARSEST_SANE, _SMALLEST_SITE, _TALLEST_SITE = 0.9, 1.5, 150.0


def cell_for(points: Floats) -> float:
    """Choose a grid cell size for a cloud.

    For points on a lattice it follows their spacing. For scattered points, most cells of that size hold a point.
    """
    if len(points) <= _NEIGHBOURS:
        return _FINEST
    distances, _ = _neighbourhoods(points)
    low, nearest, high = np.percentile(distances[:, 1], (20, 50, 80))
    scattered = 1.25 * math.sqrt(math.pi / _NEIGHBOURS) * np.percentile(distances[:, -1], 60)
    if 0 < high < 1.05 * low and 1.7 * nearest > scattered:
        return float(f"{nearest * max(1, math.ceil(_FINEST / nearest - 0.1)):.3g}")
    return max(_FINEST, float(f"{scattered:.2g}"))


def doubts_about(points: Floats, cell: float) -> list[str]:
    points = points[:: 1 + len(points) // 50_000]
    extent = np.ptp(np.percentile(points, (2, 98), axis=0), axis=0)
    size = "{:.3g} by {:.3g} by {:.3g}".format(*extent)
    if cell > _COARSEST_SANE or extent.min() > _TALLEST_SITE:
        return [f"it is {size} with points {cell:g} apart; if those are not metres, give --units (site.units)"]
    if extent.max() < _SMALLEST_SITE:
        return [f"it is only {size} m, which is no site for a robot; check the file and its units"]
    flattest = int(extent.argmin())
    if flattest != 2 and len(points) > _NEIGHBOURS and extent[2] > max(2 * extent[flattest], 5.0):
        groups = points[_neighbourhoods(points)[1]]
        groups -= groups.mean(axis=1, keepdims=True)
        facing = (np.abs(np.linalg.eigh(groups.swapaxes(1, 2) @ groups)[1][..., 0]) > 0.9).sum(axis=0)
        if facing[flattest] > 1.5 * facing[2]:
            axis = "xy"[flattest]
            return [f"it is {size} m, and most surfaces face along {axis}; if that is up, give --up {axis} (site.up)"]
    return []


def _neighbourhoods(points: Floats) -> tuple[Floats, Ints]:
    probes = points[np.random.default_rng(0).integers(len(points), size=_PROBES)]
    distances, neighbours = cKDTree(points, 64, balanced_tree=False, compact_nodes=False).query(probes, _NEIGHBOURS + 1)
    return distances, neighbours
