"""Map files, and the surface in them that a ground robot can drive on."""

from mapping.files import InputError
from mapping.formats import read_map
from mapping.pointmap import PointMap
from mapping.settings import Body, TerrainSettings
from mapping.terrain import Terrain, analyse
from mapping.terrain.segmentation import Label

__all__ = ["Body", "InputError", "Label", "PointMap", "Terrain", "TerrainSettings", "analyse", "read_map"]
