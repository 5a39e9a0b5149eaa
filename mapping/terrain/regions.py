"""Chooses which of a map's drivable regions is the site, and finds the heights that separate its storeys."""

import numpy as np

from mapping.kernels import Floats, Ints, Mask
from mapping.terrain import Terrain

_SIZEABLE = 0.1
"""A region is sizeable if its area is at least this share of the largest region's."""


def region_areas(terrain: Terrain) -> Floats:
    return np.bincount(terrain.regions[terrain.regions >= 0]) * terrain.surface.grid.cell**2


def sizeable_regions(terrain: Terrain) -> list[int]:
    """Return the numbers of the sizeable regions, largest first."""
    areas = region_areas(terrain)
    return [k for k in np.argsort(-areas, kind="stable")[:20].tolist() if areas[k] >= _SIZEABLE * areas.max()]


def main_region(terrain: Terrain) -> int | None:
    """The largest region that is neither the roof over another, nor the blank margin of a plan around another."""
    surface, regions = terrain.surface, sizeable_regions(terrain)

    def is_margin(k: int) -> bool:
        xyz, slack = surface.xyz[terrain.regions == k], 4 * surface.radius + 8 * surface.grid.cell
        fills_the_map = (np.ptp(xyz[:, :2], axis=0) > np.ptp(surface.xyz[:, :2], axis=0) - slack).all()
        return bool(fills_the_map and np.ptp(xyz[:, 2]) == 0)

    return next(
        (k for k in regions if not is_margin(k) and not is_roof(terrain, k, regions)), next(iter(regions), None)
    )


def is_roof(terrain: Terrain, region: int, others: list[int]) -> bool:
    """Whether a region is open to the sky, and lies over one of the others."""
    surface, top = terrain.surface, np.flatnonzero(terrain.regions == region)
    for other in others if np.isinf(terrain.gaps[top, 1]).mean() > 0.7 else ():
        below = np.flatnonzero(terrain.regions == other)
        _, mine, theirs = np.intersect1d(surface.keys[top], surface.keys[below], return_indices=True)
        if np.count_nonzero(surface.xyz[top[mine], 2] > surface.xyz[below[theirs], 2]) > 0.2 * min(
            len(top), len(below)
        ):
            return True
    return False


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
