"""Searches over all eight neighbours of every cell: they find the cheapest way that the surface has."""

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
    """The cells from `start` to the cheapest place outside all of `avoid`, and `allowed` if that is not empty."""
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
    """A lower bound: the length of a way made of straight and diagonal steps, less the most that the ball saves."""
    dx, dy = abs(xyz[cell, 0] - goal[0]), abs(xyz[cell, 1] - goal[1])
    return max(0.0, float(max(dx, dy) + 0.4142 * min(dx, dy)) - 1.083 * reach)
