"""Path smoothing, which replaces a chain of cells with a few straight segments that cost no more."""

import math

import numpy as np

from mapping.kernels import Floats, Ints, Point, inlined, kernel
from mapping.terrain.surface import Surface, cell_at, cells_within, distance_to, step_towards
from planners.search.cost import Costs, Scratch, rate

_LONGEST_LINE = 32
"""The longest straight segment, counted in candidate corners. Every second cell is a candidate."""
_CORNER_COST = 0.02
_TOUCH_TRIES = 24
_STEP_UP = 0.25
_ONWARD = 1.03
"""The weight of the distance from a path's end to the aim.

It is just above 1 so that ties go to the cell furthest along, and the robot need not brake before it reaches the goal.
"""


@kernel
def smoothed(surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, cells: Ints) -> Ints:
    """Return the cheapest subset of `cells` to join by straight lines. `cells` must come from the last search."""
    count = len(cells)
    best, previous = np.full(count, np.inf), np.zeros(count, np.int64)
    best[0] = 0.0
    for j in range(1, count):
        best[j], previous[j] = best[j - 1] + scratch.g[cells[j]] - scratch.g[cells[j - 1]] + _CORNER_COST, j - 1
        if j % 2 and j < count - 1:
            continue
        for i in range(max(0, j // 2 * 2 - 2 * _LONGEST_LINE), j - 1, 2):
            end = surface.xyz[cells[j], 0], surface.xyz[cells[j], 1], surface.xyz[cells[j], 2]
            if best[i] + distance_to(surface.xyz, cells[i], end) + _CORNER_COST < best[j]:
                cost = best[i] + _line_cost(surface, costs, overlay, scratch, cells[i], cells[j]) + _CORNER_COST
                if cost < best[j]:
                    best[j], previous[j] = cost, i
    kept, j = np.zeros(count, np.bool_), count - 1
    while j > 0:
        kept[j], j = True, previous[j]
    kept[0] = True
    return cells[kept]


@kernel
def best_endpoint(
    surface: Surface,
    costs: Costs,
    overlay: Floats,
    scratch: Scratch,
    corners: Ints,
    goal: Point,
    reach: float,
    aim: Point,
) -> Ints:
    """Move the end of a smoothed path to the cell within `reach` of the goal that gives the least detour to `aim`."""
    xyz, ball = surface.xyz, cells_within(surface, goal, reach)
    if len(corners) < 2:
        return corners
    corner, detours = corners[-2], np.empty(len(ball))
    origin = xyz[corner, 0], xyz[corner, 1], xyz[corner, 2]
    for k, cell in enumerate(ball):
        rate(surface, costs, overlay, scratch, cell)
        way = distance_to(xyz, cell, origin) + _ONWARD * distance_to(xyz, cell, aim) + 0.3 * scratch.weight[cell]
        detours[k] = way if scratch.room[cell] >= 0 else math.inf
    result = corners.copy()
    best = _line_cost(surface, costs, overlay, scratch, corner, corners[-1]) + _ONWARD * distance_to(
        xyz, corners[-1], aim
    )
    for _ in range(_TOUCH_TRIES):
        k = int(detours.argmin())
        cell, detours[k] = ball[k], math.inf
        cost = _line_cost(surface, costs, overlay, scratch, corner, cell) + _ONWARD * distance_to(xyz, cell, aim)
        if cost < best:
            best, result[-1] = cost, cell
    return result


@kernel
def drape(surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, points: Floats) -> tuple[float, float]:
    """Move `points` up or down onto the floor, from the first on. Return the line's mixed cost and its least room.

    The cost is infinite if the line leaves the floor. `overlay` must be that of the last search.
    """
    cost, least, z = 0.0, math.inf, points[0, 2]
    for k in range(1, len(points)):
        dx, dy = points[k, 0] - points[k - 1, 0], points[k, 1] - points[k - 1, 1]
        steps = 1 + int(math.hypot(dx, dy) / surface.grid.cell)
        for step in range(1, steps + 1):
            x, y = points[k - 1, 0] + dx * step / steps, points[k - 1, 1] + dy * step / steps
            cell = cell_at(surface, x, y, z, _STEP_UP)
            if cell < 0:
                return math.inf, -1.0
            rate(surface, costs, overlay, scratch, cell)
            cost, z = cost + scratch.weight[cell] * math.hypot(dx, dy) / steps, surface.xyz[cell, 2]
            least = min(least, scratch.room[cell])
        points[k, 2] = z
    return cost, least


@inlined
def _line_cost(surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, start: int, end: int) -> float:
    """The mixed cost of a straight line; infinite if it is not free.

    A line strays from the centres of the cells that it crosses, so it needs more room than they do,
    unless it runs along an axis.
    """
    xyz, size = surface.xyz, surface.grid.cell
    dx, dy = round((xyz[end, 0] - xyz[start, 0]) / size), round((xyz[end, 1] - xyz[start, 1]) / size)
    margin, steps = 0.0 if dx == 0 or dy == 0 else 0.4 * size, abs(dx) + abs(dy)
    cell, done_x, done_y, weights, climb = start, 0, 0, 0.0, 0.0
    for step in range(1, steps + 1):
        before = cell
        cell, done_x, done_y = step_towards(surface.links, cell, dx, dy, done_x, done_y)
        if cell < 0:
            return math.inf
        rate(surface, costs, overlay, scratch, cell)
        if scratch.room[cell] < (margin if step < steps else 0.0):
            return math.inf
        if abs(xyz[cell, 2] - xyz[start, 2] - (xyz[end, 2] - xyz[start, 2]) * step / steps) > 0.1:
            return math.inf  # the line would leave the floor, and distances to it would mean nothing
        weights, climb = weights + scratch.weight[cell], climb + abs(xyz[cell, 2] - xyz[before, 2])
    if cell != end:
        return math.inf
    length = distance_to(xyz, start, (xyz[end, 0], xyz[end, 1], xyz[end, 2]))
    return (length + costs.climb_weight * climb) * weights / max(1, steps)
