"""One-lane stretches: where two robots cannot pass each other."""

import math
from functools import lru_cache

import numpy as np

from mapping import Terrain
from mapping.kernels import Floats, Ints, Mask, kernel
from mapping.terrain.surface import Surface, cell_at
from planners.search.polyline import point_at

_STEP = 0.2


@lru_cache(maxsize=8)
def wide_cells(terrain: Terrain, passing_distance: float) -> Mask:
    """The drivable cells on or beside floor that is wide enough for two centres `passing_distance` apart."""
    surface = terrain.surface
    middles = surface.room >= passing_distance / 2 - surface.grid.cell / 2
    return _grown(surface.links, surface.room, middles, math.ceil(passing_distance / 2 / surface.grid.cell))


@kernel
def _grown(links: Ints, room: Floats, seeds: Mask, cells: int) -> Mask:
    grown = seeds.copy()
    for _ in range(cells):
        before = grown.copy()
        for i in range(len(grown)):
            if room[i] >= 0 and not before[i]:
                for direction in range(8):
                    grown[i] |= links[i, direction] >= 0 and before[links[i, direction]]
    return grown


@kernel
def is_wide(surface: Surface, wide: Mask, x: float, y: float, z: float) -> bool:
    cell = cell_at(surface, x, y, z, 0.5)
    return bool(cell >= 0 and wide[cell])


@kernel
def lease_length(surface: Surface, wide: Mask, points: Floats, arcs: Floats, horizon: float, beyond: float) -> float:
    """The horizon; but where that ends in a one-lane stretch, all of the stretch and some way `beyond`."""
    end = arc = np.float64(horizon)
    while arc <= min(end, arcs[-1]):
        x, y, z = point_at(points, arcs, arc)
        if not is_wide(surface, wide, x, y, z):
            end = arc + beyond
        arc += _STEP
    return float(min(end, arcs[-1]))
