"""The form that every map file is read into."""

from dataclasses import dataclass

from mapping.kernels import Floats

MAX_POINTS = 100_000_000
MAX_MAP_BYTES = 2**30


@dataclass(frozen=True, eq=False)
class PointMap:
    points: Floats
    """(n, 3) occupied points in the file's own coordinates: metres, z up, float64."""
    resolution: float
    """Spacing of the points, m."""
