"""`PointMap`, the common form into which every map file is read, and `RawMap`, a file's raw content."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mapping.files import InputError
from mapping.free_space import FreeSpace
from mapping.kernels import Floats, Ints

MAX_POINTS = 100_000_000
MAX_MAP_BYTES = 2**31
WALL_HEIGHT = 1.2
"""The height given to the walls of a 2D map, m. It exceeds any step that a robot may be set to climb."""


@dataclass(frozen=True, eq=False)
class PointMap:
    points: Floats
    """(n, 3) occupied points in the file's own coordinates: metres, z up, float64."""
    resolution: float
    """Spacing of the points, m."""
    doubts: tuple[str, ...] = ()
    """Warnings for the user about what looks wrong in the map."""
    is_drawn: bool = False
    """Whether the map is a floor plan or a mesh, and so may contain walls that a LiDAR sees through, such as glass."""
    notes: tuple[str, ...] = ()
    """What the user should know of how the file was read."""
    highest_floor: float = math.inf
    """Nothing that is further than this above its level is floor, m. The walls of a 2D map have no real tops."""
    free_space: FreeSpace | None = None
    tracks: tuple[Floats, ...] = ()
    """Where the mapping vehicle's sensor went, as polylines of (n, 3) positions."""
    elevations: tuple[float, ...] = ()
    """The heights of its levels, if it was put together from several maps."""


@dataclass(frozen=True, eq=False)
class RawMap:
    """The content of a map file, before units and axes are converted or a mesh is sampled."""

    points: Floats
    resolution: float | None = None
    """The spacing of the points, if the format states it."""
    faces: Ints | None = None
    """For a mesh, (n, 3) indices into `points`, one row for each triangle."""
    is_plan: bool = False
    free_cubes: Ints | None = None
    """For an octree, its free leaves as `FreeSpace` holds them."""
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    elevations: tuple[float, ...] = ()

    @property
    def finite(self) -> Floats:
        is_finite = np.isfinite(self.points).all(axis=1)
        return self.points if is_finite.all() else self.points[is_finite]


def extruded(feet: Floats, resolution: float) -> Floats:
    """Return the points of walls that stand on these."""
    heights = np.linspace(0, WALL_HEIGHT, math.ceil(WALL_HEIGHT / max(resolution, 0.05)) + 1)
    return np.asarray(feet + np.outer(heights, (0, 0, 1))[:, None]).reshape(-1, 3)


def check_count(path: Path, count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{path}: {count:,} points are over the limit of {MAX_POINTS:,}; thin the map out")
