"""Improves the whole team's tours by annealing. The same input gives the same tours on any machine."""

import numpy as np

from mapping.kernels import Ints, inlined, kernel
from planners.teamplan.roadmap import Legs
from planners.teamplan.tour_cost import Demands, LapScratch, MotionModel, objective, rate_tour

_LONGEST_RUN = 6


@kernel
def anneal(
    legs: Legs,
    pace: MotionModel,
    demands: Demands,
    ledger: LapScratch,
    near: Ints,
    nodes: Ints,
    tours: Ints,
    sizes: Ints,
    moves: int,
    heat: float,
    seed: int,
) -> float:
    """Improve `tours` in place, and return their `objective`. Row t of `tours` holds `sizes[t]` stops.

    Each move draws a node and one that is `near` it, and rewires the one or two tours that they are on. A move that
    makes the tours worse is accepted up to a random relative threshold, whose limit falls from `heat` to zero.
    """
    owner, ratings = np.zeros(len(near), np.int64), np.zeros((len(tours), 2))
    for t in range(len(tours)):
        ratings[t, 0], ratings[t, 1] = rate_tour(legs, pace, demands, ledger, tours[t], sizes[t])
        for k in range(sizes[t]):
            owner[tours[t, k]] = t
    trial, marks, state = np.zeros((2, tours.shape[1]), tours.dtype), np.zeros(len(near), np.int8), seed + 1
    average, worst = ratings[:, 0].sum(), ratings[:, 1].sum()
    for move in range(moves):
        state, u = draw(state, len(nodes))
        state, v = draw(state, near.shape[1])
        u, v = nodes[u], near[nodes[u], v]
        a, b = owner[u], owner[v]
        state, size_a, size_b = _rewire(state, tours[a], sizes[a], tours[b], sizes[b], a == b, u, v, trial, marks)
        if size_a <= 0:
            continue
        average_a, worst_a = rate_tour(legs, pace, demands, ledger, trial[0], size_a)
        average_b, worst_b = rate_tour(legs, pace, demands, ledger, trial[1], size_b)
        new_average = average + average_a + average_b - ratings[a, 0] - (a != b) * ratings[b, 0]
        new_worst = worst + worst_a + worst_b - ratings[a, 1] - (a != b) * ratings[b, 1]
        state, luck = draw(state, 1000)
        allowance = heat * (1 - move / moves) ** 2 * (luck / 1000) ** 2
        if objective(new_average, new_worst) <= objective(average, worst) * (1 + allowance):
            _store(tours, sizes, owner, a, trial[0], size_a)
            ratings[a, 0], ratings[a, 1] = average_a, worst_a
            if a != b:
                _store(tours, sizes, owner, b, trial[1], size_b)
                ratings[b, 0], ratings[b, 1] = average_b, worst_b
            average, worst = ratings[:, 0].sum(), ratings[:, 1].sum()
    return objective(average, worst)


@inlined
def draw(state: int, below: int) -> tuple[int, int]:
    state = state * 48271 % 2147483647
    return state, (state >> 4) % below


@inlined
def _store(tours: Ints, sizes: Ints, owner: Ints, t: int, stops: Ints, size: int) -> None:
    sizes[t] = size
    for k in range(size):
        tours[t, k], owner[stops[k]] = stops[k], t


@inlined
def _find(stops: Ints, size: int, node: int, start: int) -> int:
    while stops[start % size] != node:
        start += 1
    return start % size


@kernel
def _rewire(
    state: int, a: Ints, size_a: int, b: Ints, size_b: int, same: bool, u: int, v: int, trial: Ints, marks: Ints
) -> tuple[int, int, int]:
    """Apply a random move to tours `a` and `b`, writing the results into `trial`.

    Return the random state and the two new sizes. The first size is 0 if the move is impossible.
    """
    state, kind = draw(state, 8)
    state, offset = draw(state, size_a * size_b)
    state, run = draw(state, 2 * _LONGEST_RUN)
    state, flips = draw(state, 4)
    i, j = _find(a, size_a, u, offset % size_a), _find(b, size_b, v, offset // size_a)
    step_a, step_b = 1 if flips & 1 else size_a - 1, 1 if flips & 2 else size_b - 1  # forwards or backwards
    run = max(1, run - _LONGEST_RUN + 1)
    if max(size_a, size_b) + run >= trial.shape[1]:
        return state, 0, 0
    if same:
        return state, _rewire_one(a, size_a, i, j, step_a, kind, run, trial[0]), 0
    if kind < 2:
        for k in range(size_a):
            trial[0, k] = v if a[k] == u else a[k]
        for k in range(size_b):
            trial[1, k] = u if b[k] == v else b[k]
        return state, size_a, size_b
    for k in range(size_b):
        trial[1, k] = b[(j + (k + 1) * step_b) % size_b]  # rotate b to end on v; the stops from u are appended
    for k in range(run):
        trial[1, size_b + k] = a[(i + k * step_a) % size_a]
        marks[trial[1, size_b + k]] = 1
    left = 0
    for k in range(size_a):
        trial[0, left] = a[k]
        left += 1 - marks[a[k]]
    for k in range(run):
        marks[trial[1, size_b + k]] = 0
    return state, left, size_b + run


@inlined
def _rewire_one(a: Ints, size: int, i: int, j: int, step: int, kind: int, run: int, out: Ints) -> int:
    """Apply a move within one tour. Write the result into `out` and return its size, or 0 if the move is impossible.

    `out` starts as a copy of the tour, read from stop i in the direction of `step`.
    """
    for k in range(size):
        out[k] = a[(i + k * step) % size]
    j = (j - i) % size if step == 1 else (i - j) % size
    if kind < 3:  # reverse what lies between, so that the two become neighbours
        _reverse(out, 1, j)
    elif kind < 6 and run <= j:  # move a run of stops to just after j
        _reverse(out, 0, j)
        _reverse(out, 0, j - run)
        if kind == 5:
            _reverse(out, j - run + 1, j)
    elif kind == 6:  # visit j's node once more
        out[size] = out[j]
        return size + 1
    else:  # visit i's node once less
        for k in range(1, size):
            if out[k] == out[0]:
                out[0] = out[size - 1]
                return size - 1
        return 0
    return size


@inlined
def _reverse(stops: Ints, first: int, last: int) -> None:
    while first < last:
        stops[first], stops[last] = stops[last], stops[first]
        first, last = first + 1, last - 1
