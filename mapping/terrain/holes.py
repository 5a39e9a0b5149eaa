"""Fills holes in the map: patches of floor that the mapping sensor missed.

A gap is filled ("bridged") if it is a slit that the robot's tracks roll over, or if it is smaller than the robot in
both directions and nothing shows it to be a pit. Any other gap is a drop.
"""

import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Mask, index, inlined, kernel, next_at_least
from mapping.settings import Body
from mapping.terrain.vertical_spans import KEY_STEPS, Grid, Spans, ceilings, clusters, joined, merge, neighbours

_PIT_DEPTH = 1.0
"""Floor seen less than this far below a gap is the bottom of a pit; further down it is another storey."""
_AROUND_CORNERS = ((0, 4, 1), (1, 5, 2), (2, 6, 3), (3, 7, 0))
"""The directions of the three neighbours that share each corner of a cell."""
_PASSES = 4
"""The most passes of bridging.

Bridging slits closes the ragged rims of larger holes, which the next pass can then bridge. Far from the sensor, where
as much floor is missed as seen, this takes a few passes.
"""


class _GapSearch(NamedTuple):
    """What stays the same while the gaps beside one rim are measured."""

    spans: Spans
    ceiling: Floats
    cursors: Ints
    rim: int
    step: float
    headroom: float
    widest: int


def bridge_holes(grid: Grid, spans: Spans, body: Body, step: float) -> tuple[Spans, Spans]:
    """Return the spans with their holes bridged, and the bridges alone."""
    slit, widest = max(1, int(body.half_width / 2 / grid.cell)), max(1, math.ceil(2 * body.half_width / grid.cell) - 1)
    found = []
    for _ in range(_PASSES):
        ceiling = ceilings(spans)
        # Every gap has two rims, so it is enough to look east and north.
        rims = neighbours(spans.keys, spans.top, ceiling, step, body.height, 2) < 0
        rims &= (ceiling - spans.top >= body.height)[:, None]
        keys, z = _bridges(spans, ceiling, np.argwhere(rims), step, body.height, slit, widest)
        found.append(Spans(keys, z, z))
        if not len(keys):
            break
        spans = merge(joined(spans, found[-1]), 1.5 * grid.cell)
    return spans, joined(*found)


@kernel
def _bridges(
    spans: Spans, ceiling: Floats, rims: Ints, step: float, headroom: float, slit: int, widest: int
) -> tuple[Ints, Floats]:
    keys, heights = [index(0)][:0], [0.0][:0]
    cursors = np.zeros((2 * widest + 3, 2 * widest + 3), np.int64)
    for rim in range(len(rims)):
        i, direction = rims[rim, 0], rims[rim, 1]
        z, dx, dy = spans.top[i], 1 - direction, direction
        search = _GapSearch(spans, ceiling, cursors, spans.keys[i], step, headroom, widest)
        width, far_z, pit = _gap(search, 0, 0, dx, dy, z)
        for k in range(1, width + 1):
            level = z + (far_z - z) * k / (width + 1)
            if width > slit:
                left, _, left_pit = _gap(search, k * dx, k * dy, dy, dx, level)
                right, _, right_pit = _gap(search, k * dx, k * dy, -dy, -dx, level)
                if pit or left_pit or right_pit or min(left, right) < 0 or left + right >= widest:
                    continue
            keys.append(spans.keys[i] + k * KEY_STEPS[direction])
            heights.append(level)
    return np.array(keys), np.array(heights)


@inlined
def _gap(search: _GapSearch, x: int, y: int, dx: int, dy: int, z: float) -> tuple[int, float, bool]:
    """Walk across a gap in the direction (dx, dy), to the floor on its far side.

    Return the number of open columns crossed (-1 if no floor is found), that floor's height, and whether a pit was
    seen. `x` and `y` are cell offsets from the rim. Rims are visited in key order, so each offset has a search cursor
    that only moves forwards.
    """
    (spans, ceiling, cursors, rim, step, headroom, widest), pit = search, False
    for width in range(widest + 1):
        x, y = x + dx, y + dy
        key = rim + x * KEY_STEPS[0] + y * KEY_STEPS[1]
        j = cursors[x, y] = next_at_least(spans.keys, key, cursors[x, y])
        while j < len(spans.keys) and spans.keys[j] == key:
            if abs(spans.top[j] - z) <= step and ceiling[j] - spans.top[j] >= headroom:
                return width, spans.top[j], pit
            if spans.top[j] >= z - step and spans.bottom[j] < z + headroom:
                return -1, z, pit
            pit = pit or z - _PIT_DEPTH < spans.top[j] < z
            j += 1
    return -1, z, pit


def block_unsupported_cells(room: Floats, links: Ints, seen: Mask, cell: float, radius: float) -> None:
    """Make bridged cells undrivable, by editing `room`, if a robot on them might have no observed floor beneath it.

    If that holds only at a corner of the cell, the cell stays drivable where it is the only way between two regions.
    """
    bridged = np.flatnonzero(~seen)
    around = links[bridged]
    steps = np.append(np.where(seen, 0, np.inf), np.inf)  # a missing link, -1, lands on the extra entry
    for _ in range(reach := max(1, int(radius / cell))):
        steps[bridged] = np.minimum(steps[bridged], steps[around].min(axis=1) + 1)
    to_corners = np.minimum(steps[around][:, _AROUND_CORNERS].min(axis=2).max(axis=1), steps[bridged]) + 0.5
    doubtful = bridged[(to_corners > max(1, radius / cell)) & (room[bridged] >= 0)]
    room[doubtful] = -1e-3
    doubtful = doubtful[steps[doubtful] <= reach]
    beside = np.append(clusters(links, room >= 0), -1)[links[doubtful]]
    room[doubtful[((beside >= 0) & (beside < beside.max(axis=1, keepdims=True))).any(axis=1)]] = 0
