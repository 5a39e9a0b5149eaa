"""`PointMap`, the common form into which every map file is read, and `RawMap`, a file's raw content."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mapping.files import InputError
from mapping.kernels import Floats, Ints

MAX_POINTS = 100_000_000
MAX_MAP_BYTES = 2**31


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


@dataclass(frozen=True, eq=False)
class RawMap:
    """The content of a map file, before units and axes are converted or a mesh is sampled."""

    points: Floats
    resolution: float | None = None
    """The spacing of the points, if the format states it."""
    faces: Ints | None = None
    """For a mesh, (n, 3) indices into `points`, one row for each triangle."""
    is_plan: bool = False

    @property
    def finite(self) -> Floats:
        is_finite = np.isfinite(self.points).all(axis=1)
        return self.points if is_finite.all() else self.points[is_finite]


def check_count(path: Path, count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{path}: {count:,} points are over the limit of {MAX_POINTS:,}; thin the map out")
