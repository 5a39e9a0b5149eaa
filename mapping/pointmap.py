"""The form that every map file is read into."""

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
    """What looks wrong about it, for the user."""
    is_drawn: bool = False
    """Whether it is a floor plan or a model, and so may hold walls that a LiDAR sees through."""


@dataclass(frozen=True, eq=False)
class Stored:
    """What a file holds, as it holds it."""

    points: Floats
    resolution: float | None = None
    """If the format has one."""
    faces: Ints | None = None
    """For a mesh, (n, 3) numbers of points."""
    is_plan: bool = False

    @property
    def finite(self) -> Floats:
        is_finite = np.isfinite(self.points).all(axis=1)
        return self.points if is_finite.all() else self.points[is_finite]


def check_count(path: Path, count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{path}: {count:,} points are over the limit of {MAX_POINTS:,}; thin the map out")
