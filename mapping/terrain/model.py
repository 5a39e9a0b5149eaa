"""`Terrain`, the result of analysing a map for one robot."""

import math
from dataclasses import dataclass, field

import numpy as np

from mapping.kernels import Floats, Ints, Mask
from mapping.terrain.surface import Surface


@dataclass(frozen=True, eq=False)
class Terrain:
    surface: Surface
    labels: Ints
    """A `Label` for each cell of the surface."""
    regions: Ints
    """For each cell, the number of the connected drivable region that it is in, or -1."""
    walls: Floats
    """(n, 4) x, y, bottom and top of each solid column that is taller than a step."""
    ghosts: Floats
    """(n, 3) positions at which a ghost was removed (see `ghosts.py`)."""
    bridged_area: float
    """The area of the holes in the map that are treated as floor, in square metres."""
    gaps: Floats
    """(n, 2) for each cell, the heights of its floor and ceiling as mapped."""
    seen: Mask = field(default_factory=lambda: np.empty(0, np.bool_))
    """For each cell, whether its floor is known, and not a hole that was bridged. By default, all of it is."""
    lanes: Floats = field(default_factory=lambda: np.empty((0, 3)))
    """(n, 3) the floor that was laid where the mapping vehicle drove (see `missed_floor.py`)."""
    ground_noise: float = 0.0
    """If the floor was flattened, how far off it a point counted as floor, m; and otherwise 0."""
    is_drawn: bool = False
    highest_floor: float = math.inf
    elevations: Floats = field(default_factory=lambda: np.empty(0))
    """These three are the map's own."""

    def __post_init__(self) -> None:
        if not len(self.seen):
            object.__setattr__(self, "seen", np.ones(len(self.labels), np.bool_))

    @property
    def wall_points(self) -> Floats:
        """The walls as (n, 3) points, one for each voxel of their columns."""
        size, walls = self.surface.grid.cell, self.walls
        counts = np.rint((walls[:, 3] - walls[:, 2]) / size).astype(int) + 1
        points = np.repeat(walls[:, :3], counts, axis=0)
        points[:, 2] += size * (np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))
        return points
