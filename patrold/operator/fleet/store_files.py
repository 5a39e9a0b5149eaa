"""Prepares a user's files for the store: each is validated, and turned into one self-contained file."""

from pathlib import Path

from mapping import InputError, read_map
from mapping.formats import portable_files
from mapping.formats.tracks import read_tracks
from mapping.formats.writers import write_map
from patrold.site.bundle import pack
from patrold.site.loading import read_places, read_site_files
from patrold.site.settings import SiteFiles
from planners import PatrolGraph, write_graph


def storable_site(files: SiteFiles, folder: Path) -> Path:
    read_site_files(files)
    pack(files, path := folder / "bundle.site")
    return path


def storable_map(files: SiteFiles, folder: Path) -> Path:
    """Return the map's own file, or a converted copy if it is a floor plan, built in, or not in metres with z up."""
    cloud = read_map(files.map, files.units, files.up) if files.map else read_site_files(files)[0]
    is_floor_plan = files.map and len(portable_files(files.map)) > 1
    if files.map and not is_floor_plan and (files.units, files.up) == ("m", "z"):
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
