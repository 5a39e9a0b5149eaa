"""Writes OctoMap .bt files. OctoMap's own library takes minutes where this takes seconds, and has no ARM wheel."""

from pathlib import Path

import numpy as np

from mapping.files import InputError, atomic_binary_file
from mapping.kernels import Ints

_FREE, _OCCUPIED, _INNER = 1, 2, 3
_DEPTH, _BLOCK_DEPTH = 16, 3
_MOST_BLOCKS = 2e6
_SHIFTS = 2 * np.arange(8, dtype=np.uint16)


def voxel_blocks(voxels: Ints, free: Ints | None = None) -> tuple[Ints, Ints]:
    """Convert occupied voxels, and free cubes as x, y, z and side, into the blocks that `write_octree` takes."""
    free = np.empty((0, 4), np.int64) if free is None else free
    if ((free[:, 3] / 8) ** 3).sum() > _MOST_BLOCKS:
        raise InputError("the map's free space is too large to be written; write a .pcd, which has none")
    groups = [(voxels, 1, _OCCUPIED)]
    for side in np.unique(free[:, 3]).tolist():
        starts = free[free[:, 3] == side, None, :3] + 8 * _cube(max(1, side // 8))
        groups.insert(0, (starts.reshape(-1, 3), min(side, 8), _FREE))
    starts = np.concatenate([starts for starts, _, _ in groups])
    _, first, rows = np.unique((starts >> 3) @ (1 << 42, 1 << 21, 1), return_index=True, return_inverse=True)
    states, done = np.zeros((len(first), 512), np.uint8), 0
    for group, side, state in groups:
        for offset in _cube(side) @ (64, 8, 1):
            states[rows[done : done + len(group)], (group & 7) @ (64, 8, 1) + offset] = state
        done += len(group)
    return starts[first] & ~7, states


def _cube(side: int) -> Ints:
    return np.argwhere(np.ones((side,) * 3, np.bool_))


def write_octree(path: Path, resolution: float, corners: Ints, states: Ints) -> None:
    """Write blocks of 8x8x8 voxels as a .bt file.

    `corners` holds each block's first voxel. `states` holds its voxels in x, y, z order: 0 unknown, 1 free, 2 occupied.
    """
    corners = corners + (1 << _DEPTH - 1)
    if len(corners) and not 0 <= corners.min() <= corners.max() < 1 << _DEPTH:
        reach = resolution * (1 << _DEPTH - 1)
        raise InputError(f"{path}: an OctoMap of this resolution ends {reach:.0f} m from zero; move the origin closer")
    codes = sum(((corners >> bit & 1) @ (1, 2, 4)) << 3 * bit for bit in range(_BLOCK_DEPTH, _DEPTH)) + np.zeros(
        len(corners), int
    )
    # With the bits of x, y and z interleaved, the eight children of every node are next to each other.
    level = states.reshape(-1, *(2,) * 9).transpose(0, 7, 4, 1, 8, 5, 2, 9, 6, 3).reshape(-1, 8)
    codes = (codes[:, None] + 8 * np.arange(64)).ravel()
    records = []
    for height in range(1, _DEPTH + 1):
        is_leaf = (level == level[:, :1]).all(axis=1) & (level[:, 0] != _INNER) & (height < _DEPTH)
        inner = level[~is_leaf]
        records.append(
            (codes[~is_leaf] * 32 + _DEPTH - height, (inner << _SHIFTS).sum(axis=1), np.count_nonzero(inner))
        )
        state = np.where(is_leaf, level[:, 0], _INNER)
        state, codes = state[state > 0], codes[state > 0]
        parents, rows = np.unique(codes >> 3 * height + 3, return_inverse=True)
        level = np.zeros((len(parents), 8), np.uint8)
        level[rows, codes >> 3 * height & 7] = state
        codes = parents << 3 * height + 3
    order, bits, children = zip(*records, strict=True)
    body = np.concatenate(bits)[np.argsort(np.concatenate(order))].astype("<u2")  # parents before their children
    with atomic_binary_file(path) as file:
        size = sum(children) + bool(len(body))
        file.write(
            f"# Octomap OcTree binary file\nid OcTree\nsize {size}\nres {resolution!r}\ndata\n".encode()
            + body.tobytes()
        )
