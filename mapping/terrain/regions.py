"""Chooses which of a map's drivable regions is the site, and finds the heights that separate its storeys."""

import math

import numpy as np
from scipy.spatial import cKDTree

from mapping.kernels import Floats, Ints, Mask
from mapping.terrain.model import Terrain

_SIZEABLE = 0.1
"""A region is sizeable if its area is at least this share of the largest region's."""
_SCRAP = 0.005
_LOWEST_ROOF = 1.0
_OPEN = 0.7
"""A region is open to the sky if this share of it has nothing above it."""


def region_areas(terrain: Terrain) -> Floats:
    return np.bincount(terrain.regions[terrain.regions >= 0]) * terrain.surface.grid.cell**2


def sizeable_regions(terrain: Terrain) -> list[int]:
    """Return the numbers of the sizeable regions, largest first. The main region is always among them."""
    largest, main = _largest(terrain, _SIZEABLE), main_region(terrain)
    return largest if main is None or main in largest else [*largest, main]


def main_region(terrain: Terrain) -> int | None:
    """The largest region that is neither a roof, nor the blank margin of a plan around another."""
    surface, regions = terrain.surface, _largest(terrain, _SIZEABLE)

    def is_margin(k: int) -> bool:
        cells, slack = terrain.regions == k, 4 * surface.radius + 8 * surface.grid.cell
        is_level = np.ptp(surface.xyz[:, 2][cells]) == 0
        return bool(is_level and all(np.ptp(axis[cells]) > np.ptp(axis) - slack for axis in surface.xyz.T[:2]))

    floors = (k for k in regions if not is_roof(terrain, k, regions))
    first = next(floors, None)
    if first is None:  # a sensor that looks upwards maps far more ceiling than floor
        scraps = (k for k in _largest(terrain, _SCRAP) if k not in regions and not is_on_top(terrain, k))
        return next(scraps, next(iter(regions), None))
    return next((k for k in floors if not is_margin(k)), first) if is_margin(first) else first


def main_area(terrain: Terrain) -> float:
    main = main_region(terrain)
    return 0.0 if main is None else float(region_areas(terrain)[main])


def _largest(terrain: Terrain, share: float) -> list[int]:
    areas = region_areas(terrain)
    return [k for k in np.argsort(-areas, kind="stable")[:20].tolist() if areas[k] >= share * areas.max()]


def is_on_top(terrain: Terrain, region: int) -> bool:
    """Whether a region is open to the sky, and the walls around it reach down from it rather than up."""
    surface, cells, walls = terrain.surface, np.flatnonzero(terrain.regions == region), terrain.walls
    if np.isinf(terrain.gaps[cells, 1]).mean() < _OPEN or not (walls[:, 2] < surface.xyz[cells, 2].max() - 1).any():
        return False
    xyz, walls = surface.xyz[cells[:: 1 + len(cells) // 5000]], walls[:: (every := 1 + len(walls) // 20_000)]
    distances, nearest = cKDTree(xyz[:, :2]).query(walls[:, :2], distance_upper_bound=surface.radius + 1.0)
    spans = walls[np.isfinite(distances), 2:] - xyz[nearest[np.isfinite(distances)], 2:]
    below, above = (np.diff(np.clip(spans, low, low + 1.2)).sum() * every for low in (-2.2, 0.3))
    return bool(below > 3 * above and below > 0.5 * math.sqrt(len(cells)))


def is_roof(terrain: Terrain, region: int, others: list[int]) -> bool:
    """Whether a region is open to the sky, and lies over one of the others or on top of walls."""
    surface, top = terrain.surface, np.flatnonzero(terrain.regions == region)
    if (np.abs(terrain.elevations - surface.xyz[top, 2].min()) < _LOWEST_ROOF / 2).any():
        return False
    for other in others if np.isinf(terrain.gaps[top, 1]).mean() > _OPEN else ():
        below = np.flatnonzero(terrain.regions == other)
        if surface.xyz[top, 2].min() < surface.xyz[below, 2].min() + _LOWEST_ROOF:
            continue  # a deck with ramps down to the ground
        _, mine, theirs = np.intersect1d(surface.keys[top], surface.keys[below], return_indices=True)
        if np.count_nonzero(surface.xyz[top[mine], 2] > surface.xyz[below[theirs], 2]) > 0.2 * min(
            len(top), len(below)
        ):
            return True
    return is_on_top(terrain, region)


def storey_cuts(keys: Ints, heights: Floats, chosen: Mask) -> list[float]:
    """Return heights that split the chosen cells into layers, within which hardly any cell lies above another."""
    keys, heights = keys[chosen], heights[chosen]
    stacked = keys[1:] == keys[:-1]
    lower, upper, cuts = heights[:-1][stacked], heights[1:][stacked], []
    while len(upper) > (negligible := len(keys) // 300):
        cuts.append(float(np.partition(upper, negligible // 4)[negligible // 4]) - 0.3)
        left = (lower > cuts[-1]) & (upper > cuts[-1] + 0.3)
        lower, upper = lower[left], upper[left]
    return cuts
