"""Readers for OctoMap's formats: the binary .bt, and the full .ot.

In a .bt, a text header is followed by the inner nodes in depth-first order. Each takes two bytes, with two bits per
child for unknown, free, occupied or inner. OctoMap's bindings are not used because they accept half a tree from a
truncated file, are slow to list voxels, and have no wheel for ARM.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mapping.files import InputError, read_bytes
from mapping.free_space import DEPTH
from mapping.kernels import Ints, inlined, kernel
from mapping.pointmap import MAX_MAP_BYTES, RawMap, check_count

_NODE_BYTES = {"OcTree": 5, "ColorOcTree": 8}
_FREE, _OCCUPIED, _INNER = 1, 2, 3
_CUT_SHORT, _TOO_DEEP = -1, -2


def read_octree(path: Path) -> RawMap:
    return _read(path, "# Octomap OcTree binary file", lambda _, body, voxels, free: _walk(body, voxels, free))


def read_full_octree(path: Path) -> RawMap:
    def walk(kind: str, body: Ints, voxels: Ints, free: Ints) -> tuple[int, int, int]:
        if kind not in _NODE_BYTES:
            raise InputError(f"{path}: a tree of kind {kind!r:.40} cannot be read; convert it to .bt")
        return _walk_full(body, _NODE_BYTES[kind], voxels, free)

    return _read(path, "# Octomap OcTree file", walk)


def _read(path: Path, magic: str, walk: Callable[[str, Ints, Ints, Ints], tuple[int, int, int]]) -> RawMap:
    data = read_bytes(path, MAX_MAP_BYTES)
    if not data.startswith(magic.encode()):
        raise InputError(f"{path}: not an OctoMap {path.suffix} file: it does not start with {magic!r}")
    end = re.search(rb"\ndata\r?\n", data[:4096])
    fields = dict(
        re.findall(r"^(id|size|res) +(\S+)", data[: end.start() if end else 0].decode("latin-1"), re.MULTILINE)
    )
    try:
        resolution, promised = float(fields["res"]), int(fields["size"])
    except (KeyError, ValueError):
        resolution, promised = 0, 0
    if end is None or not 0.001 <= resolution <= 10:
        raise InputError(f"{path}: truncated or damaged: the header needs size, res and data lines; export it again")
    if promised == 0:
        return RawMap(np.empty((0, 3)), resolution)
    kind, body = fields.get("id", ""), np.frombuffer(data, np.uint8, offset=end.end())
    nodes, count, leaves = walk(kind, body, np.empty((0, 3), np.int32), np.empty((0, 4), np.int32))
    if nodes == _CUT_SHORT:
        raise InputError(f"{path}: truncated: the tree breaks off after {len(body)} bytes; copy or export it again")
    if nodes != promised:
        raise InputError(f"{path}: damaged: the tree is not the {promised} nodes of its header; export it again")
    check_count(path, count)
    walk(kind, body, voxels := np.empty((count, 3), np.int32), free := np.empty((leaves, 4), np.int32))
    return RawMap((voxels + 0.5) * resolution, resolution, free_cubes=free if leaves else None)


@inlined
def _fill(voxels: Ints, count: int, x: int, y: int, z: int, size: int) -> int:
    for k in range(size**3 if len(voxels) else 0):
        voxels[count + k, 0], voxels[count + k, 1], voxels[count + k, 2] = (
            x + k % size,
            y + k // size % size,
            z + k // size**2,
        )
    return count + size**3


@inlined
def _note_free(free: Ints, leaves: int, x: int, y: int, z: int, size: int) -> int:
    if len(free):
        free[leaves, 0], free[leaves, 1], free[leaves, 2], free[leaves, 3] = x, y, z, size
    return leaves + 1


@kernel
def _walk_full(body: Ints, node_bytes: int, voxels: Ints, free: Ints) -> tuple[int, int, int]:
    """Like `_walk`, for an .ot file. Each node holds its log-odds as a float, any colour, and one bit per child."""
    corner = -(1 << (DEPTH - 1))
    stack = [(corner, corner, corner, 1 << DEPTH)]
    at = nodes = count = leaves = 0
    while stack:
        x, y, z, size = stack.pop()
        if at + node_bytes > len(body):
            return _CUT_SHORT, 0, 0
        children, half = body[at + node_bytes - 1], size // 2
        if children and not half:
            return _TOO_DEEP, 0, 0
        if not children and body[at + 3] < 128:  # the sign bit is clear
            count = _fill(voxels, count, x, y, z, size)
        elif not children:
            leaves = _note_free(free, leaves, x, y, z, size)
        at, nodes = at + node_bytes, nodes + 1
        for child in range(7, -1, -1):
            if children >> child & 1:
                stack.append((x + half * (child & 1), y + half * (child >> 1 & 1), z + half * (child >> 2), half))
    return nodes, count, leaves


@kernel
def _walk(body: Ints, voxels: Ints, free: Ints) -> tuple[int, int, int]:
    """Count the nodes, the occupied voxels and the free leaves. List the last two, if the arrays have room."""
    corner = -(1 << (DEPTH - 1))
    stack = [(corner, corner, corner, 1 << DEPTH)]
    at, nodes, count, leaves = 0, 1, 0, 0
    while stack:
        x, y, z, size = stack.pop()
        if size < 0:  # a free leaf, which waits on the stack so that the leaves are listed in the tree's order
            leaves = _note_free(free, leaves, x, y, z, -size)
            continue
        if at + 2 > len(body):
            return _CUT_SHORT, 0, 0
        if size == 1:
            return _TOO_DEEP, 0, 0
        bits, half = np.int64(body[at]) | np.int64(body[at + 1]) << 8, size // 2
        at += 2
        for child in range(7, -1, -1):
            state = bits >> 2 * child & 3
            nodes += int(state != 0)
            cx, cy, cz = x + half * (child & 1), y + half * (child >> 1 & 1), z + half * (child >> 2)
            if state == _INNER:
                stack.append((cx, cy, cz, half))
            elif state == _OCCUPIED:
                count = _fill(voxels, count, cx, cy, cz, half)
            elif state == _FREE:
                stack.append((cx, cy, cz, -half))
    return nodes, count, leaves
