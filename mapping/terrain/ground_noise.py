"""Flattens a floor that was mapped thick.

Range noise and badly registered scans smear a floor into a layer, with stray scan lines floating over it. The ground
is estimated as the median height of the voxels nearby, and its noise from how far they lie off it. Points within the
noise are put on the ground, and lone ones beyond it are dropped. Upright things and dense surfaces stay as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Mask, first_at_least, kernel
from mapping.terrain.model import Terrain
from mapping.terrain.regions import main_area
from mapping.terrain.vertical_spans import clusters, neighbours
from mapping.voxels import X_STEP, Y_STEP, voxels_of

_FINEST_VOXEL = 0.1
_WINDOW, _REACH = 0.45, 0.8
"""The ground at a voxel is estimated from those up to this far to each side, and this far above and below, m."""
_UPRIGHT = 1.0
"""What fills this much height is a wall or a thing, however thin it is, m."""
_LONE = 4
"""A voxel with at most this many of its 26 neighbours is part of no surface."""
_THINNEST, _THICKEST = 0.12, 0.4
"""The limits of how far off the ground a point may be and still count as floor, m."""
_MOST_SPIKES = 0.002
_AMPLE = 2000.0
"""A drivable region of this size shows that the floor is sound, however much else the map holds, m²."""
_BIN = 0.0125
_BINS = round(2 * _REACH / _BIN) + 1
_AT_A_STEP = 0.62
"""Half a window is used in place of the whole if its heights spread less than this share as much."""


class _Voxels(NamedTuple):
    keys: Ints
    """Sorted, so that each column's voxels follow each other from the bottom up."""
    heights: Floats
    size: float

    def only(self, chosen: Mask) -> "_Voxels":
        return _Voxels(self.keys[chosen], self.heights[chosen], self.size)


def may_be_thick(terrain: Terrain) -> bool:
    """Whether little of the floor is drivable, and cells stick out of it that are no step and no wall."""
    surface, tops = terrain.surface, terrain.gaps[:, 0].copy()
    sheet = np.bincount(clusters(surface.links, np.ones(len(tops), np.bool_))).max(initial=0)
    cell_area = surface.grid.cell**2
    if main_area(terrain) >= max(0.55 * sheet * cell_area, min(0.1 * len(tops) * cell_area, _AMPLE)):
        return False
    loose = neighbours(surface.keys, tops, np.full(len(tops), np.inf), _REACH, 0.0, 4)
    is_off = (loose >= 0) & (np.abs(tops[loose] - tops[:, None]) > surface.grid.cell) & (surface.links[:, :4] < 0)
    return bool((is_off.sum(axis=1) >= 2).mean() > _MOST_SPIKES)


def flatten_ground(points: Floats, resolution: float) -> tuple[Floats, float]:
    """Return the points with their floors made thin, and how far off the ground a point counted as floor, m."""
    size = max(resolution, _FINEST_VOXEL)
    corner = points[0] - size / 4  # so that points on a lattice do not lie on the borders of voxels
    keys, rows, counts = np.unique(voxels_of(points - corner, size), return_inverse=True, return_counts=True)
    voxels = _Voxels(keys, np.bincount(rows, points[:, 2]) / counts, size)
    is_flat, ground = ~_surroundings(voxels)[1], voxels.heights.copy()
    if not is_flat.any():
        return points, 0.0
    ground[is_flat] = _ground(voxels.only(is_flat))
    offsets = np.abs(voxels.heights - ground)
    band = float(np.clip(2.5 * np.percentile(offsets[is_flat], 68), _THINNEST, _THICKEST))
    is_floor, is_stray = is_flat & (offsets <= band + 1e-3), np.zeros(len(keys), np.bool_)
    is_stray[~is_floor] = is_flat[~is_floor] & (_surroundings(voxels.only(~is_floor))[0] <= _LONE)
    heights = np.where(is_floor[rows], ground[rows], points[:, 2])
    return np.column_stack([points[:, :2], heights])[~is_stray[rows]], band


@kernel
def _surroundings(voxels: _Voxels) -> tuple[Ints, Mask]:
    """Return how many of its 26 neighbours each voxel has, and whether it is part of something upright."""
    keys, levels = voxels.keys, max(2, math.ceil(_UPRIGHT / voxels.size))
    touching, upright = np.full(len(keys), -1, np.int8), np.zeros(len(keys), np.bool_)
    cursors, occupied = np.zeros(9, np.int64), np.zeros(2 * levels + 1, np.int64)
    for i in range(len(keys)):
        occupied[:] = 0
        for column in range(9):
            key, j = keys[i] + (column // 3 - 1) * X_STEP + (column % 3 - 1) * Y_STEP, cursors[column]
            while j < len(keys) and keys[j] < key - levels:
                j += 1
            cursors[column] = j
            while j < len(keys) and keys[j] <= key + levels:
                occupied[keys[j] - key + levels] = 1
                touching[i] += abs(keys[j] - key) <= 1
                j += 1
        for low in range(levels + 1):
            upright[i] |= occupied[low : low + levels + 1].sum() >= 0.8 * (levels + 1)
    return touching, upright


@kernel
def _ground(voxels: _Voxels) -> Floats:
    """Return the median height around each voxel.

    At a step, the median of the whole window would blur it into a ramp. So the four halves of the window are tried
    too, as in a Kuwahara filter, and one that holds a single level is preferred.
    """
    keys, reach, levels = voxels.keys, max(2, round(_WINDOW / voxels.size)), math.ceil(_REACH / voxels.size)
    ground, counts = voxels.heights.copy(), np.zeros((5, _BINS), np.int64)
    for i in range(len(keys)):
        counts[:] = 0
        for dx in range(-reach, reach + 1):
            row = keys[i] + dx * X_STEP
            for j in range(
                first_at_least(keys, row - reach * Y_STEP - levels), first_at_least(keys, row + reach * Y_STEP + levels)
            ):
                dy, offset = (keys[j] - row + Y_STEP // 2) // Y_STEP, voxels.heights[j] - voxels.heights[i]
                if abs(offset) < _REACH:
                    for part, holds in enumerate((True, dx >= 0, dx <= 0, dy >= 0, dy <= 0)):
                        counts[part, round(offset / _BIN) + _BINS // 2] += holds
        total, median, spread = _quartiles(counts[0])
        least = _AT_A_STEP * spread - voxels.size / 4
        for part in range(1, 5):
            count, middle, spread = _quartiles(counts[part])
            if count > max(8, total // 3) and spread < least:
                median, least = middle, spread
        ground[i] += median
    return ground


@kernel
def _quartiles(counts: Ints) -> tuple[int, float, float]:
    """Return the total of a histogram of offsets, its median, and its interquartile range."""
    total, below, low, middle, high = counts.sum(), 0, 0, 0, 0
    for count in counts:
        below += count
        low, middle, high = low + (4 * below < total), middle + (2 * below < total), high + (4 * below < 3 * total)
    return total, (middle - _BINS // 2) * _BIN, (high - low) * _BIN
