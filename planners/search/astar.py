"""A* and Dijkstra searches on the 8-connected grid of surface cells. Both find the cheapest path."""

import heapq

import numpy as np

from mapping.kernels import Floats, Ints, Mask, Point, index, inlined, kernel
from mapping.terrain.surface import Surface, distance_to
from planners.search.cost import Costs, Scratch, begin, relax, trace_back
from planners.search.overlay import probe


@kernel
def exact_search(
    surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, start: int, goal: Point, reach: float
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
                heapq.heappush(queue, (g + _least_cost(surface.xyz, child, goal, reach), g, child))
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
def _least_cost(xyz: Floats, cell: int, goal: Point, reach: float) -> float:
    """Return the A* heuristic: the octile distance to the goal, less the most that stopping within `reach` can save."""
    dx, dy = abs(xyz[cell, 0] - goal[0]), abs(xyz[cell, 1] - goal[1])
    return max(0.0, float(max(dx, dy) + 0.4142 * min(dx, dy)) - 1.083 * reach)
