"""Finds narrow places: one-lane stretches, where two robots cannot pass each other, and doorways."""

import math
from functools import lru_cache

import numpy as np

from mapping import Terrain
from mapping.kernels import Floats, Ints, Mask, inlined, kernel
from mapping.terrain.surface import Surface, cell_at
from planners.search.polyline import point_at

_STEP = 0.2
_PERSON = 0.7
"""The width that a person needs to walk through, m."""


@lru_cache(maxsize=8)
def wide_cells(terrain: Terrain, passing_distance: float) -> Mask:
    """The drivable cells on or beside floor that is wide enough for two centres `passing_distance` apart."""
    surface = terrain.surface
    middles = surface.room >= passing_distance / 2 - surface.grid.cell / 2
    return _grown(surface.links, surface.room, middles, math.ceil(passing_distance / 2 / surface.grid.cell))


def beside_one_lane(surface: Surface, wide: Mask, distance: float) -> Mask:
    """The drivable cells within about `distance` of one that is not `wide`, such as those in front of a door."""
    return _grown(surface.links, surface.room, (surface.room >= 0) & ~wide, math.ceil(distance / surface.grid.cell))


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
def short_of_a_doorway(surface: Surface, points: Floats, arcs: Floats, meeting: float, radius: float) -> float:
    """Return the arc length at which to wait, so as not to block a doorway between the robot and a person.

    The person is at arc length `meeting` on the path. The result is infinite if there is no such doorway, or if the
    robot is already in it.
    """
    arc = 0.0
    while arc < min(meeting + _STEP, arcs[-1]):
        if _is_doorway(surface, points, arcs, arc, radius):
            return max(0.0, arc - radius - _PERSON) if arc > radius else math.inf
        arc += _STEP / 2
    return math.inf


@inlined
def _is_doorway(surface: Surface, points: Floats, arcs: Floats, arc: float, radius: float) -> bool:
    """Whether the floor across the path is too narrow for the robot and a person side by side."""
    (x, y, z), (ahead_x, ahead_y, _) = point_at(points, arcs, arc), point_at(points, arcs, arc + _STEP)
    length, width = math.hypot(ahead_x - x, ahead_y - y) + 1e-9, 0.0
    for side in (-1.0, 1.0):
        for step in range(1, 1 + int((2 * radius + _PERSON) / surface.grid.cell)):
            across = side * step * surface.grid.cell / length
            if cell_at(surface, x - across * (ahead_y - y), y + across * (ahead_x - x), z, 0.3) < 0:
                break
            width += surface.grid.cell
    return width < 2 * radius + _PERSON - 2 * surface.grid.cell


@kernel
def lease_length(surface: Surface, wide: Mask, points: Floats, arcs: Floats, horizon: float, beyond: float) -> float:
    """Return how much of the path to lease, m.

    This is `horizon`, unless that ends in a one-lane stretch. The lease then covers the whole stretch and `beyond`
    metres more.
    """
    end = arc = np.float64(horizon)
    while arc <= min(end, arcs[-1]):
        x, y, z = point_at(points, arcs, arc)
        if not is_wide(surface, wide, x, y, z):
            end = arc + beyond
        arc += _STEP
    return float(min(end, arcs[-1]))
