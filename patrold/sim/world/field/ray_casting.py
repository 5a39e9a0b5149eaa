"""Ray casting for the field world's laser.

A ray follows the floor of the true building until it hits a wall. Over a drop it continues horizontally.
"""

import math
from typing import NamedTuple

import numpy as np

from mapping import Terrain
from mapping.kernels import Floats, Ints, Mask, first_at_least, index, inlined, kernel
from mapping.settings import Body
from mapping.terrain.vertical_spans import KEY_STEPS, Grid, column_keys
from patrold.sim.world.field.map_distortion import Warp, shift_at

_LOWEST = 0.15
"""Once a ray has left its floor, it passes over anything that rises less than this above that floor, m."""
_STRETCH = 1.0
"""A ray that is straight in the building is curved on the map. It is traced there in segments of this length, m."""
_WALL, _VOID = -2, -1
_EAST, _NORTH = KEY_STEPS[:2]


class Scene(NamedTuple):
    """The floors and walls of a terrain, arranged for ray casting."""

    grid: Grid
    keys: Ints
    heights: Floats
    links: Ints
    """(n, 4) what lies beyond each side of each floor cell: the next cell, `_WALL`, or `_VOID` for empty space."""
    solid_keys: Ints
    solids: Floats
    """(m, 3) all walls and floors, sorted by column: bottom, top, and the floor cell if a ray can follow it."""
    headroom: float


def make_scene(terrain: Terrain, body: Body) -> Scene:
    surface, walls, tops = terrain.surface, terrain.walls, terrain.gaps[:, 0]
    is_linked: Mask = np.asarray((surface.links[:, :4] >= 0).any(axis=1))
    floors = np.column_stack([tops - body.max_step, tops, np.where(is_linked, np.arange(len(tops)), _VOID)])
    solids = np.concatenate([np.column_stack([walls[:, 2:], np.full(len(walls), _VOID)]), floors])
    keys = np.concatenate([column_keys(surface.grid, walls), surface.keys])
    order, links = np.argsort(keys, kind="stable"), surface.links[:, :4].copy()
    scene = Scene(surface.grid, surface.keys, surface.xyz[:, 2].copy(), links, keys[order], solids[order], body.height)
    _mark_walls(scene, tops.copy())
    return scene


@kernel
def _mark_walls(scene: Scene, tops: Floats) -> None:
    for cell in range(len(scene.links)):
        for side in range(4):
            if scene.links[cell, side] < 0:
                scene.links[cell, side] = _column(scene, scene.keys[cell] + KEY_STEPS[side], tops[cell])


@inlined
def _column(scene: Scene, key: int, z: float) -> int:
    """Return what a ray that left a floor at height `z` meets in a column: `_WALL`, a floor cell, or `_VOID`."""
    row, found = first_at_least(scene.solid_keys, key), _VOID
    while row < len(scene.solid_keys) and scene.solid_keys[row] == key:
        if scene.solids[row, 1] > z + _LOWEST and scene.solids[row, 0] < z + scene.headroom:
            return _WALL
        if abs(scene.solids[row, 1] - z) <= _LOWEST:
            found = max(found, int(scene.solids[row, 2]))
        row += 1
    return found


@inlined
def cast(
    scene: Scene, warp: Warp, cell: int, start: tuple[float, float, float, float], cos: float, sin: float, reach: float
) -> tuple[float, float]:
    """Cast one ray. Return the range of the first wall, or infinity, and the floor's height there or at `reach`.

    `start` holds the true x and y of the ray's origin, and then its x and y on the map, which lie in `cell`.
    """
    grid, links, per_metre, key = scene.grid, scene.links, 1 / scene.grid.cell, index(scene.keys[cell])
    u, v = (start[2] - grid.x) * per_metre, (start[3] - grid.y) * per_metre
    i, j, gone, here, floor = math.floor(u), math.floor(v), 0.0, index(cell), index(cell)
    while gone < reach:
        length = min(_STRETCH, reach - gone)
        x, y = start[0] + (gone + length) * cos, start[1] + (gone + length) * sin
        shift_x, shift_y = shift_at(warp, x, y)
        to_u, to_v = (x + shift_x - grid.x) * per_metre, (y + shift_y - grid.y) * per_metre
        every_u, every_v = 1 / (abs(to_u - u) + 1e-12), 1 / (abs(to_v - v) + 1e-12)
        step_i, side_u, next_u = (1, 0, (i + 1 - u) * every_u) if to_u > u else (-1, 2, (u - i) * every_u)
        step_j, side_v, next_v = (1, 1, (j + 1 - v) * every_v) if to_v > v else (-1, 3, (v - j) * every_v)
        while min(next_u, next_v) < 1:
            share = min(next_u, next_v)
            if next_u < next_v:
                side, i, key, next_u = side_u, i + step_i, key + step_i * _EAST, next_u + every_u
            else:
                side, j, key, next_v = side_v, j + step_j, key + step_j * _NORTH, next_v + every_v
            here = index(links[here, side]) if here >= 0 else _column(scene, key, scene.heights[floor])
            if here >= 0:
                floor = here
            elif here == _WALL:
                return gone + share * length, scene.heights[floor]
        u, v, gone = to_u, to_v, gone + _STRETCH
    return math.inf, scene.heights[floor]
