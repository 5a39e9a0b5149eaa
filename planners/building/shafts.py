"""Joins a terrain's levels through its lifts.

A search that may use lifts runs on a surface in which the middle of each car is linked to the same spot on the next
level. The path that a robot drives is never searched there, but on a surface in which every shaft is a keep-out zone.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from mapping import Terrain
from mapping.terrain.surface import Surface, cell_at
from mapping.terrain.vertical_spans import clusters
from planners.building.layout import SAME_LEVEL, Layout

_UP, _DOWN = 4, 6
"""The two of a cell's eight links that lead through a shaft. They are diagonals, which only searches follow."""


def through_lifts(surface: Surface, layout: Layout) -> Surface:
    if not layout.shafts:
        return surface
    links = surface.links.copy()
    for shaft in layout.shafts.values():
        cells = [cell_at(surface, *middle, SAME_LEVEL / 2) for middle in shaft.middles]
        for low, high in pairwise(cell for cell in cells if cell >= 0 and surface.room[cell] >= 0):
            links[low, _UP], links[high, _DOWN] = high, low
    return surface._replace(links=links)


def joined_by_lifts(terrain: Terrain, layout: Layout) -> Terrain:
    """Return the terrain with one number for all the regions that a robot can ride between."""
    if not layout.shafts:
        return terrain
    regions = clusters(through_lifts(terrain.surface, layout).links, terrain.surface.room >= 0)
    return terrain if np.array_equal(regions, terrain.regions) else replace(terrain, regions=regions)


def misfits(terrain: Terrain, layout: Layout) -> list[str]:
    """Describe the doors and landings that this robot cannot get through on the map."""
    surface, found = terrain.surface, []

    def is_floor(x: float, y: float, z: float) -> bool:
        return cell_at(surface, x, y, z, SAME_LEVEL / 2) >= 0

    for name, door in layout.doors.items():
        sides = ([door.point(side * left) for left in (0.0, 0.05, 0.1, 0.15)] for side in (-1, 1))
        if not any(all(is_floor(*point) for point in points) for points in sides):
            found.append(f"door {name!r} is not open floor on the map; check its ends, or erase its leaf from the map")
    for landing in layout.landings:
        way_in = [landing.point(left) for left in np.arange(-surface.radius, surface.radius, 0.05).tolist()]
        cells = [cell_at(surface, *point, SAME_LEVEL / 2) for point in (landing.middle_of_car, *way_in)]
        if min(cells) < 0 or surface.room[cells].min() < -surface.grid.cell:
            found.append(
                f"lift {landing.name!r} cannot be entered on level {landing.level!r}; check its position and heading, "
                "and that the map shows its car as floor, with a door that is open and wide enough for the robot"
            )
    return found
