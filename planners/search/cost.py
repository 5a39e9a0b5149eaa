"""The paper's mixed cost function, and the per-cell state that the searches share.

    c(a, b) = (d(a, b) + λ_z |b_z - a_z|) ω_1(b) ω_2(b)

The paper also has the heuristic inside the bracket. Summed along a path, that would count it at every step, so here it
only orders the queue.
"""

import math
import mmap
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, index, inlined, kernel
from mapping.terrain.surface import Surface
from mapping.terrain.traversability import TRAV_MAX, TRAV_MIN, traversability
from planners.search.overlay import probe
from planners.settings import PlannerSettings


class Costs(NamedTuple):
    climb_weight: float
    traversability_weight: float
    max_step: float
    task: Floats
    """The task cost factor ω_2 of each cell, at least 1; empty if there is no task cost."""


class Scratch(NamedTuple):
    """Per-cell search state. An entry is valid only if its `stamp` is the current search's, so none needs clearing."""

    searches: Ints
    stamp: Ints
    g: Floats
    parent: Ints
    room: Floats
    """The multi-robot clearance, less the robot's radius."""
    weight: Floats
    """The cell's cost per metre: ω_1 ω_2 (1 + toll), where the toll comes from the overlay."""


def make_costs(surface: Surface, settings: PlannerSettings, task: Floats | None = None) -> Costs:
    if task is not None and (task.shape != surface.room.shape or not np.all(task >= 1)):
        raise ValueError("a task cost needs one value of at least 1 for each cell of the surface")
    layer = np.empty(0, np.float32) if task is None else task.astype(np.float32)
    return Costs(settings.climb_weight, settings.traversability_weight, settings.max_step, layer)


def make_scratch(surface: Surface) -> Scratch:
    """Allocate the search state. Zeroed pages are not resident until touched, so only searched cells use memory.

    NumPy would ask for huge pages, of which a short search already touches a large share.
    """
    memory = mmap.mmap(-1, 5 * 4 * max(1, len(surface.keys)), mmap.MAP_PRIVATE)
    with suppress(OSError):  # a kernel may have no huge pages
        memory.madvise(mmap.MADV_NOHUGEPAGE)
    stamp, g, parent, room, weight = np.frombuffer(memory, np.float32).reshape(5, -1)
    return Scratch(np.zeros(1, np.int32), stamp.view(np.int32), g, parent.view(np.int32), room, weight)


@inlined
def rate(surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, cell: int) -> None:
    """Compute a cell's clearance and weight (the multi-robot traversability), once per search."""
    if scratch.stamp[cell] == scratch.searches[0]:
        return
    x, y, z = surface.xyz[cell, 0], surface.xyz[cell, 1], surface.xyz[cell, 2]
    room, toll = probe(overlay, x, y, z, costs.max_step)
    room = min(room, surface.room[cell])
    normalized = (traversability(surface.ground_cost[cell], room) - TRAV_MIN) / (TRAV_MAX - TRAV_MIN)
    weight = (1 + costs.traversability_weight * normalized) * (1 + toll)
    scratch.stamp[cell], scratch.g[cell], scratch.room[cell] = scratch.searches[0], np.inf, room
    scratch.weight[cell] = weight * costs.task[cell] if len(costs.task) else weight


@inlined
def begin(surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, start: int) -> None:
    scratch.searches[0] += 1
    rate(surface, costs, overlay, scratch, start)
    scratch.g[start], scratch.parent[start] = 0.0, -1


@inlined
def relax(surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, a: int, b: int) -> bool:
    """Make a the parent of b if the robot may take that step and it is the cheapest way to b so far.

    A robot that finds itself too close to something may still move, as long as it moves away.
    """
    if b < 0 or surface.room[b] < 0:
        return False
    rate(surface, costs, overlay, scratch, b)
    if scratch.room[b] < 0 and scratch.room[b] <= scratch.room[a]:
        return False
    xyz = surface.xyz
    rise = xyz[b, 2] - xyz[a, 2]
    length = math.sqrt((xyz[b, 0] - xyz[a, 0]) ** 2 + (xyz[b, 1] - xyz[a, 1]) ** 2 + rise * rise)
    g = np.float32(scratch.g[a] + (length + costs.climb_weight * abs(rise)) * scratch.weight[b])
    if g >= scratch.g[b]:
        return False
    scratch.g[b], scratch.parent[b] = g, a
    return True


@kernel
def trace_back(parent: Ints, end: int) -> Ints:
    """The cells from the start to `end`; none if `end` is -1."""
    cells = [index(0)][:0]
    while end >= 0:
        cells.append(end)
        end = int(parent[end])
    return np.array(cells[::-1])
