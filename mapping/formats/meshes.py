"""Reads triangle meshes from STL and OBJ files, and samples points on a mesh's surface."""

import math
import re
from pathlib import Path

import numpy as np

from mapping.files import InputError, read_bytes
from mapping.kernels import Floats, kernel
from mapping.pointmap import MAX_MAP_BYTES, RawMap, check_count

_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def read_stl(path: Path) -> RawMap:
    data = read_bytes(path, MAX_MAP_BYTES)
    if len(data) >= 84 and len(data) == 84 + _STL_TRIANGLE.itemsize * int.from_bytes(data[80:84], "little"):
        with np.errstate(invalid="ignore"):
            corners = np.frombuffer(data, _STL_TRIANGLE, offset=84)["corners"].reshape(-1, 3).astype(np.float64)
    elif data.lstrip().lower().startswith(b"solid") and b"endsolid" in data[-1024:].lower():
        try:
            found = re.findall(rb"vertex\s+(\S+)\s+(\S+)\s+(\S+)", data, re.IGNORECASE)
            corners = np.array(found, np.float64).reshape(-1, 3, 3).reshape(-1, 3)
        except ValueError:
            raise InputError(f"{path}: damaged: each facet needs three vertices of three numbers") from None
    else:
        raise InputError(f"{path}: truncated, or not an STL file; export it again")
    vertices, faces = np.unique(corners, axis=0, return_inverse=True)
    return RawMap(vertices, faces=faces.reshape(-1, 3))


def read_obj(path: Path) -> RawMap:
    vertices: list[tuple[float, float, float]] = []
    faces: list[tuple[int, int, int]] = []
    for number, line in enumerate(read_bytes(path, MAX_MAP_BYTES).splitlines(), 1):
        kind, *words = line.partition(b"#")[0].split() or [b""]
        try:
            if kind == b"v":
                vertices.append((float(words[0]), float(words[1]), float(words[2])))
            elif kind == b"f":
                ring = [k - 1 if k > 0 else len(vertices) + k for k in (int(word.split(b"/")[0]) for word in words)]
                if len(ring) < 3 or not 0 <= min(ring) <= max(ring) < len(vertices):
                    raise ValueError
                faces += [(ring[0], ring[k], ring[k + 1]) for k in range(1, len(ring) - 1)]
        except (ValueError, IndexError):
            raise InputError(f"{path}, line {number}: truncated or damaged; export it again") from None
    if not faces:
        raise InputError(f"{path}: truncated, or not an OBJ mesh: it has no faces")
    return RawMap(np.array(vertices), faces=np.array(faces))


def area_of(triangles: Floats) -> float:
    sides = triangles[:, 1:] - triangles[:, :1]
    return float(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2)


def sample(path: Path, triangles: Floats, spacing: float) -> Floats:
    """Points on every triangle, never further than `spacing` apart."""
    edges = np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2)
    check_count(path, int(min(1e18, area_of(triangles) / spacing**2 + edges.max(axis=1).sum() / spacing)))
    points = np.empty((_rows(triangles, edges, spacing, np.empty((0, 3))), 3))
    _rows(triangles, edges, spacing, points)
    return points


@kernel
def _rows(triangles: Floats, edges: Floats, spacing: float, out: Floats) -> int:
    """Sample the triangles into `out`, and return the number of points. With an empty `out`, only count them.

    Points lie in rows parallel to each triangle's shortest side, so a sliver needs points only for its length.
    """
    count = 0
    for t in range(len(triangles)):
        base = edges[t].argmin()
        apex, left, right = triangles[t, (base + 1) % 3], triangles[t, base], triangles[t, base - 1]
        rows = math.ceil(edges[t].max() / spacing) + 1
        for row in range(rows):
            down = (row + 0.5) / rows
            across = math.ceil(down * edges[t, base] / spacing) + 1
            for k in range(across if len(out) else 0):
                for axis in range(3):
                    foot = left[axis] + (right[axis] - left[axis]) * (k + 0.5) / across
                    out[count + k, axis] = apex[axis] + down * (foot - apex[axis])
            count += across
    return count
