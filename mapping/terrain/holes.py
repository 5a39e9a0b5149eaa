"""Fills holes in the map: patches of floor that the mapping sensor missed.

A gap is filled ("bridged") if it is a slit that the robot's tracks roll over, or if it is smaller than the robot in
both directions and nothing shows it to be a pit. Where the floor is only a web of scan lines, the gaps between the
lines are filled too. Any other gap is a drop.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Mask, first_at_least, index, inlined, kernel, next_at_least
from mapping.settings import Body
from mapping.terrain.vertical_spans import KEY_STEPS, Grid, Spans, can_step, ceilings, clusters, joined, merge
from mapping.threads import on_all_cores

_PIT_DEPTH = 1.0
"""Floor seen less than this far below a gap is the bottom of a pit; further down it is another storey."""
_AROUND_CORNERS = ((0, 4, 1), (1, 5, 2), (2, 6, 3), (3, 7, 0))
"""The directions of the three neighbours that share each corner of a cell."""
_WIDEST_MESH = 1.5
"""The widest gap between the scan lines of a web, m."""
_MISSED_IN_A_WEB = 0.4
"""A gap is part of a web if at least this share of the floor is missing on both sides of it as well."""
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


def bridge_holes(grid: Grid, spans: Spans, body: Body, step: float, *, is_scanned: bool) -> tuple[Spans, Spans]:
    """Return the spans with their holes bridged, and the bridges alone."""
    slit, widest = max(1, int(body.half_width / 2 / grid.cell)), max(1, math.ceil(2 * body.half_width / grid.cell) - 1)
    found = []
    for turn in range(_PASSES):
        keys, z = _from_all_rims(_bridges, spans, body, step, slit, widest)
        if is_scanned and not turn:
            mesh = int(_WIDEST_MESH / grid.cell)
            more, heights, _, _ = _from_all_rims(_crossings, spans, body, step, slit + 1, mesh, mesh + 1)
            keys, z = np.concatenate([keys, more]), np.concatenate([z, heights])
        found.append(Spans(keys, z, z))
        if not len(keys):
            break
        spans = merge(joined(spans, found[-1]), 1.5 * grid.cell)
    return spans, joined(*found)


def crossings(spans: Spans, body: Body, step: float, widest: int) -> tuple[Ints, Floats, Ints, Mask]:
    """Find the straight ways across all gaps of up to `widest` cells that have floor of one height on both sides.

    Return for each cell on a way its key, its height, the number of its way, and whether that way crosses a pit.
    """
    return _from_all_rims(_crossings, spans, body, step, 1, widest, 0)  # type: ignore[no-any-return]


def _from_all_rims(search: Callable[..., tuple[Any, ...]], spans: Spans, body: Body, step: float, *sizes: int) -> Any:
    """Run `_bridges` or `_crossings` on every rim, and join what they find."""
    ceiling = ceilings(spans)

    def among(first: int, end: int) -> tuple[Any, ...]:
        rims = _rims(spans, ceiling, first, end, step, body.headroom)
        return search(spans, ceiling, rims, step, body.headroom, *sizes)

    return tuple(map(np.concatenate, zip(*on_all_cores(among, len(ceiling)), strict=True)))


@kernel
def _rims(spans: Spans, ceiling: Floats, first: int, end: int, step: float, headroom: float) -> Ints:
    """Return each span in a range, and each direction, in which a floor ends.

    Every gap has two rims, so it is enough to look east and north.
    """
    (keys, _, top), rims, count = spans, np.empty((2 * (end - first), 2), np.int64), 0
    cursors = np.zeros(2, np.int64)
    for i in range(first, end):
        for direction in range(2 if ceiling[i] - top[i] >= headroom else 0):
            key, goes_on = keys[i] + KEY_STEPS[direction], False
            j = cursors[direction] = next_at_least(keys, key, cursors[direction])
            while j < len(keys) and keys[j] == key and not goes_on:
                goes_on = can_step(top, ceiling, i, j, step, headroom)
                j += 1
            if not goes_on:
                rims[count, 0], rims[count, 1] = i, direction
                count += 1
    return rims[:count]


@kernel
def _crossings(
    spans: Spans, ceiling: Floats, rims: Ints, step: float, headroom: float, narrowest: int, widest: int, web: int
) -> tuple[Ints, Floats, Ints, Mask]:
    """With `web` above 0, take only gaps that are no pit, and have as sparse a floor for so many cells on each side."""
    keys, heights, numbers, pits = [index(0)][:0], [0.0][:0], [index(0)][:0], [False][:0]
    cursors = np.zeros((widest + 2, widest + 2), np.int64)
    for rim in range(len(rims)):
        i, direction = rims[rim, 0], rims[rim, 1]
        key, stride, z = spans.keys[i], KEY_STEPS[direction], spans.top[i]
        search = _GapSearch(spans, ceiling, cursors, key, step, headroom, widest)
        width, far, pit = _gap(search, 0, 0, 1 - direction, direction, z)
        if width < narrowest:
            continue
        # A rim that reaches far down is the side of a pit, or the top of a wall.
        pit = pit or min(spans.bottom[i] - z, spans.bottom[far] - spans.top[far]) < -1.5 * step
        if web and (pit or not _is_web(search, key, -stride, z, web)):
            continue
        if web and not _is_web(search, spans.keys[far], stride, spans.top[far], web):
            continue
        for k in range(1, width + 1):
            keys.append(key + k * stride)
            heights.append(z + (spans.top[far] - z) * k / (width + 1))
            numbers.append(2 * i + direction)
            pits.append(pit)
    return np.array(keys), np.array(heights), np.array(numbers), np.array(pits)


@inlined
def _is_web(search: _GapSearch, key: int, stride: int, z: float, length: int) -> bool:
    """Walk away from a rim for `length` cells or up to a wall, and return whether much of the floor is missing.

    What is missing after the last floor on the way does not count, since the floor may simply end there.
    """
    spans, found, walked = search.spans, 0, 0
    for k in range(1, length + 1):
        key += stride
        j = first_at_least(spans.keys, key)
        while j < len(spans.keys) and spans.keys[j] == key:
            if abs(spans.top[j] - z) <= search.step:
                z, found, walked = spans.top[j], found + 1, k
            elif spans.top[j] > z and spans.bottom[j] < z + search.headroom:
                return k - 1 - found >= _MISSED_IN_A_WEB * (k - 1) > 0
            j += 1
    return walked - found >= _MISSED_IN_A_WEB * walked > 0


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
        width, far, pit = _gap(search, 0, 0, dx, dy, z)
        for k in range(1, width + 1):
            level = z + (spans.top[far] - z) * k / (width + 1)
            if width > slit:
                left, _, left_pit = _gap(search, k * dx, k * dy, dy, dx, level)
                right, _, right_pit = _gap(search, k * dx, k * dy, -dy, -dx, level)
                if pit or left_pit or right_pit or min(left, right) < 0 or left + right >= widest:
                    continue
            keys.append(spans.keys[i] + k * KEY_STEPS[direction])
            heights.append(level)
    return np.array(keys), np.array(heights)


@inlined
def _gap(search: _GapSearch, x: int, y: int, dx: int, dy: int, z: float) -> tuple[int, int, bool]:
    """Walk across a gap in the direction (dx, dy), to the floor on its far side.

    Return the number of open columns crossed (-1 if no floor is found), that floor's span, and whether a pit was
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
                return width, j, pit
            if spans.top[j] >= z - step and spans.bottom[j] < z + headroom:
                return -1, 0, pit
            pit = pit or z - _PIT_DEPTH < spans.top[j] < z
            j += 1
    return -1, 0, pit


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
