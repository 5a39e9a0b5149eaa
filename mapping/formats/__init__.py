"""Reads map and scan files, choosing the format by suffix. A file is read completely, or an error names it."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mapping.building import Level
from mapping.files import InputError, read_bytes
from mapping.formats.clouds import read_kitti, read_las, read_xyz
from mapping.formats.e57 import read_e57
from mapping.formats.floor_plan import floor_plan_files, read_floor_plan
from mapping.formats.level_list import level_list_files, parse_level_list, stacked
from mapping.formats.meshes import area_of, read_obj, read_stl, sample
from mapping.formats.octree import read_full_octree, read_octree
from mapping.formats.open3d_meshes import MESH_SUFFIXES, read_with_open3d
from mapping.formats.pcd import read_pcd
from mapping.formats.ply import mesh_as_ply, read_ply
from mapping.formats.rmf_building import is_building, parse_building
from mapping.formats.tracks import read_tracks
from mapping.formats.yaml_file import levels_document
from mapping.free_space import FreeSpace
from mapping.kernels import Floats
from mapping.laid_floor import with_laid_floor
from mapping.orientation import doubts_about_scale, turn_up
from mapping.point_spacing import cell_for
from mapping.pointmap import MAX_MAP_BYTES, WALL_HEIGHT, PointMap, RawMap
from mapping.settings import METRES, MapOptions, Units, Up

SCAN_READERS: dict[str, Callable[[Path], RawMap]] = {".pcd": read_pcd, ".ply": read_ply, ".bin": read_kitti}
SCAN_READERS |= {".xyz": read_xyz, ".las": read_las, ".laz": read_las, ".e57": read_e57}
_READERS = SCAN_READERS | {".bt": read_octree, ".ot": read_full_octree, ".stl": read_stl, ".obj": read_obj}
_READERS |= {".yaml": read_floor_plan, ".yml": read_floor_plan} | dict.fromkeys((".txt", ".csv", ".pts"), read_xyz)
_READERS |= dict.fromkeys(MESH_SUFFIXES, read_with_open3d)

_STRAY = 1e5
"""Points further than this from the middle of a map are errors, such as a zero among UTM coordinates, m."""
_MESH_CELL, _MOST_MESH_CELLS = 0.1, 4e6


def read_stored(path: Path) -> RawMap:
    if document := levels_document(path):
        if is_building(document):
            from mapping.formats.drawn_levels import draw_building  # imported late: it loads Pillow

            return draw_building(path, parse_building(path, document))
        return stacked({level: read_map(file) for level, file in _maps_of_levels(path, document).items()})
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        cure = (
            "give the .yaml that names it" if path.suffix.lower() in (".pgm", ".png") else f"give {', '.join(_READERS)}"
        )
        raise InputError(f"{path}: unknown kind of map; {cure}")
    return reader(path)


def _maps_of_levels(path: Path, document: dict[str, Any]) -> dict[Level, Path]:
    maps = parse_level_list(path, document)
    for level, file in maps.items():
        if levels_document(file):
            raise InputError(f"{path}: the map of level {level.name!r} has levels itself; give the map of one level")
    return maps


def read_points(path: Path) -> Floats:
    """The finite points of a file, as stored."""
    return read_stored(path).finite


def read_map(
    path: Path | str, units: Units = "m", up: Up = "z", *, lay_floor: bool = False, trajectory: Path | None = None
) -> PointMap:
    """Read a map, converted to metres with z up, or raise `InputError`.

    A mesh is sampled into points. If the format states no resolution, one is estimated. `lay_floor` gives a floor to a
    map that has only walls. `trajectory` is a file of the mapping vehicle's poses, in the map file's own frame.
    """
    path, to_metres = Path(path), turn_up(up) * METRES[units]
    stored = read_stored(path)
    if stored.elevations and (units, up) != ("m", "z"):
        raise InputError(f"{path}: a map of levels is in metres with z up; leave out --units and --up")

    def converted(points: Floats) -> Floats:
        return points if (units, up) == ("m", "z") else np.asarray(points @ to_metres.T)

    resolution = stored.resolution and stored.resolution * METRES[units]
    points, resolution = _points_of(path, stored, converted, resolution)
    cloud = PointMap(
        points,
        resolution,
        doubts=stored.doubts,
        is_drawn=stored.is_plan or (stored.faces is not None and len(stored.faces) > 0),
        notes=stored.notes,
        highest_floor=WALL_HEIGHT / 2 * METRES[units] if stored.is_plan and up == "z" else math.inf,
        elevations=stored.elevations,
        free_space=None if stored.free_cubes is None else FreeSpace(stored.free_cubes, turn_up(up).T / resolution),
        tracks=tuple(map(converted, read_tracks(trajectory))) if trajectory else (),
    )
    if stored.resolution is None:
        cloud = replace(cloud, doubts=(*cloud.doubts, *doubts_about_scale(points, resolution)))
    if lay_floor and not stored.is_plan:
        try:
            cloud = with_laid_floor(cloud)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    doubts, notes = (tuple(f"{path}: {line}" for line in lines) for lines in (cloud.doubts, cloud.notes))
    return replace(cloud, doubts=doubts, notes=notes)


def read_map_with(path: Path, options: MapOptions) -> PointMap:
    return read_map(path, options.units, options.up, lay_floor=options.lay_floor, trajectory=options.trajectory)


def _points_of(
    path: Path, stored: RawMap, converted: Callable[[Floats], Floats], resolution: float | None
) -> tuple[Floats, float]:
    points = converted(stored.finite)
    if not len(points):
        raise InputError(f"{path}: the map is empty; export it again")
    middle = np.quantile(points[:: 1 + len(points) // 10_000], 0.5, axis=0, method="lower")
    if stored.faces is not None and len(stored.faces):
        with np.errstate(invalid="ignore"):
            triangles = converted(stored.points[stored.faces])
        triangles = triangles[(np.abs(triangles - middle) < 10 * _STRAY).all(axis=(1, 2))]
        resolution = max(_MESH_CELL, round(math.sqrt(area_of(triangles) / _MOST_MESH_CELLS), 2))
        return sample(path, triangles, 0.9 * resolution) if len(triangles) else middle[None], resolution
    if resolution is not None:
        return points, resolution
    points = points[(np.abs(points - middle) < _STRAY).all(axis=1)]
    if not len(points):
        raise InputError(f"{path}: damaged: its points are all far apart; export it again")
    return points, cell_for(points)


def portable_files(path: Path, number: str = "") -> dict[str, bytes]:
    """Return the files that make up a map, the main one first, under fixed names that do not reveal their origin.

    A `number` goes into the names, to tell the maps of several levels apart.
    """
    if document := levels_document(path):
        if is_building(document):
            return {"map.yaml": read_bytes(path, MAX_MAP_BYTES)}
        return level_list_files(_maps_of_levels(path, document), portable_files)
    if _READERS.get(path.suffix.lower()) is read_floor_plan:
        return floor_plan_files(path, number)
    if _READERS.get(path.suffix.lower()) is read_with_open3d:  # which robots do not have
        return {f"map{number}.ply": mesh_as_ply(read_with_open3d(path))}
    return {f"map{number}{path.suffix.lower()}": read_bytes(path, MAX_MAP_BYTES)}
