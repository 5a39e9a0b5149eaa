"""Removes ghosts from a map: objects that stood on the floor while it was made, and have probably gone.

Anything low, small and free-standing counts as a ghost. If it is real after all, the live sensor finds it again.
"""

import math
from functools import partial

import numpy as np

from mapping.kernels import Floats, Ints, Mask, inlined, kernel, next_at_least
from mapping.settings import Body, TerrainSettings
from mapping.terrain.vertical_spans import KEY_STEPS, Grid, Spans, clusters, column_centres, merge
from mapping.threads import on_all_cores

_SLACK = 1e-3


def drop_ghosts(grid: Grid, spans: Spans, body: Body, settings: TerrainSettings) -> tuple[Spans, Floats]:
    """Flatten every ghost to floor level. Return the new spans, and the ghosts' positions."""
    reach = settings.ghost_height + 2 * grid.cell
    counts, lists = zip(*on_all_cores(partial(_adjacent, spans, reach), len(spans.keys)), strict=True)
    first, near = np.cumsum(np.concatenate([[0], *counts])), np.concatenate(lists)
    ground = _ground(spans.top, first, near, reach, math.ceil(settings.ghost_width / 2 / grid.cell))
    height = spans.top - ground
    raised = height > min(1.5 * grid.cell, body.max_step)
    links, rooted = _touching(spans.top, ground + settings.ghost_height + _SLACK, raised, first, near)
    blobs = clusters(links, raised)

    members = np.flatnonzero(raised)
    members = members[np.argsort(blobs[members], kind="stable")]
    if not len(members):
        return spans, np.empty((0, 3))
    starts = np.flatnonzero(np.diff(blobs[members], prepend=-1))
    feet = np.column_stack([column_centres(grid, spans.keys[members]), ground[members]])
    width = (np.maximum.reduceat(feet, starts) - np.minimum.reduceat(feet, starts))[:, :2].max(axis=1)
    is_ghost = (width <= settings.ghost_width) & (np.maximum.reduceat(height[members], starts) > body.max_step)
    is_ghost &= ~np.logical_or.reduceat(rooted[members], starts)
    places = np.add.reduceat(feet, starts) / np.bincount(blobs[members])[:, None]
    top = np.where(raised & is_ghost[blobs], ground, spans.top)
    return merge(Spans(spans.keys, np.minimum(spans.bottom, top), top), 1.5 * grid.cell), places[is_ghost]


@kernel
def _adjacent(spans: Spans, reach: float, start: int, end: int) -> tuple[Ints, Ints]:
    """For each span in a range, find those in and around its column that come within `reach` of its top.

    Return how many each has, and their lists one after the other.
    """
    counts, room = np.zeros(end - start, np.int64), 12 * (end - start)
    while True:
        near = np.empty(room, np.int32)
        total = _list_adjacent(spans, reach, start, counts, near, np.zeros(3, np.int64))
        if total < room:
            return counts, near[:total]
        room = total + 1


@inlined
def _list_adjacent(spans: Spans, reach: float, start: int, counts: Ints, near: Ints, cursors: Ints) -> int:
    """Fill `counts`, and as much of the lists as fits into `near`. Return the length that they need."""
    (keys, bottom, top), total = spans, 0
    for i in range(start, start + len(counts)):
        before = total
        for row in range(3):
            key = keys[i] + (row - 1) * KEY_STEPS[0]
            j = cursors[row] = next_at_least(keys, key - 1, cursors[row])
            while j < len(keys) and keys[j] <= key + 1:
                near[min(total, len(near) - 1)] = j  # kept only if it is counted, which spares a branch
                total += (j != i) & (bottom[j] - reach <= top[i]) & (top[i] <= top[j] + reach)
                j += 1
        counts[i - start] = total - before
    return total


def _ground(top: Floats, first: Ints, near: Ints, reach: float, cells: int) -> Floats:
    """Estimate the ground height by a morphological opening, which keeps floors and ramps and removes narrow bumps."""
    level = top
    for sign in [1.0] * cells + [-1.0] * cells:
        before, level = level, np.empty(len(top))
        on_all_cores(partial(_erode, top, first, near, reach, sign, before, level), len(top))
    return level


@kernel
def _erode(
    top: Floats, first: Ints, near: Ints, reach: float, sign: float, before: Floats, after: Floats, start: int, end: int
) -> None:
    """Give each span in a range the lowest level around it, or with a `sign` of -1 the highest."""
    for i in range(start, end):
        lowest = sign * before[i]
        for k in range(first[i], first[i + 1]):
            lowest = min(lowest, sign * before[near[k]] if abs(top[near[k]] - top[i]) <= reach else math.inf)
        after[i] = sign * lowest


@kernel
def _touching(top: Floats, limit: Floats, raised: Mask, first: Ints, near: Ints) -> tuple[Ints, Mask]:
    """Return the links between raised spans, and which spans are too high for a ghost or touch something that is."""
    links, rooted = np.full((len(top), 12), -1, np.int32), np.zeros(len(top), np.bool_)
    for i in range(len(top)):
        if not raised[i]:
            continue
        rooted[i], count = top[i] > limit[i], 0
        for j in near[first[i] : first[i + 1]]:
            if raised[j] and count < links.shape[1]:
                links[i, count] = j
                count += 1
            elif top[j] > limit[i]:
                rooted[i] = True
    return links, rooted
