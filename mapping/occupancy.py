"""An occupancy grid with OctoMap's log-odds model, stored sparsely in blocks of 8x8x8 voxels.

A block is allocated when a ray first touches it, and released when all its voxels reach the lowest log-odds. Memory
therefore grows with the surfaces and the boundary of the observed space, and not with the bounding box.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mapping.kernels import Floats, Ints, index, inlined, kernel
from mapping.settings import Section
from mapping.voxels import X_STEP, Y_STEP, empty_table, pack, slot, unpack

UNKNOWN = np.int16(-(2**15))
_SCALE = 2048
"""Log-odds are multiplied by this and stored as integers."""
_ALL_FREE = -1
_BLOCK_MASK = ~(7 * X_STEP + 7 * Y_STEP + 7)


class OccupancySettings(Section):
    """The sensor model. The defaults are the paper's."""

    hit: float = Field(0.75, gt=0.5, le=0.99, description="P_hit")
    miss: float = Field(0.2, ge=0.01, lt=0.5, description="P_miss")
    clamp: tuple[float, float] = Field((0.12, 0.97), description="o_min and o_max")
    min_incidence: float = Field(
        4.0, ge=0, le=45, description="A shallower ray frees nothing level with its end, degrees"
    )

    @model_validator(mode="after")
    def _clamps_around_a_half(self) -> Self:
        if not 0.001 <= self.clamp[0] < 0.5 < self.clamp[1] <= 0.999:
            raise ValueError("clamp needs a probability below 0.5, and one above")
        return self


class _Blocks(NamedTuple):
    table: Ints
    """A hash table from the key of a block's first voxel to its row in the arrays below, or to `_ALL_FREE`."""
    odds: Ints
    marks: Ints
    """For each row, two bit sets: the voxels that the current scan has passed through, and those that it has hit."""
    keys: Ints
    spare: Ints
    touched: Ints
    counts: Ints
    """The numbers of table entries, spare rows and touched rows."""


class Occupancy:
    def __init__(self, resolution: float, settings: OccupancySettings | None = None) -> None:
        """Coordinates must be within a million voxels of zero."""
        settings = settings or OccupancySettings()
        self.resolution = resolution
        odds = (round(_SCALE * math.log(p / (1 - p))) for p in (settings.hit, settings.miss, *settings.clamp))
        self.hit, self.miss, self.lowest, self.highest = odds
        self._shallow = math.tan(math.radians(settings.min_incidence))
        none = np.empty(0, np.int64)
        self._blocks = _Blocks(
            empty_table(0),
            np.empty((0, 512), np.int16),
            np.empty((0, 16), np.int64),
            none,
            none,
            none,
            np.zeros(3, np.int64),
        )

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._blocks)

    def insert(self, origin: Floats, points: Floats, max_range: float = 20.0) -> None:
        """Integrate a scan taken from `origin`.

        Each voxel is updated once per scan, and a hit takes precedence over a miss. A ray longer than `max_range` only
        clears voxels, up to that range.
        """
        points, done = np.ascontiguousarray(points[np.isfinite(points).all(axis=1)] / self.resolution, np.float64), 0
        start, reach = tuple((origin / self.resolution).tolist()), max_range / self.resolution
        while (done := _mark(self._blocks, start, points, done, reach, self._shallow, self.lowest)) < len(points):
            self._grow()
        _apply(self._blocks, self.hit, self.miss, self.lowest, self.highest)

    def odds_at(self, keys: Ints) -> Ints:
        """Scaled log-odds of voxels, or `UNKNOWN`."""
        return _odds_at(self._blocks, keys, self.lowest)

    def pass_through(self, keys: Ints) -> None:
        """Apply a miss to each of these voxels, unless it is unknown."""
        _miss(self._blocks, keys, self.miss, self.lowest)

    def occupied(self) -> Ints:
        """Return the keys of the occupied voxels."""
        rows, voxels = np.nonzero(self._blocks.odds >= 0)
        return np.asarray(self._blocks.keys[rows] + (voxels >> 6) * X_STEP + (voxels >> 3 & 7) * Y_STEP + (voxels & 7))

    def blocks(self) -> tuple[Ints, Ints]:
        """Each block's first voxel, and its voxels' states in x, y, z order: 0 unknown, 1 free, 2 occupied."""
        keys, rows = self._blocks.table[self._blocks.table[:, 0] != 0].T
        states = np.ones((len(keys), 512), np.uint8)
        odds = self._blocks.odds[rows[rows >= 0]]
        states[rows >= 0] = (odds != UNKNOWN).astype(np.uint8) + (odds >= 0)
        return unpack(keys), states

    def _grow(self) -> None:
        old, size = self._blocks, len(self._blocks.odds)
        more = max(1024, size // 2) if old.counts[1] < 1024 + size // 8 else 0

        def longer(array: Ints, fill: int = 0) -> Ints:
            return np.concatenate([array, np.full((more, *array.shape[1:]), fill, array.dtype)]) if more else array

        spare = np.zeros(size + more, np.int64)
        spare[: old.counts[1] + more] = np.concatenate([old.spare[: old.counts[1]], size + np.arange(more)])
        old.counts[1] += more
        table = _rehashed(old.table, empty_table(int(old.counts[:2].sum())))
        self._blocks = _Blocks(
            table,
            longer(old.odds, int(UNKNOWN)),
            longer(old.marks),
            longer(old.keys),
            spare,
            longer(old.touched),
            old.counts,
        )


@kernel
def _rehashed(old: Ints, table: Ints) -> Ints:
    for key, value in old:
        if key:
            row = slot(table, key)
            table[row, 0], table[row, 1] = key, value
    return table


@inlined
def _row(blocks: _Blocks, block: int, for_hit: bool, lowest: int) -> int:
    """Return a block's row, allocating it if necessary, and mark it as touched.

    For a miss in a block that is already all free, return -1.
    """
    entry = slot(blocks.table, block)
    is_new = blocks.table[entry, 0] == 0
    if is_new or (for_hit and blocks.table[entry, 1] == _ALL_FREE):
        blocks.counts[0] += is_new
        blocks.counts[1] -= 1
        blocks.table[entry, 0], blocks.table[entry, 1] = block, blocks.spare[blocks.counts[1]]
        for voxel in range(0 if is_new else 512):
            blocks.odds[blocks.table[entry, 1], voxel] = lowest
    row = index(blocks.table[entry, 1])
    if row >= 0 and blocks.keys[row] >= 0:  # a negative key means that the row is already in `touched`
        blocks.keys[row], blocks.touched[blocks.counts[2]] = -block, row
        blocks.counts[2] += 1
    return row


@inlined
def _axis(start: float, length: float) -> tuple[int, int, float, float]:
    """Set up voxel traversal along one axis.

    Return the ray's first voxel, its step, the fraction of the ray up to the first voxel border, and the fraction
    between two borders.
    """
    voxel = math.floor(start)
    if length == 0:
        return voxel, 0, math.inf, math.inf
    return voxel, 1 if length > 0 else -1, (voxel + (length > 0) - start) / length, 1 / abs(length)


@kernel
def _mark(
    blocks: _Blocks, start: tuple[float, ...], points: Floats, first: int, reach: float, shallow: float, lowest: int
) -> int:
    """Trace the rays from index `first` on, and mark the voxels that they pass through and hit.

    Return the index of the first ray that was not traced for lack of storage, or `len(points)`.
    """
    marks = blocks.marks
    for i in range(first, len(points)):
        dx, dy, dz = points[i, 0] - start[0], points[i, 1] - start[1], points[i, 2] - start[2]
        length = math.sqrt(dx * dx + dy * dy + dz * dz)
        needed = min(length, reach) / 4 + 8
        if blocks.counts[1] < needed or 2 * (blocks.counts[0] + needed) > len(blocks.table):
            return i
        if length > reach:
            dx, dy, dz = dx * reach / length, dy * reach / length, dz * reach / length
        x, step_x, next_x, every_x = _axis(start[0], dx)
        y, step_y, next_y, every_y = _axis(start[1], dy)
        z, step_z, next_z, every_z = _axis(start[2], dz)
        end_x, end_y, end_z = math.floor(start[0] + dx), math.floor(start[1] + dy), math.floor(start[2] + dz)
        # A ray that descends at a shallow angle grazes the voxels of the ground that it ends on. Do not clear those.
        spared = end_z if end_z < z and -dz < shallow * math.hypot(dx, dy) else 1 << 30
        key, block, row = pack(x, y, z), 0, -1
        for _ in range(abs(end_x - x) + abs(end_y - y) + abs(end_z - z)):
            if z == spared:
                break
            if key & _BLOCK_MASK != block:
                block = key & _BLOCK_MASK
                row = _row(blocks, block, False, lowest)
            if row >= 0:
                marks[row, key >> 42 & 7] |= 1 << ((key >> 18 & 56) | (key & 7))
            if next_x < next_y and next_x < next_z:
                key, next_x = key + step_x * X_STEP, next_x + every_x
            elif next_y < next_z:
                key, next_y = key + step_y * Y_STEP, next_y + every_y
            else:
                key, z, next_z = key + step_z, z + step_z, next_z + every_z
        if length <= reach:
            row = _row(blocks, pack(end_x, end_y, end_z) & _BLOCK_MASK, True, lowest)
            marks[row, 8 + (end_x & 7)] |= 1 << ((end_y & 7) << 3 | (end_z & 7))
    return len(points)


_DE_BRUIJN = 0x03F79D71B4CB0A89
_BIT_NUMBER = np.argsort([(_DE_BRUIJN << bit) % 2**64 >> 58 for bit in range(64)])


@kernel
def _apply(blocks: _Blocks, hit: int, miss: int, lowest: int, highest: int) -> None:
    odds, marks = blocks.odds, blocks.marks
    for row in blocks.touched[: blocks.counts[2]]:
        blocks.keys[row] = -blocks.keys[row]
        for x in range(8):
            hits, left = marks[row, 8 + x], marks[row, x] | marks[row, 8 + x]
            marks[row, x] = marks[row, 8 + x] = 0
            while left:
                bit = left & -left
                left ^= bit
                voxel = 64 * x + _BIT_NUMBER[bit * _DE_BRUIJN >> 58 & 63]
                before = 0 if odds[row, voxel] == UNKNOWN else odds[row, voxel]
                odds[row, voxel] = min(highest, max(lowest, before + (hit if hits & bit else miss)))
        voxel = 0
        while voxel < 512 and odds[row, voxel] == lowest:
            voxel += 1
        if voxel == 512:
            blocks.table[slot(blocks.table, blocks.keys[row]), 1], blocks.spare[blocks.counts[1]] = _ALL_FREE, row
            blocks.counts[1] += 1
            odds[row] = UNKNOWN
    blocks.counts[2] = 0


@inlined
def _in_block(key: int) -> int:
    return (key >> 42 & 7) << 6 | (key >> 18 & 56) | (key & 7)


@kernel
def _odds_at(blocks: _Blocks, keys: Ints, lowest: int) -> Ints:
    odds = np.full(len(keys), UNKNOWN, np.int16)
    for i, key in enumerate(keys):
        entry = slot(blocks.table, key & _BLOCK_MASK)
        if blocks.table[entry, 0]:
            odds[i] = (
                lowest if blocks.table[entry, 1] == _ALL_FREE else blocks.odds[blocks.table[entry, 1], _in_block(key)]
            )
    return odds


@kernel
def _miss(blocks: _Blocks, keys: Ints, miss: int, lowest: int) -> None:
    for key in keys:
        entry = slot(blocks.table, key & _BLOCK_MASK)
        row = blocks.table[entry, 1]
        if blocks.table[entry, 0] and row >= 0 and blocks.odds[row, _in_block(key)] != UNKNOWN:
            blocks.odds[row, _in_block(key)] = max(lowest, blocks.odds[row, _in_block(key)] + miss)
