"""Removes ghosts from a map: objects that stood on the floor while it was made, and have probably gone.

Anything low, small and free-standing counts as a ghost. If it is real after all, the live sensor finds it again.
"""

import math

import numpy as np

from mapping.kernels import Floats, Ints, Mask, kernel
from mapping.settings import Body, TerrainSettings
from mapping.terrain.vertical_spans import KEY_STEPS, Grid, Spans, clusters, column_centres, merge

_SLACK = 1e-3


def drop_ghosts(grid: Grid, spans: Spans, body: Body, settings: TerrainSettings) -> tuple[Spans, Floats]:
    """Flatten every ghost to floor level. Return the new spans, and the ghosts' positions."""
    reach = settings.ghost_height + 2 * grid.cell
    first, near = _adjacent(spans.keys, spans.bottom, spans.top, reach)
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
def _adjacent(keys: Ints, bottom: Floats, top: Floats, reach: float) -> tuple[Ints, Ints]:
    """Build adjacency lists of the spans.

    `near[first[i]:first[i + 1]]` are the spans in and around span i's column that come within `reach` of its top.
    """
    first, near = np.zeros(len(keys) + 1, np.int64), np.empty(9 * len(keys), np.int32)
    cursors, count = np.zeros(3, np.int64), 0
    for i in range(len(keys)):
        for row in range(3):
            key, j = keys[i] + (row - 1) * KEY_STEPS[0], cursors[row]
            while j < len(keys) and keys[j] < key - 1:
                j += 1
            cursors[row] = j
            while j < len(keys) and keys[j] <= key + 1:
                if j != i and bottom[j] - reach <= top[i] <= top[j] + reach:
                    if count == len(near):
                        near = np.concatenate((near, near))
                    near[count] = j
                    count += 1
                j += 1
        first[i + 1] = count
    return first, near


@kernel
def _ground(top: Floats, first: Ints, near: Ints, reach: float, cells: int) -> Floats:
    """Estimate the ground height by a morphological opening, which keeps floors and ramps and removes narrow bumps."""
    level = top.copy()
    for turn in range(2 * cells):
        before, sign = level.copy(), 1.0 if turn < cells else -1.0
        for i in range(len(top)):
            lowest = sign * before[i]
            for k in range(first[i], first[i + 1]):
                if abs(top[near[k]] - top[i]) <= reach:
                    lowest = min(lowest, sign * before[near[k]])
            level[i] = sign * lowest
    return level


@kernel
def _touching(top: Floats, limit: Floats, raised: Mask, first: Ints, near: Ints) -> tuple[Ints, Mask]:
    """Return the links between raised spans, and which spans are too high for a ghost or touch something that is."""
    links, rooted = np.full((len(top), 12), -1, np.int32), np.zeros(len(top), np.bool_)
    for i in np.flatnonzero(raised):
        rooted[i], count = top[i] > limit[i], 0
        for j in near[first[i] : first[i + 1]]:
            if raised[j] and count < links.shape[1]:
                links[i, count] = j
                count += 1
            elif top[j] > limit[i]:
                rooted[i] = True
    return links, rooted
