"""Prepares a user's files for the store: each is validated, and turned into one self-contained file."""

from pathlib import Path

from mapping import InputError
from mapping.formats import portable_files
from mapping.formats.open3d_meshes import MESH_SUFFIXES
from mapping.formats.tracks import read_tracks
from mapping.formats.writers import write_map
from patrold.site.bundle import pack
from patrold.site.loading import load_terrain, read_judged_map, read_places, read_site_map, read_site_places
from patrold.site.settings import Settings, SiteFiles
from planners import PatrolGraph, write_graph


def storable_site(files: SiteFiles, folder: Path, settings: Settings) -> Path:
    read_site_places(files)
    if files.map:
        load_terrain(settings, files.map, files)
    else:
        read_site_map(files)
    pack(files, path := folder / "bundle.site")
    return path


def storable_map(files: SiteFiles, folder: Path, settings: Settings) -> Path:
    """Return the map's own file, or a converted copy if it is a floor plan, is built in, or needs options."""
    cloud = read_judged_map(files.map, files, settings) if files.map else read_site_map(files)
    is_floor_plan = files.map and len(portable_files(files.map)) > 1
    is_portable = files.map and files.map.suffix.lower() not in MESH_SUFFIXES
    if files.map and is_portable and not is_floor_plan and not files.given:
        return files.map
    write_map(path := folder / ("map.bt" if is_floor_plan else "map.pcd"), cloud)
    return path


def storable_graph(path: Path, folder: Path) -> Path:
    places = read_places(path)
    if isinstance(places, PatrolGraph):
        write_graph(places, path := folder / "graph.json")
    return path


def storable_trajectory(path: Path) -> Path:
    read_tracks(path)
    if not path.is_file() or not path.suffix:
        raise InputError(f"{path}: give one file, with a suffix such as .tum or .mcap")
    return path
