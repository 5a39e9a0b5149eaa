"""The form that every map file is read into."""

from dataclasses import dataclass
from pathlib import Path

from mapping.files import InputError
from mapping.kernels import Floats

MAX_POINTS = 100_000_000
MAX_MAP_BYTES = 2**30


@dataclass(frozen=True, eq=False)
class PointMap:
    points: Floats
    """(n, 3) occupied points in the file's own coordinates: metres, z up, float64."""
    resolution: float
    """Spacing of the points, m."""


def check_count(path: Path, count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{path}: {count:,} points are over the limit of {MAX_POINTS:,}; thin the map out")
