"""Dijkstra flood fills over the drivable surface, from one cell or from many at once."""

import heapq

import numpy as np

from mapping.kernels import Floats, Ints, index, kernel
from mapping.terrain.surface import Surface
from planners.search.cost import Costs, Scratch, rate, relax


@kernel
def territories(
    surface: Surface, costs: Costs, blocked: Floats, scratch: Scratch, anchors: Ints
) -> tuple[Ints, Ints, Floats]:
    """Partition the surface by the cheapest anchor cell to reach (a Voronoi partition by path cost).

    Return the index of each cell's nearest anchor, or -1; a pair of anchor indices for each place where two territories
    meet; and the cost of the path between the pair through that place.
    """
    scratch.searches[0] += 1
    nearest, borders = np.full(len(surface.keys), -1, np.int16), [(index(0), index(0), 0.0)][:0]
    queue = [(0.0, index(0))][:0]
    for node, cell in enumerate(anchors):
        if cell >= 0 and nearest[cell] >= 0:
            borders.append((index(nearest[cell]), index(node), 0.0))
        elif cell >= 0:
            rate(surface, costs, blocked, scratch, cell)
            scratch.g[cell], nearest[cell] = 0.0, node
            queue.append((0.0, index(cell)))
    heapq.heapify(queue)
    while queue:
        g, cell = heapq.heappop(queue)
        if g > scratch.g[cell]:
            continue
        for direction in range(8):
            child = index(surface.links[cell, direction])
            if relax(surface, costs, blocked, scratch, cell, child):
                nearest[child] = nearest[cell]
                heapq.heappush(queue, (np.float64(scratch.g[child]), child))
            elif child >= 0 and 0 <= nearest[child] != nearest[cell] and scratch.g[child] <= g:
                a, b = index(nearest[cell]), index(nearest[child])
                borders.append((min(a, b), max(a, b), g + scratch.g[child]))
    pairs, ways = np.empty((len(borders), 2), np.int64), np.empty(len(borders))
    for k, (a, b, way) in enumerate(borders):
        pairs[k, 0], pairs[k, 1], ways[k] = a, b, way
    return nearest, pairs, ways


@kernel
def within_reach(surface: Surface, costs: Costs, blocked: Floats, scratch: Scratch, start: int, budget: float) -> Ints:
    """The cells that cost at most `budget` to drive to, cheapest first."""
    scratch.searches[0] += 1
    rate(surface, costs, blocked, scratch, start)
    scratch.g[start] = 0.0
    queue, found = [(0.0, index(start))], [index(0)][:0]
    while queue:
        g, cell = heapq.heappop(queue)
        if g > budget:
            break
        if g <= scratch.g[cell]:
            found.append(cell)
            for direction in range(8):
                child = index(surface.links[cell, direction])
                if relax(surface, costs, blocked, scratch, cell, child):
                    heapq.heappush(queue, (np.float64(scratch.g[child]), child))
    return np.array(found)
