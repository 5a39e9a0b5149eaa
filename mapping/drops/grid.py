"""What is known of the floor around the robot, on a grid in the odometry's frame that rolls along with it."""

import math

import numpy as np

from mapping.kernels import Floats, Ints, inlined, kernel
from mapping.settings import Body

UNKNOWN, GUESSED, FLOOR, RAMP, DEEP, VOID = range(6)
"""A cell is `GUESSED` to be floor when it lies between two returns from the floor that are far apart. A ray that went
through a `DEEP` cell met something further down, and one that went through a `VOID` cell met nothing."""
FURTHEST = 3.0
"""Drops are looked for up to this far away, m."""
_CELL = 0.05
_HALF = round(FURTHEST / _CELL) + 8
_BEARINGS = 180
_BETWEEN_RINGS = 0.25
"""An edge that falls between two beams is put at most this much nearer than the ray that found no floor, m."""
_LONGEST_TREAD = 0.35
"""Less sloping ground than this may be the top stair, and not a ramp, m."""
_BESIDE_THE_BODY = 0.15
"""Floor this near the robot is never called a drop merely for not having been seen, so it can always turn away, m."""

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
        # Missing floor is painted last, so that it has the last word in a cell which holds an edge.
        _paint(self._cells, self._in_cells(pose), strokes[np.argsort(strokes[:, 5], kind="stable")])

    def edges(self, pose: Planar, blind_cone: float) -> Floats:
        return _edges(self._cells, self._in_cells(pose), self._body.radius + _BESIDE_THE_BODY, blind_cone, self._reach)

    def _in_cells(self, pose: Planar) -> Planar:
        return pose[0] / _CELL - self._corner[0], pose[1] / _CELL - self._corner[1], pose[2]


@kernel
def _paint(cells: Ints, pose: Planar, strokes: Floats) -> None:
    """A ramp that has been seen stays one when rays pass over it, and a guess fills in only what is unknown."""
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
    """Whether a known ramp leads to the cell at this offset. A ray may pass over all of it, and land at its foot."""
    steps, on_ramp = int(math.sqrt(dx * dx + dy * dy)) + 1, 0
    for step in range(steps):
        i, j = math.floor(pose[0] + dx * step / steps), math.floor(pose[1] + dy * step / steps)
        on_ramp += 0 <= i < len(cells) and 0 <= j < len(cells) and cells[i, j] == RAMP
    return on_ramp * _CELL > _LONGEST_TREAD


@kernel
def _edges(cells: Ints, pose: Planar, nearest: float, blind_cone: float, reach: float) -> Floats:
    """Floor that was never seen, as behind a corner, is taken to be part of the drop that it leads to."""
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
