"""Reads map and scan files, choosing the format by suffix. A file is read completely, or an error names it."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mapping.files import InputError, read_bytes
from mapping.formats.clouds import read_kitti, read_las, read_xyz
from mapping.formats.floor_plan import floor_plan_files, read_floor_plan
from mapping.formats.meshes import area_of, read_obj, read_stl, sample
from mapping.formats.octree import read_full_octree, read_octree
from mapping.formats.pcd import read_pcd
from mapping.formats.ply import read_ply
from mapping.kernels import Floats
from mapping.point_spacing import cell_for, doubts_about
from mapping.pointmap import MAX_MAP_BYTES, PointMap, RawMap
from mapping.settings import METRES, Units, Up

SCAN_READERS: dict[str, Callable[[Path], RawMap]] = {".pcd": read_pcd, ".ply": read_ply, ".bin": read_kitti}
SCAN_READERS |= {".xyz": read_xyz, ".las": read_las, ".laz": read_las}
_READERS = SCAN_READERS | {".bt": read_octree, ".ot": read_full_octree, ".stl": read_stl, ".obj": read_obj}
_READERS |= {".yaml": read_floor_plan, ".yml": read_floor_plan} | dict.fromkeys((".txt", ".csv", ".pts"), read_xyz)

_STRAY = 1e5
"""Points further than this from the middle of a map are errors, such as a zero among UTM coordinates, m."""
_MESH_CELL, _MOST_MESH_CELLS = 0.1, 4e6
_TO_Z_UP = {"z": (0, 1, 2), "y": (0, 2, 1), "x": (1, 2, 0)}


def read_stored(path: Path) -> RawMap:
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        cure = (
            "give the .yaml that names it" if path.suffix.lower() in (".pgm", ".png") else f"give {', '.join(_READERS)}"
        )
        raise InputError(f"{path}: unknown kind of map; {cure}")
    return reader(path)


def read_points(path: Path) -> Floats:
    """The finite points of a file, as stored."""
    return read_stored(path).finite


def read_map(path: Path | str, units: Units = "m", up: Up = "z") -> PointMap:
    """Read a map, converted to metres with z up, or raise `InputError`.

    A mesh is sampled into points. If the format states no resolution, one is estimated.
    """
    return as_map(Path(path), read_stored(Path(path)), units, up)


def as_map(path: Path, stored: RawMap, units: Units, up: Up) -> PointMap:
    def converted(points: Floats) -> Floats:
        if (units, up) == ("m", "z"):
            return points
        return np.asarray(points[..., _TO_Z_UP[up]] * (1, -1 if up == "y" else 1, 1) * METRES[units])

    points, resolution = converted(stored.finite), stored.resolution and stored.resolution * METRES[units]
    if not len(points):
        raise InputError(f"{path}: the map is empty; export it again")
    middle = np.quantile(points[:: 1 + len(points) // 10_000], 0.5, axis=0, method="lower")
    if stored.faces is not None and len(stored.faces):
        triangles = converted(stored.points[stored.faces])
        triangles = triangles[(np.abs(triangles - middle) < 10 * _STRAY).all(axis=(1, 2))]
        resolution = max(_MESH_CELL, round(math.sqrt(area_of(triangles) / _MOST_MESH_CELLS), 2))
        points = sample(path, triangles, 0.9 * resolution) if len(triangles) else middle[None]
    elif resolution is None:
        points = points[(np.abs(points - middle) < _STRAY).all(axis=1)]
        if not len(points):
            raise InputError(f"{path}: damaged: its points are all far apart; export it again")
        resolution = cell_for(points)
    doubts = doubts_about(points, resolution) if stored.resolution is None else []
    is_drawn = stored.is_plan or (stored.faces is not None and len(stored.faces) > 0)
    return PointMap(points, resolution, tuple(f"{path}: {doubt}" for doubt in doubts), is_drawn)


def portable_files(path: Path) -> dict[str, bytes]:
    """Return the files that make up a map, the main one first, under fixed names that do not reveal their origin."""
    if _READERS.get(path.suffix.lower()) is read_floor_plan:
        return floor_plan_files(path)
    return {f"map{path.suffix.lower()}": read_bytes(path, MAX_MAP_BYTES)}
