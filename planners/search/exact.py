"""A* over all eight neighbours of every cell: the cheapest path that the surface has."""

import heapq

import numpy as np

from mapping.kernels import Floats, Ints, Point, index, kernel
from mapping.terrain.surface import Surface, distance_to
from planners.search.cost import Costs, Scratch, begin, relax, trace_back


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
                heapq.heappush(queue, (g + max(0.0, distance_to(surface.xyz, child, goal) - reach), g, child))
    return trace_back(scratch.parent, -1)
