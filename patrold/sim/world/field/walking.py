"""Path planning and collision avoidance for simulated people.

People keep clear of hazards. A hazard is a capsule, stored as a row of x, y, z, dx, dy and a radius: nobody may come
within that radius of the segment from (x, y) to (x + dx, y + dy). For a robot, the segment is its stopping path. A
person who is already too close may only move away.
"""

import heapq
import math

import numpy as np

from mapping.kernels import Floats, Ints, Mask, index, inlined, kernel
from mapping.terrain.surface import Surface, distance_to

_STOREY = 1.0
"""A hazard this far above or below is on another floor, m."""
_MARGIN = 0.06
"""The extra clearance from hazards with which a path is planned, since it is smoothed afterwards, m."""
_COMFORT = 0.5
"""People prefer to keep this far from walls and hazards, m."""
_HEURISTIC_WEIGHT = 2.0
"""The weight of the A* heuristic. Above 1, the search is faster but may not find the shortest path."""
_MOST_CELLS, _CELLS_NEARBY = 20_000, 1500
"""The most cells that a search expands: normally, and when the goal is occupied.

In the second case the person only looks for somewhere nearby to step aside.
"""
_OUT_OF_THE_WAY = 2.5
"""A person who gives way moves this far from the hazards, if there is room, m."""
_A_FEW_STEPS = 0.7
"""A person who gives way also moves at least this far, so that even one who is boxed in keeps moving, m."""


@inlined
def gap_to(hazards: Floats, k: int, x: float, y: float, z: float) -> float:
    """Return the distance from a point to the edge of hazard `k`. It is negative inside the hazard."""
    if abs(hazards[k, 2] - z) > _STOREY:
        return math.inf
    px, py, dx, dy = x - hazards[k, 0], y - hazards[k, 1], hazards[k, 3], hazards[k, 4]
    share = min(1.0, max(0.0, (px * dx + py * dy) / (dx * dx + dy * dy + 1e-12)))
    return float(math.sqrt((px - share * dx) ** 2 + (py - share * dy) ** 2) - hazards[k, 5])


@inlined
def may_step(hazards: Floats, start: Floats, end: Floats, margin: float) -> bool:
    for k in range(len(hazards)):
        gap = gap_to(hazards, k, end[0], end[1], end[2])
        if gap < margin and gap < gap_to(hazards, k, start[0], start[1], start[2]):
            return False
    return True


@kernel
def find_way(surface: Surface, walkable: Mask, hazards: Floats, start: int, goal: int) -> Ints:
    """Return the cells of a path from `start` to `goal`, found by A*.

    If none is found, the path leads to the explored cell that is best for stepping aside from the hazards.
    """
    xyz, target = surface.xyz, (surface.xyz[goal, 0], surface.xyz[goal, 1], surface.xyz[goal, 2])
    origin = xyz[start, 0], xyz[start, 1], xyz[start, 2]
    parents, queue = np.full(len(xyz), -1, np.int32), [(0.0, 0.0, index(start), index(start))]
    costs = np.full(len(xyz), np.inf, np.float32)
    end, best, reached = index(start), -math.inf, 0
    most = _MOST_CELLS
    for k in range(len(hazards)):
        if gap_to(hazards, k, target[0], target[1], target[2]) < _MARGIN:
            most = _CELLS_NEARBY
    while queue and reached < most:
        _, cost, cell, parent = heapq.heappop(queue)
        if parents[cell] >= 0:
            continue
        parents[cell], reached, gap = parent, reached + 1, _OUT_OF_THE_WAY
        if cell == goal:
            end = cell
            break
        for k in range(len(hazards)):
            gap = min(gap, gap_to(hazards, k, xyz[cell, 0], xyz[cell, 1], xyz[cell, 2]))
        merit = gap + _OUT_OF_THE_WAY * (distance_to(xyz, cell, origin) > _A_FEW_STEPS)
        if merit > best:
            end, best = cell, merit
        clearance = min(gap, surface.room[cell] + surface.radius)
        weight = surface.grid.cell * (1 + 2 * max(0.0, 1 - clearance / _COMFORT) + 10 * (gap < _MARGIN))
        for direction in range(8):
            beyond, further = index(surface.links[cell, direction]), cost + weight * (1.0 if direction < 4 else 1.414)
            if beyond < 0 or not walkable[beyond] or further >= costs[beyond]:
                continue
            if gap > _MARGIN + 2 * surface.grid.cell or may_step(hazards, xyz[cell], xyz[beyond], _MARGIN):
                costs[beyond] = further
                heapq.heappush(
                    queue, (further + _HEURISTIC_WEIGHT * distance_to(xyz, beyond, target), further, beyond, cell)
                )
    cells = [end]
    while cells[-1] != start:
        cells.append(index(parents[cells[-1]]))
    return np.array(cells[::-1])


@kernel
def resample_path(points: Floats, stride: float, steps: Floats) -> int:
    """Smooth the line through `points`, and fill `steps` with positions one stride apart on it. Return their number."""
    line = points.copy()
    for _ in range(2):
        rough = line.copy()
        for k in range(1, len(line) - 1):
            for axis in range(3):
                line[k, axis] = (rough[k - 1, axis] + rough[k, axis] + rough[k + 1, axis]) / 3
    count, due = 0, stride
    for k in range(len(line) - 1):
        length = distance_to(line, k, (line[k + 1, 0], line[k + 1, 1], line[k + 1, 2]))
        while due <= length and count < len(steps):
            for axis in range(3):
                steps[count, axis] = line[k, axis] + (line[k + 1, axis] - line[k, axis]) * due / length
            count, due = count + 1, due + stride
        due -= length
    return count
