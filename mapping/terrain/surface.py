"""`Surface`, the floor as a graph of cells with eight neighbours each, and lookups in it.

Any number of storeys can share a column.
"""

import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Point, first_at_least, index, inlined, kernel
from mapping.terrain.vertical_spans import Grid, key_at


class Surface(NamedTuple):
    """All floor cells that have enough headroom. It is a tuple of arrays, so that it can be passed to kernels."""

    grid: Grid
    keys: Ints
    xyz: Floats
    links: Ints
    """(n, 8) neighbours in the directions of `spans.DX` and `DY`; -1 at a wall or a drop."""
    room: Floats
    """Each cell's clearance minus `radius`, m. The robot's centre can be wherever this is not negative."""
    ground_cost: Floats
    radius: float
    """The robot's radius, or half its width if it has a polygonal footprint, m."""


@inlined
def cell_at(surface: Surface, x: float, y: float, z: float, tolerance: float) -> int:
    """The cell in the column at (x, y) whose height is closest to z and within `tolerance` of it; or -1."""
    key, best = key_at(surface.grid, x, y), -1
    i = first_at_least(surface.keys, key)
    while i < len(surface.keys) and surface.keys[i] == key:
        if abs(surface.xyz[i, 2] - z) <= tolerance:
            best, tolerance = i, abs(surface.xyz[i, 2] - z)
        i += 1
    return best


@inlined
def distance_to(xyz: Floats, cell: int, point: Point) -> float:
    return math.sqrt((xyz[cell, 0] - point[0]) ** 2 + (xyz[cell, 1] - point[1]) ** 2 + (xyz[cell, 2] - point[2]) ** 2)


@kernel
def cells_within(surface: Surface, point: Point, reach: float) -> Ints:
    """All cells within `reach` of a point."""
    found, cell = [index(0)][:0], surface.grid.cell
    rows = math.ceil(reach / cell)
    for row in range(-rows, rows + 1):
        x = point[0] + row * cell
        i = first_at_least(surface.keys, key_at(surface.grid, x, point[1] - reach))
        last = key_at(surface.grid, x, point[1] + reach)
        while i < len(surface.keys) and surface.keys[i] <= last:
            if distance_to(surface.xyz, i, point) <= reach:
                found.append(i)
            i += 1
    return np.array(found)


@kernel
def nearest_drivable(surface: Surface, point: Point, reach: float) -> int:
    """The closest cell on which the robot fits, within `reach`; or -1."""
    best = cell_at(surface, point[0], point[1], point[2], min(reach, surface.grid.cell))
    if best >= 0 and surface.room[best] >= 0:
        return best
    best = -1
    for i in cells_within(surface, point, reach):
        if surface.room[i] >= 0 and distance_to(surface.xyz, i, point) <= reach:
            best, reach = i, distance_to(surface.xyz, i, point)
    return best


@inlined
def step_towards(links: Ints, cell: int, dx: int, dy: int, done_x: int, done_y: int) -> tuple[int, int, int]:
    """Take one step along a straight line of (dx, dy) cells, of which (done_x, done_y) have been covered.

    Return the next cell, or -1 at a wall or a drop, and the new `done_x` and `done_y`.
    """
    if (2 * done_x + 1) * abs(dy) < (2 * done_y + 1) * abs(dx):
        return links[cell, 0 if dx > 0 else 2], done_x + 1, done_y
    return links[cell, 1 if dy > 0 else 3], done_x, done_y + 1
