"""Lays a floor under a map that has none: 2D laser returns, or a cloud from which the ground was removed.

The floor is a guess. It is laid only where the map's points stand all around, and it knows of no drop.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from mapping.files import InputError
from mapping.kernels import Floats, Ints, Mask
from mapping.pointmap import WALL_HEIGHT, PointMap, extruded

_FLAT = 0.3
"""A cloud that is thinner than this is a 2D map, m."""
_LASER_HEIGHT = 2.5
_MOST_CELLS = 16e6
_LINES = 16
_ENCLOSED = 0.9
"""Floor is laid where there is something in at least this share of all directions."""
_TILE, _SMOOTHING = 1.0, 3
"""The height of the floor follows the lowest points, in tiles of this many metres, smoothed over this many tiles."""
_HIGHEST_FOOT = 2.0


def is_flat(points: Floats) -> bool:
    return bool(np.ptp(np.percentile(points[:: 1 + len(points) // 50_000, 2], (1, 99))) < _FLAT)


def with_laid_floor(cloud: PointMap) -> PointMap:
    points, size = cloud.points, cloud.resolution
    corner = points[:, :2].min(axis=0) - size / 2
    cells = ((points[:, :2] - corner) / size).astype(np.int64)
    if np.prod(shape := cells.max(axis=0) + 1.0) > _MOST_CELLS:
        raise InputError(f"a floor of {shape[0] * size:.0f} by {shape[1] * size:.0f} m is too large; crop the map")
    is_2d = is_flat(points)
    heights = np.zeros(shape.astype(int)) if is_2d else _lower_envelope(cells, points[:, 2], size)
    is_wall = np.zeros(heights.shape, np.bool_)
    is_wall[*cells[is_2d | (points[:, 2] < heights[*cells.T] + _HIGHEST_FOOT)].T] = True
    is_floor = _is_enclosed(is_wall)
    if not (is_floor & ~is_wall).any():
        raise InputError("its walls enclose no space in which a floor could be laid; leave --lay-floor out")

    def centres(chosen: Mask) -> Floats:
        return np.column_stack([corner + (np.argwhere(chosen) + 0.5) * size, heights[chosen]])

    laid = f"{is_floor.sum() * size**2:.0f} m² of floor were laid between its walls; look at it for stairs and drops"
    if not is_2d:
        return replace(cloud, points=np.concatenate([points, centres(is_floor)]), notes=(*cloud.notes, laid))
    level = float(np.median(points[:, 2]))
    heights += (level := 0.0 if abs(level) < _LASER_HEIGHT else level)
    return replace(
        cloud,
        points=np.concatenate([centres(is_floor & ~is_wall), extruded(centres(is_wall), size)]),
        is_drawn=True,
        highest_floor=level + WALL_HEIGHT / 2,
        notes=(*cloud.notes, f"it is read as a 2D map, and {laid}"),
    )


def _lower_envelope(cells: Ints, z: Floats, size: float) -> Floats:
    """Return a smooth height for every cell. A tile whose lowest point is far above its neighbours' has no foot."""
    side = math.ceil(_TILE / size)
    tiles = cells // side
    lowest = np.full(tiles.max(axis=0) + 1, np.inf)
    np.minimum.at(lowest, tuple(tiles.T), z)
    is_foot = np.isfinite(lowest) & (lowest <= ndimage.percentile_filter(_filled(lowest), 30, 11) + 0.3)
    smooth = ndimage.gaussian_filter(ndimage.median_filter(_filled(np.where(is_foot, lowest, np.inf)), 5), _SMOOTHING)
    places = (np.indices(cells.max(axis=0) + 1) + 0.5) / side - 0.5
    return np.asarray(ndimage.map_coordinates(smooth, places, order=1, mode="nearest"))


def _filled(heights: Floats) -> Floats:
    """Give each tile that has no height that of the nearest one."""
    nearest = ndimage.distance_transform_edt(np.isinf(heights), return_distances=False, return_indices=True)
    return np.asarray(heights[*nearest])


def _is_enclosed(is_wall: Mask) -> Mask:
    """For each direction, a cell is closed off if some wall on its line lies further along that line."""
    walls = np.argwhere(ndimage.binary_dilation(is_wall, iterations=2))
    cells, hits = np.indices(is_wall.shape, np.float32).reshape(2, -1).T, np.zeros(is_wall.size, np.uint8)
    offset = sum(is_wall.shape)
    for angle in np.arange(_LINES) * math.pi / _LINES:
        along, across = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]], np.float32)
        lines, own = ((points @ across + offset).astype(np.int32) for points in (walls, cells))
        for direction in (along, -along):
            furthest = np.full(2 * offset + 1, -np.inf)
            np.maximum.at(furthest, lines, walls @ direction)
            hits += furthest[own] >= cells @ direction
    return np.asarray(hits >= _ENCLOSED * 2 * _LINES).reshape(is_wall.shape)
