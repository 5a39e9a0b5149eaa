"""`Cloud`, a 3D scan with its odometry, which is the input of perception."""

import math
from dataclasses import dataclass

from mapping.kernels import Floats


@dataclass(frozen=True, eq=False)
class Cloud:
    points: Floats
    """(n, 3) returns in the robot's frame, whose origin is on the floor under its centre."""
    sensor: Floats
    """The sensor's position in that frame, where the rays start."""
    odometry: Floats
    """The robot's pose when the scan was taken, 4x4, in any frame that does not jump."""
    at: float
    field_of_view: float = math.tau
    drops: int = 0
    """How many points at the end of the accompanying reading's `scan` are edges of drops."""
