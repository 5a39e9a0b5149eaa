"""The boundary of the floor, as short straight segments ("pieces") in a spatial index."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Mask, Point, first_at_least, inlined, kernel
from mapping.terrain import Terrain
from mapping.terrain.vertical_spans import DX, DY, KEY_STEPS, Grid, column_keys, key_at

SAME_FLOOR = 0.35
"""A point can belong to an edge only if their floor heights differ by less than this, m."""
_BUCKET = 0.35
_WALL_BAND = 0.1, 0.6
"""An edge is the foot of a wall if something stands beside it between these heights above the floor, m."""


class Edges(NamedTuple):
    """The floor's boundary, with one piece for each side of a cell that has no floor beyond it.

    The pieces are sorted by the square bucket that they lie in.
    """

    buckets: Grid
    keys: Ints
    middles: Floats
    """(n, 3) the midpoint of each piece."""
    normals: Floats
    """(n, 4) two 2D normals that point towards the floor: the piece's own, and a smoothed one.

    The smoothed one is the normal of the slanted wall that a staircase of pieces approximates.
    """
    is_wall: Mask
    """Which pieces are at a wall. The others are at a drop or the end of the map, which a laser does not see."""
    length: float


@lru_cache(maxsize=8)
def edges_of(terrain: Terrain) -> Edges:
    surface, directions = terrain.surface, np.column_stack([DX, DY])
    missing = surface.links[:, :4] < 0
    cells, sides = np.nonzero(missing & ~missing.all(axis=1, keepdims=True))
    middles = surface.xyz[cells]
    middles[:, :2] += directions[sides] * surface.grid.cell / 2
    buckets = surface.grid._replace(cell=_BUCKET)
    order = np.argsort(keys := column_keys(buckets, middles), kind="stable")
    by_column = np.argsort(columns := column_keys(surface.grid, terrain.walls), kind="stable")
    beyond = surface.keys[cells] + np.array(KEY_STEPS)[sides]
    is_wall = _has_wall(columns[by_column], terrain.walls[by_column], beyond, middles)
    normals = np.tile(-directions[sides[order]], 2).astype(np.float32)
    edges = Edges(buckets, keys[order], middles[order], normals, is_wall[order], surface.grid.cell)
    _smooth_normals(edges)
    return edges


@inlined
def row_of_buckets(edges: Edges, x: float, y: float, reach: float) -> tuple[int, int]:
    """Return the index range of the pieces in the buckets at this x, from `y - reach` to `y + reach`."""
    first = first_at_least(edges.keys, key_at(edges.buckets, x, y - reach))
    return first, first_at_least(edges.keys, key_at(edges.buckets, x, y + reach) + 1)


@inlined
def nearest_facing(edges: Edges, point: Point, viewer_x: float, viewer_y: float) -> int:
    """The nearest piece that faces a viewer, within a bucket's width of the point; or -1."""
    best, least = -1, _BUCKET**2
    for row in (-1, 0, 1):
        first, end = row_of_buckets(edges, point[0] + row * _BUCKET, point[1], _BUCKET)
        for k in range(first, end):
            x, y, z = edges.middles[k, 0], edges.middles[k, 1], edges.middles[k, 2]
            squared = (x - point[0]) ** 2 + (y - point[1]) ** 2
            faces = (viewer_x - x) * edges.normals[k, 0] + (viewer_y - y) * edges.normals[k, 1] > -edges.length / 2
            if squared < least and faces and abs(z - point[2]) < SAME_FLOOR:
                best, least = k, squared
    return best


@kernel
def edges_around(edges: Edges, point: Point, reach: float) -> Floats:
    """The middles of the pieces in the square that extends `reach` from a point, on any storey."""
    rows, found = math.ceil(reach / _BUCKET), [0][:0]
    for row in range(-rows, rows + 1):
        first, end = row_of_buckets(edges, point[0] + row * _BUCKET, point[1], reach)
        for k in range(first, end):
            found.append(k)
    middles = np.empty((len(found), 3))
    for i, k in enumerate(found):
        middles[i, 0], middles[i, 1], middles[i, 2] = edges.middles[k, 0], edges.middles[k, 1], edges.middles[k, 2]
    return middles


@kernel
def _has_wall(columns: Ints, walls: Floats, beyond: Ints, middles: Floats) -> Mask:
    found = np.zeros(len(beyond), np.bool_)
    for i in range(len(beyond)):
        k, floor = first_at_least(columns, beyond[i]), middles[i, 2]
        while k < len(columns) and columns[k] == beyond[i]:
            found[i] |= walls[k, 2] < floor + _WALL_BAND[1] and walls[k, 3] > floor + _WALL_BAND[0]
            k += 1
    return found


@kernel
def _smooth_normals(edges: Edges) -> None:
    middles, normals, reach = edges.middles, edges.normals, min(_BUCKET, 2.3 * edges.length)
    for i in range(len(middles)):
        sum_x, sum_y = 0.5 * normals[i, 0], 0.5 * normals[i, 1]
        for row in (-1, 0, 1):
            first, end = row_of_buckets(edges, middles[i, 0] + row * _BUCKET, middles[i, 1], reach)
            for k in range(first, end):
                is_near = math.hypot(middles[k, 0] - middles[i, 0], middles[k, 1] - middles[i, 1]) < reach
                is_alike = normals[k, 0] * normals[i, 0] + normals[k, 1] * normals[i, 1] >= 0
                if is_near and is_alike and abs(middles[k, 2] - middles[i, 2]) < SAME_FLOOR:
                    sum_x, sum_y = sum_x + normals[k, 0], sum_y + normals[k, 1]
        normals[i, 2], normals[i, 3] = sum_x / math.hypot(sum_x, sum_y), sum_y / math.hypot(sum_x, sum_y)
