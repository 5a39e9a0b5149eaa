"""The paper's randomized A*, and its windowed search."""

import heapq
import math

import numpy as np

from mapping.kernels import Floats, Ints, Point, index, inlined, kernel
from mapping.terrain.surface import Surface, cells_within, distance_to, step_towards
from mapping.terrain.traversability import traversability
from planners.search.cost import Costs, Scratch, begin, rate, relax, trace_back

WINDOWS = (1.5, 4.0, 10.0, math.inf)
"""Half-widths, m, of the boxes around the straight line that are searched in turn. The last is the whole map."""
_SAMPLES = 12
_POCKET_CELLS = 20_000


def windowed_search(
    surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, start: int, goal: Point, reach: float, seed: int
) -> Ints:
    """The cells from `start` to within `reach` of `goal`; none if no way was found."""
    for attempt, window in enumerate(WINDOWS):
        if attempt == 1 and _is_shut_in(surface, costs, overlay, scratch, start, goal, reach):
            break
        cells, clipped = randomized_search(surface, costs, overlay, scratch, start, goal, reach, window, seed + attempt)
        if len(cells) or not clipped:  # a tree that never met the window's sides would gain nothing from a larger one
            break
    return cells


@kernel
def randomized_search(
    surface: Surface,
    costs: Costs,
    overlay: Floats,
    scratch: Scratch,
    start: int,
    goal: Point,
    reach: float,
    window: float,
    seed: int,
) -> tuple[Ints, bool]:
    """Grow a search tree inside the window. Return the path, and whether the window cut off any branch."""
    begin(surface, costs, overlay, scratch, start)
    xyz, state, clipped = surface.xyz, seed % 2147483646 + 1, False
    queue = [(0.0, 0.0, index(start))]
    while queue:
        _, g, cell = heapq.heappop(queue)
        if g > scratch.g[cell]:
            continue
        if scratch.room[cell] >= 0 and distance_to(xyz, cell, goal) <= reach:
            return trace_back(scratch.parent, cell), clipped
        # Every straight step within the safety radius is free. If that is under two cells, expand all eight neighbours.
        safety_radius = min(scratch.room[cell], costs.max_step) / surface.grid.cell
        for k in range(8 if safety_radius < 2 else _SAMPLES):
            if safety_radius < 2:
                child = index(surface.links[cell, k])
            else:
                state, child = _sample(surface.links, cell, safety_radius, state)
            if child < 0:
                continue
            if not _inside(xyz, child, start, goal, window):
                clipped = True
                continue
            rate(surface, costs, overlay, scratch, child)
            state, chance = _uniform(state)
            if safety_radius >= 2 and chance * traversability(surface.ground_cost[child], scratch.room[child]) > 1:
                continue
            if relax(surface, costs, overlay, scratch, cell, child):
                g = np.float64(scratch.g[child])
                heapq.heappush(queue, (g + distance_to(xyz, child, goal), g, child))
    return trace_back(scratch.parent, -1), clipped


@kernel
def _is_shut_in(
    surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, start: int, goal: Point, reach: float
) -> bool:
    """Whether the goal is enclosed in a small pocket that the start is not in.

    This floods outwards from the goal, because a search from the start would cover the whole map before it failed.
    """
    scratch.searches[0] += 1
    pocket = [index(0)][:0]
    for cell in cells_within(surface, goal, reach):
        rate(surface, costs, overlay, scratch, cell)
        if scratch.room[cell] >= 0:
            scratch.g[cell] = 0.0
            pocket.append(cell)
    origin, done = (surface.xyz[start, 0], surface.xyz[start, 1], surface.xyz[start, 2]), 0
    while done < len(pocket):
        if done > _POCKET_CELLS or distance_to(surface.xyz, pocket[done], origin) < surface.radius:
            return False
        for child in surface.links[pocket[done]]:
            if child >= 0:
                rate(surface, costs, overlay, scratch, child)
                if scratch.room[child] >= 0 and scratch.g[child] > 0:
                    scratch.g[child] = 0.0
                    pocket.append(index(child))
        done += 1
    return True


@inlined
def _uniform(state: int) -> tuple[int, float]:
    """Return the next state and a uniform number from a Lehmer generator. numba's own generator has global state."""
    state = state * 48271 % 2147483647
    return state, state / 2147483647


@inlined
def _sample(links: Ints, cell: int, radius: float, state: int) -> tuple[int, int]:
    """Draw a cell uniformly from the disc around `cell`, by walking the surface.

    Return the random state and the cell.
    """
    while True:
        state, u = _uniform(state)
        state, v = _uniform(state)
        dx, dy = round((2 * u - 1) * radius), round((2 * v - 1) * radius)
        if 0 < dx * dx + dy * dy <= radius * radius:
            break
    done_x = done_y = 0
    while cell >= 0 and done_x + done_y < abs(dx) + abs(dy):
        cell, done_x, done_y = step_towards(links, cell, dx, dy, done_x, done_y)
    return state, index(cell)


@inlined
def _inside(xyz: Floats, cell: int, start: int, goal: Point, window: float) -> bool:
    ax, ay = goal[0] - xyz[start, 0] + 1e-9, goal[1] - xyz[start, 1]
    px, py = xyz[cell, 0] - xyz[start, 0], xyz[cell, 1] - xyz[start, 1]
    length = math.sqrt(ax * ax + ay * ay)
    return bool(
        -window <= (px * ax + py * ay) / length <= length + window
        and abs(py * ax - px * ay) / length <= window
        and min(xyz[start, 2], goal[2]) - window <= xyz[cell, 2] <= max(xyz[start, 2], goal[2]) + window
    )
