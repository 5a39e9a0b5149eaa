"""A rolling grid around the robot, in the odometry frame, that records where there is floor and where it is missing."""

import math

import numpy as np

from mapping.kernels import Floats, Ints, inlined, kernel
from mapping.settings import Body

UNKNOWN, GUESSED, FLOOR, RAMP, DEEP, VOID = range(6)
"""The states of a cell.

A `GUESSED` cell is assumed to be floor because it lies between two floor returns that are far apart. A ray that went
through a `DEEP` cell hit something further down, and one that went through a `VOID` cell hit nothing.
"""
FURTHEST = 3.0
"""Drops are looked for up to this far away, m."""
_CELL = 0.05
_HALF = round(FURTHEST / _CELL) + 8
_BEARINGS = 180
_BETWEEN_RINGS = 0.25
"""An edge between two beams is placed at most this much closer than the ray that found no floor, m."""
_LONGEST_TREAD = 0.35
"""Sloping ground that is shorter than this may be the top stair rather than a ramp, m."""
_BESIDE_THE_BODY = 0.15
"""Unseen floor this close to the robot's body is never reported as a drop, so the robot can always turn away, m."""

Planar = tuple[float, float, float]


class FloorGrid:
    def __init__(self, body: Body, reach: float) -> None:
        self._body, self._reach = body, reach
        self._cells = np.zeros((2 * _HALF, 2 * _HALF), np.uint8)
        self._corner = 0, 0

    def update(self, pose: Planar, strokes: Floats) -> None:
        corner = round(pose[0] / _CELL) - _HALF, round(pose[1] / _CELL) - _HALF
        dx, dy, side = corner[0] - self._corner[0], corner[1] - self._corner[1], 2 * _HALF
        if dx or dy:
            rolled = np.zeros_like(self._cells)
            if max(abs(dx), abs(dy)) < side:
                kept = self._cells[max(0, dx) : side + dx, max(0, dy) : side + dy]
                rolled[max(0, -dx) : side - dx, max(0, -dy) : side - dy] = kept
            self._cells, self._corner = rolled, corner
        under = self._body.half_width / 2
        strokes = np.concatenate([strokes, [(-under, 0, under, 0, under, FLOOR)]])
        # Missing floor is painted last, so that it wins in a cell that contains an edge.
        _paint(self._cells, self._in_cells(pose), strokes[np.argsort(strokes[:, 5], kind="stable")])

    def edges(self, pose: Planar, blind_cone: float) -> Floats:
        return _edges(self._cells, self._in_cells(pose), self._body.radius + _BESIDE_THE_BODY, blind_cone, self._reach)

    def _in_cells(self, pose: Planar) -> Planar:
        return pose[0] / _CELL - self._corner[0], pose[1] / _CELL - self._corner[1], pose[2]


@kernel
def _paint(cells: Ints, pose: Planar, strokes: Floats) -> None:
    """Write the strips' states into the cells.

    Missing floor never overwrites a known ramp, since rays can pass over one. `GUESSED` only fills unknown cells.
    """
    cos, sin = math.cos(pose[2]) / _CELL, math.sin(pose[2]) / _CELL
    for k in range(len(strokes)):
        x0, y0, dx, dy = strokes[k, 0], strokes[k, 1], strokes[k, 2] - strokes[k, 0], strokes[k, 3] - strokes[k, 1]
        width, state, outward = strokes[k, 4], int(strokes[k, 5]), math.atan2(strokes[k, 3], strokes[k, 2])
        if state == DEEP and _is_down_a_ramp(cells, pose, cos * x0 - sin * y0, sin * x0 + cos * y0):
            continue
        steps, lanes = int(math.sqrt(dx * dx + dy * dy) / (0.7 * _CELL)) + 1, int(width / (0.7 * _CELL) + 0.5)
        aside_x, aside_y = -0.7 * _CELL * math.sin(outward), 0.7 * _CELL * math.cos(outward)
        for step in range(steps + 1):
            for lane in range(-lanes, lanes + 1):
                x, y = x0 + dx * step / steps + lane * aside_x, y0 + dy * step / steps + lane * aside_y
                i, j = math.floor(pose[0] + cos * x - sin * y), math.floor(pose[1] + sin * x + cos * y)
                if 0 <= i < len(cells) and 0 <= j < len(cells):
                    before = cells[i, j]
                    if not (state == GUESSED and before != UNKNOWN) and not (state >= DEEP and before == RAMP):
                        cells[i, j] = state


@inlined
def _is_down_a_ramp(cells: Ints, pose: Planar, dx: float, dy: float) -> bool:
    """Whether a known ramp leads to the cell at this offset. A ray may pass over a whole ramp and land at its foot."""
    steps, on_ramp = int(math.sqrt(dx * dx + dy * dy)) + 1, 0
    for step in range(steps):
        i, j = math.floor(pose[0] + dx * step / steps), math.floor(pose[1] + dy * step / steps)
        on_ramp += 0 <= i < len(cells) and 0 <= j < len(cells) and cells[i, j] == RAMP
    return on_ramp * _CELL > _LONGEST_TREAD


@kernel
def _edges(cells: Ints, pose: Planar, nearest: float, blind_cone: float, reach: float) -> Floats:
    """Return the nearest edge of a drop at each bearing, in the robot's frame.

    Unseen floor in front of a drop, such as behind a corner, is treated as part of the drop.
    """
    edges, count = np.zeros((_BEARINGS, 3)), 0
    for k in range(_BEARINGS):
        bearing = k * math.tau / _BEARINGS
        cos, sin, floor_until = math.cos(pose[2] + bearing), math.sin(pose[2] + bearing), nearest
        for step in range(int(2 * reach / _CELL)):
            state, distance = cells[int(pose[0] + cos * step / 2), int(pose[1] + sin * step / 2)], step * _CELL / 2
            if state >= DEEP:
                unseen = distance if distance < blind_cone + _BETWEEN_RINGS else _BETWEEN_RINGS
                distance = min(distance, max(floor_until, distance - unseen))
                edges[count, 0], edges[count, 1] = distance * math.cos(bearing), distance * math.sin(bearing)
                count += 1
                break
            if state != UNKNOWN:
                floor_until = max(nearest, distance)
    return edges[:count]
