"""A* and Dijkstra searches on the 8-connected grid of surface cells.

Both find the cheapest path. With a guide, A* may find a dearer one, by up to about 1 % of the cost of the
edge that the guide was made for.
"""

import heapq
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Mask, Point, first_at_least, index, inlined, kernel
from mapping.terrain.surface import Surface, distance_to
from planners.search.cost import Costs, Scratch, begin, relax, trace_back
from planners.search.overlay import probe

DIAGONAL_EXTRA = 0.4142
"""How much longer a diagonal step is than a straight one, as a share of that."""
_GREED = 1.01
"""A guide's costs are raised by this factor, so that A* follows one of many equally cheap paths and not all."""


class Guide(NamedTuple):
    """What earlier searches outwards from a goal have shown of the cost of reaching it (see `guides.py`)."""

    cells: Ints
    """The cells that those searches settled, sorted."""
    costs: Floats
    ends: Floats
    """(n, 4) the x, y and z at which each search ended, and its cost."""


NO_GUIDE = Guide(np.empty(0, np.int32), np.empty(0, np.float32), np.empty((0, 4)))


@kernel
def exact_search(
    surface: Surface,
    costs: Costs,
    overlay: Floats,
    scratch: Scratch,
    start: int,
    goal: Point,
    reach: float,
    guide: Guide,
) -> Ints:
    """The cells from `start` to within `reach` of `goal`; none if there is no way."""
    begin(surface, costs, overlay, scratch, start)
    queue = [(0.0, 0.0, index(start))]
    while queue:
        _, g, cell = heapq.heappop(queue)
        if g > scratch.g[cell]:
            continue
        if scratch.room[cell] >= 0 and distance_to(surface.xyz, cell, goal) <= reach:
            return trace_back(scratch.parent, cell)
        for direction in range(8):
            child = index(surface.links[cell, direction])
            if relax(surface, costs, overlay, scratch, cell, child):
                g = np.float64(scratch.g[child])
                heapq.heappush(queue, (g + _least_cost(surface.xyz, child, goal, reach, guide), g, child))
    return trace_back(scratch.parent, -1)


@kernel
def nearest_bay(
    surface: Surface,
    costs: Costs,
    overlay: Floats,
    scratch: Scratch,
    start: int,
    avoid: Floats,
    allowed: Mask,
    budget: float,
) -> Ints:
    """Return the cells of the cheapest path from `start` to any cell outside the overlay `avoid`.

    The end must also be in `allowed`, unless that mask is empty. The result is empty if no path costs `budget` or less.
    """
    begin(surface, costs, overlay, scratch, start)
    queue = [(0.0, index(start))]
    while queue:
        g, cell = heapq.heappop(queue)
        if g > budget:
            break
        if g > scratch.g[cell]:
            continue
        x, y, z = surface.xyz[cell, 0], surface.xyz[cell, 1], surface.xyz[cell, 2]
        if scratch.room[cell] >= 0 and (not len(allowed) or allowed[cell]) and probe(avoid, x, y, z, 0.01)[0] >= 0:
            return trace_back(scratch.parent, cell)
        for direction in range(8):
            child = index(surface.links[cell, direction])
            if relax(surface, costs, overlay, scratch, cell, child):
                heapq.heappush(queue, (np.float64(scratch.g[child]), child))
    return trace_back(scratch.parent, -1)


@inlined
def _least_cost(xyz: Floats, cell: int, goal: Point, reach: float, guide: Guide) -> float:
    """Return the A* heuristic: the cost to the goal, less the most that stopping within `reach` can save."""
    known, k = 0.0, first_at_least(guide.cells, cell)
    if k < len(guide.cells) and guide.cells[k] == cell:
        known = _GREED * guide.costs[k]
    else:
        # Each search would have settled this cell, had it been any cheaper than this.
        for end in range(len(guide.ends)):
            x, y, cost = guide.ends[end, 0], guide.ends[end, 1], guide.ends[end, 3]
            known = max(known, _GREED * cost - _octile(xyz, cell, x, y))
    return max(0.0, max(_octile(xyz, cell, goal[0], goal[1]), known) - 1.083 * reach)


@inlined
def _octile(xyz: Floats, cell: int, x: float, y: float) -> float:
    dx, dy = abs(xyz[cell, 0] - x), abs(xyz[cell, 1] - y)
    return float(max(dx, dy) + DIAGONAL_EXTRA * min(dx, dy))
