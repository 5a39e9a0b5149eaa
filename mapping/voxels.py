"""Voxel coordinates packed into integer keys, and a hash table of such keys that Numba kernels can use."""

import math

import numpy as np

from mapping.kernels import Floats, Ints, Mask, inlined, kernel

_BITS = 21
_HALF = 1 << (_BITS - 1)
X_STEP, Y_STEP = 1 << 2 * _BITS, 1 << _BITS
AROUND = tuple(dx * X_STEP + dy * Y_STEP + dz for dx in (0, -1, 1) for dy in (0, -1, 1) for dz in (0, -1, 1))
"""Added to a key, these give the voxel itself and its 26 neighbours."""


@inlined
def pack(i: int, j: int, k: int) -> int:
    """Pack three voxel indices, each within a million of zero, into a key. No key is 0, which marks an empty slot."""
    return (i + _HALF) * X_STEP + (j + _HALF) * Y_STEP + k + _HALF


@inlined
def voxel_at(x: float, y: float, z: float, size: float) -> int:
    return pack(math.floor(x / size), math.floor(y / size), math.floor(z / size))


@kernel
def voxels_of(points: Floats, size: float) -> Ints:
    keys = np.empty(len(points), np.int64)
    for i in range(len(points)):
        keys[i] = voxel_at(points[i, 0], points[i, 1], points[i, 2], size)
    return keys


def unpack(keys: Ints) -> Ints:
    return np.column_stack([keys >> 2 * _BITS, keys >> _BITS & (Y_STEP - 1), keys & (Y_STEP - 1)]) - _HALF


def empty_table(entries: int) -> Ints:
    """Return an empty hash table with room for `entries` keys. Each row holds a key and a value."""
    return np.zeros((1 << (2 * entries + 16).bit_length(), 2), np.int64)


@inlined
def slot(table: Ints, key: int) -> int:
    """The row that has `key`, or the empty one in which it belongs."""
    mask = len(table) - 1
    row = ((key ^ key >> 29) * 0x2545F4914F6CDD1D >> 32) & mask
    while table[row, 0] != key and table[row, 0] != 0:
        row = (row + 1) & mask
    return row


@kernel
def number(table: Ints, keys: Ints) -> Ints:
    """Enter the keys in an empty table, numbered in order of first appearance, and return each one's number."""
    numbers, count = np.empty(len(keys), np.int64), 0
    for i, key in enumerate(keys):
        row = slot(table, key)
        if table[row, 0] == 0:
            table[row, 0], table[row, 1] = key, count
            count += 1
        numbers[i] = table[row, 1]
    return numbers


def firsts(points: Floats, size: float) -> Mask:
    """Return a mask that selects the first point in each voxel."""
    numbers = number(empty_table(len(points)), voxels_of(points, size))
    return np.asarray(np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0)


def downsample(points: Floats, size: float) -> Floats:
    return points[firsts(points, size)]
