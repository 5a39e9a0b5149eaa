"""Map files, terrain analysis, localization and SLAM for ground robots.

Names are imported on first use, so that a command which only reads settings does not wait for Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mapping.files import InputError
    from mapping.formats import read_map
    from mapping.pointmap import PointMap
    from mapping.settings import Body, TerrainSettings
    from mapping.terrain import Terrain, analyse
    from mapping.terrain.segmentation import Label

__all__ = ["Body", "InputError", "Label", "PointMap", "Terrain", "TerrainSettings", "analyse", "read_map"]
_HOMES = {
    "InputError": "mapping.files",
    "read_map": "mapping.formats",
    "PointMap": "mapping.pointmap",
    "Body": "mapping.settings",
    "TerrainSettings": "mapping.settings",
    "Terrain": "mapping.terrain",
    "analyse": "mapping.terrain",
    "Label": "mapping.terrain.segmentation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(_HOMES[name]), name)
