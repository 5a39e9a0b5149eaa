"""Writes OctoMap .bt files. OctoMap's own library takes minutes where this takes seconds, and has no ARM wheel."""

from pathlib import Path

import numpy as np

from mapping.files import InputError, atomic_binary_file
from mapping.kernels import Ints

_FREE, _OCCUPIED, _INNER = 1, 2, 3
_DEPTH, _BLOCK_DEPTH = 16, 3
_SHIFTS = 2 * np.arange(8, dtype=np.uint16)


def voxel_blocks(voxels: Ints) -> tuple[Ints, Ints]:
    """Convert the indices of occupied voxels into the blocks that `write_octree` takes."""
    corners, rows = np.unique(voxels & ~7, axis=0, return_inverse=True)
    states = np.zeros((len(corners), 512), np.uint8)
    states[rows.ravel(), (voxels & 7) @ (64, 8, 1)] = _OCCUPIED
    return corners, states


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
