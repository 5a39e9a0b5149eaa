"""Map files, told apart by their suffix."""

from pathlib import Path

from mapping.files import InputError, read_bytes
from mapping.formats.floor_plan import floor_plan_files, read_floor_plan
from mapping.formats.octree import read_octree
from mapping.pointmap import MAX_MAP_BYTES, PointMap

_READERS = {".bt": read_octree, ".yaml": read_floor_plan, ".yml": read_floor_plan}


def read_map(path: Path | str) -> PointMap:
    """Read a whole map, or raise `InputError`: no file is ever half read."""
    path = Path(path)
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path}: unknown kind of map; give an OctoMap .bt, or the .yaml of a map_server floor plan")
    cloud = reader(path)
    if not len(cloud.points):
        raise InputError(f"{path}: the map is empty; export it again")
    return cloud


def portable_files(path: Path) -> dict[str, bytes]:
    """The files that make up a map, the main one first, under names that say nothing of where they came from."""
    if _READERS.get(path.suffix.lower()) is read_floor_plan:
        return floor_plan_files(path)
    return {f"map{path.suffix.lower()}": read_bytes(path, MAX_MAP_BYTES)}
