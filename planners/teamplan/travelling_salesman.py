"""Travelling salesman heuristics: find a short circuit through all nodes, and cut it into territories."""

import math

import numpy as np

from mapping.kernels import Floats, Ints, kernel


@kernel
def shortest_circuit(distance: Floats, start: int) -> Ints:
    """Return a short circuit, built by nearest neighbour and improved by 2-opt and Or-opt moves until neither helps."""
    count = len(distance)
    order, left = np.full(count, start), np.ones(count, np.bool_)
    for k in range(1, count):
        left[order[k - 1]], closest = False, math.inf
        for node in range(count):
            if left[node] and distance[order[k - 1], node] < closest:
                order[k], closest = node, distance[order[k - 1], node]
    while _reverse_stretches(distance, order) | _move_runs(distance, order):
        pass
    return order


@kernel
def _reverse_stretches(distance: Floats, order: Ints) -> bool:
    improved, count = False, len(order)
    for i in range(count - 2):
        for j in range(i + 2, count):
            a, b, c, d = order[i], order[i + 1], order[j], order[(j + 1) % count]
            if distance[a, c] + distance[b, d] < distance[a, b] + distance[c, d] - 1e-6:
                _flip(order, i + 1, j)
                improved = True
    return improved


@kernel
def _move_runs(distance: Floats, order: Ints) -> bool:
    improved, count = False, len(order)
    for run in range(1, 4):
        for i in range(1, count - run + 1):
            before, first, last, after = order[i - 1], order[i], order[i + run - 1], order[(i + run) % count]
            saved = distance[before, first] + distance[last, after] - distance[before, after]
            for j in range(count):
                c, d = order[j], order[(j + 1) % count]
                if not i - 1 <= j < i + run and distance[c, last] + distance[first, d] - distance[c, d] < saved - 1e-6:
                    low, high = (i, j) if j > i else (j + 1, i + run - 1)
                    _flip(order, low, high)
                    _flip(order, low + run * (j < i), high - run * (j > i))
                    improved = True
                    break
    return improved


@kernel
def _flip(order: Ints, first: int, last: int) -> None:
    for k in range((last - first + 1) // 2):
        order[first + k], order[last - k] = order[last - k], order[first + k]


@kernel
def best_cuts(distance: Floats, priorities: Floats, order: Ints, pieces: int, saving: float) -> Ints:
    """Cut the circuit `order` into `pieces` tours by dynamic programming, and return the `pieces + 1` bounds.

    Each piece is closed into a tour, and costs its total priority times its length to the power 1.5. `saving` is
    subtracted from each length, because the robot only touches each node's visit radius.
    """
    count = len(order)
    best, came_from = np.full((pieces + 1, count + 1), math.inf), np.zeros((pieces + 1, count + 1), np.int64)
    best[0, 0] = 0.0
    for start in range(count):
        length = weight = 0.0
        for end in range(start + 1, min(count, start + 4 * count // pieces + 4) + 1):
            length += distance[order[max(start, end - 2)], order[end - 1]]
            weight += priorities[order[end - 1]]
            lap = max(0.0, length + distance[order[end - 1], order[start]] - saving)
            cost = weight * lap * math.sqrt(lap)
            for piece in range(pieces):
                if best[piece, start] + cost < best[piece + 1, end]:
                    best[piece + 1, end], came_from[piece + 1, end] = best[piece, start] + cost, start
    bounds = np.full(pieces + 1, count)
    for piece in range(pieces, 0, -1):
        bounds[piece - 1] = came_from[piece, bounds[piece]]
    return bounds
