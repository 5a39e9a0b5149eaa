"""Map files, told apart by their suffix."""

from pathlib import Path

from mapping.files import InputError
from mapping.formats.floor_plan import read_floor_plan
from mapping.formats.octree import read_octree
from mapping.pointmap import PointMap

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
