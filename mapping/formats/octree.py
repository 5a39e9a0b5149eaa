"""OctoMap's binary format, .bt.

After a text header, the inner nodes follow depth first, two bytes each: two bits per child, for unknown,
free, occupied or inner. It is read here because OctoMap's bindings keep half a tree from a cut file,
are slow to list voxels, and have no wheel for ARM.
"""

import re
from pathlib import Path

import numpy as np

from mapping.files import InputError, read_bytes
from mapping.kernels import Ints, kernel
from mapping.pointmap import MAX_MAP_BYTES, PointMap, check_count

_MAGIC = b"# Octomap OcTree binary file"
_DEPTH = 16
_OCCUPIED, _INNER = 2, 3
_CUT_SHORT, _TOO_DEEP = -1, -2


def read_octree(path: Path) -> PointMap:
    resolution, promised, body = _split(path, read_bytes(path, MAX_MAP_BYTES))
    if promised == 0:
        return PointMap(np.empty((0, 3)), resolution)
    nodes, count = _walk(body, np.empty((0, 3), np.int32))
    if nodes == _CUT_SHORT:
        raise InputError(f"{path}: truncated: the tree breaks off after {len(body)} bytes; copy or export it again")
    if nodes != promised:
        raise InputError(f"{path}: damaged: the tree is not the {promised} nodes of its header; export it again")
    check_count(path, count)
    voxels = np.empty((count, 3), np.int32)
    _walk(body, voxels)
    return PointMap((voxels + 0.5) * resolution, resolution)


def _split(path: Path, data: bytes) -> tuple[float, int, Ints]:
    """The resolution, the number of nodes and the tree's bytes."""
    if not data.startswith(_MAGIC):
        raise InputError(f"{path}: not an OctoMap binary file: it does not start with {_MAGIC.decode()!r}")
    end = re.search(rb"\ndata\r?\n", data[:4096])
    fields = dict(re.findall(rb"^(size|res) +(\S+)", data[: end.start() if end else 0], re.MULTILINE))
    try:
        resolution, size = float(fields[b"res"]), int(fields[b"size"])
    except (KeyError, ValueError):
        resolution, size = 0, 0
    if end is None or not 0.001 <= resolution <= 10:
        raise InputError(f"{path}: truncated or damaged: the header needs size, res and data lines; export it again")
    return resolution, size, np.frombuffer(data, np.uint8, offset=end.end())


@kernel
def _walk(body: Ints, voxels: Ints) -> tuple[int, int]:
    """Count the nodes and the occupied voxels, and list the latter if `voxels` has room."""
    corner = -(1 << (_DEPTH - 1))
    stack = [(corner, corner, corner, 1 << _DEPTH)]
    at, nodes, count = 0, 1, 0
    while stack:
        x, y, z, size = stack.pop()
        if at + 2 > len(body):
            return _CUT_SHORT, 0
        if size == 1:
            return _TOO_DEEP, 0
        bits, half = np.int64(body[at]) | np.int64(body[at + 1]) << 8, size // 2
        at += 2
        for child in range(7, -1, -1):
            state = bits >> 2 * child & 3
            nodes += int(state != 0)
            cx, cy, cz = x + half * (child & 1), y + half * (child >> 1 & 1), z + half * (child >> 2)
            if state == _INNER:
                stack.append((cx, cy, cz, half))
            elif state == _OCCUPIED:
                for k in range(half**3 if len(voxels) else 0):
                    voxels[count + k, 0] = cx + k % half
                    voxels[count + k, 1] = cy + k // half % half
                    voxels[count + k, 2] = cz + k // half**2
                count += half**3
    return nodes, count
