"""Represents a map as columns of solid vertical spans, which keeps floors above floors apart.

Only occupied columns are stored, sorted by key, so memory grows with the mapped surface.
"""

import math
from typing import NamedTuple

import numpy as np

from mapping.files import InputError
from mapping.kernels import Floats, Ints, Mask, inlined, kernel
from mapping.pointmap import PointMap
from mapping.settings import Body

DX = (1, 0, -1, 0, 1, -1, -1, 1)
DY = (0, 1, 0, -1, 1, 1, -1, -1)
"""The eight directions: east, north, west and south, then the diagonals."""

_FINEST_CELL = 0.05
_STRIDE = 1 << 31
"""A column's key is its x index times this, plus its y index."""
KEY_STEPS = tuple(dx * _STRIDE + dy for dx, dy in zip(DX, DY, strict=True))


class Grid(NamedTuple):
    x: float
    y: float
    cell: float


class Spans(NamedTuple):
    """Vertical runs of occupied space, sorted by column and then by height."""

    keys: Ints
    bottom: Floats
    top: Floats


@inlined
def key_at(grid: Grid, x: float, y: float) -> int:
    return math.floor((x - grid.x) / grid.cell) * _STRIDE + math.floor((y - grid.y) / grid.cell)


def column_keys(grid: Grid, points: Floats) -> Ints:
    i, j = ((points[:, :2] - (grid.x, grid.y)) / grid.cell).astype(np.int64).T
    return np.asarray(i * _STRIDE + j)


def column_centres(grid: Grid, keys: Ints) -> Floats:
    return np.column_stack([grid.x + (keys // _STRIDE + 0.5) * grid.cell, grid.y + (keys % _STRIDE + 0.5) * grid.cell])


def make_grid(cloud: PointMap) -> Grid:
    """A grid that is aligned with the map's voxels, with room for the map to grow on every side."""
    cell = cloud.resolution * math.ceil(_FINEST_CELL / cloud.resolution - 1e-6)
    x, y, _ = cloud.points.T
    if not max(np.ptp(x), np.ptp(y)) < cell * _STRIDE / 2:
        raise InputError("the map has points that are not finite, or thousands of kilometres apart; remove them")
    border = cloud.resolution / 2 + 2**16 * cell
    return Grid(float(x.min() - border), float(y.min() - border), float(cell))


def step_of(grid: Grid, body: Body) -> float:
    """Return the largest height difference at which neighbouring cells are linked.

    It may exceed the robot's `max_step`, because in a voxel map even a drivable slope rises by whole voxels.
    """
    return max(body.max_step, grid.cell * math.ceil(math.sqrt(2) * math.tan(math.radians(body.max_slope)))) + 1e-6


def make_spans(grid: Grid, points: Floats) -> Spans:
    return merge(Spans(column_keys(grid, points), points[:, 2], points[:, 2]), 1.5 * grid.cell)


def joined(*parts: Spans) -> Spans:
    return Spans(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def merge(spans: Spans, gap: float) -> Spans:
    """Sort spans, and join those in one column that are at most `gap` apart."""
    order = np.argsort(spans.keys, kind="stable")
    return Spans(*_join(spans.keys[order], spans.bottom[order], spans.top[order], gap))


@kernel
def _join(keys: Ints, bottom: Floats, top: Floats, gap: float) -> tuple[Ints, Floats, Floats]:
    first, is_sorted = 0, True
    for end in range(1, len(keys) + 1):
        if end < len(keys) and keys[end] == keys[first]:
            is_sorted &= bottom[end - 1] <= bottom[end]
            continue
        if not is_sorted:
            _shell_sort(bottom[first:end], top[first:end])
        first, is_sorted = end, True
    last = 0 if len(keys) else -1
    for i in range(1, len(keys)):
        if keys[i] == keys[last] and bottom[i] - top[last] <= gap:
            top[last] = max(top[last], top[i])
        else:
            last += 1
            keys[last], bottom[last], top[last] = keys[i], bottom[i], top[i]
    return keys[: last + 1].copy(), bottom[: last + 1].copy(), top[: last + 1].copy()


@inlined
def _shell_sort(bottom: Floats, top: Floats) -> None:
    stride = len(bottom)
    while stride > 1:
        stride = max(1, stride * 3 // 10)
        for k in range(stride, len(bottom)):
            low, high = bottom[k], top[k]
            while k >= stride and bottom[k - stride] > low:
                bottom[k], top[k], k = bottom[k - stride], top[k - stride], k - stride
            bottom[k], top[k] = low, high


def ceilings(spans: Spans) -> Floats:
    """Return the ceiling above each span: the bottom of the next span in its column, or infinity."""
    return np.append(np.where(spans.keys[1:] == spans.keys[:-1], spans.bottom[1:], np.inf), np.inf)


@inlined
def can_step(top: Floats, ceiling: Floats, i: int, j: int, step: float, headroom: float) -> bool:
    """Whether the tops of two spans are within `step` of each other, and share `headroom`."""
    return bool(abs(top[j] - top[i]) <= step and min(ceiling[i], ceiling[j]) - max(top[i], top[j]) >= headroom)


@kernel
def neighbours(keys: Ints, top: Floats, ceiling: Floats, step: float, headroom: float, directions: int) -> Ints:
    """Link each span's top to its neighbour in each direction, or to -1 if it has none.

    The neighbour is the top in the adjacent column that is closest in height, of those that a robot `can_step` to.
    """
    links = np.full((len(keys), directions), -1, np.int32)
    for direction in range(directions):
        first = 0
        for i in range(len(keys)):
            key = keys[i] + KEY_STEPS[direction]
            while first < len(keys) and keys[first] < key:
                first += 1
            j, closest = first, step
            while j < len(keys) and keys[j] == key:
                if can_step(top, ceiling, i, j, closest, headroom):
                    links[i, direction], closest = j, abs(top[j] - top[i])
                j += 1
    return links


@kernel
def clusters(links: Ints, member: Mask) -> Ints:
    """Number the connected groups of members from 0; everything else gets -1."""
    parent = np.arange(len(member))
    for i in range(len(member)):
        for direction in range(links.shape[1] if member[i] else 0):
            a, b = i, links[i, direction]
            if b >= 0 and member[b]:
                while parent[a] != parent[b]:  # Rem's union-find: a parent always comes before its child
                    if parent[a] < parent[b]:
                        a, b = b, a
                    above, parent[a] = parent[a], parent[b]
                    a = above
    groups, count = np.full(len(member), -1, np.int32), 0
    for i in range(len(member)):
        if member[i]:
            groups[i] = count if parent[i] == i else groups[parent[i]]
            count += parent[i] == i
    return groups
