"""Uses the map to tell a steep ramp or a flight of stairs from a drop, which the sensor alone cannot do."""

import math

import numpy as np

from mapping.kernels import Floats, Mask, kernel
from mapping.terrain.surface import Surface, cell_at, cells_within

_STEEP = math.tan(math.radians(9))
"""The grade above which a ramp may look like a drop.

From the crest of a steeper ramp, a typical LiDAR that looks 15 degrees down sees too little of it.
"""
_AROUND, _LEAST_SHARE = 0.7, 0.15
"""An edge is at a slope if, within `_AROUND` metres of it, more than `_LEAST_SHARE` of the drivable floor is steep."""


@kernel
def at_mapped_slopes(surface: Surface, position: Floats, edges: Floats) -> Mask:
    """Which `edges`, as seen by a robot at `position`, lie on or beside a steep slope. All are in the map's frame."""
    found, size, xyz, links = np.zeros(len(edges), np.bool_), surface.grid.cell, surface.xyz, surface.links
    for i in range(len(edges)):
        dx, dy, z = edges[i, 0] - position[0], edges[i, 1] - position[1], position[2]
        steps = int(math.hypot(dx, dy) / size) + 1
        for step in range(steps + 1):  # follow the mapped floor to the edge, whose own height is uncertain
            cell = cell_at(surface, position[0] + dx * step / steps, position[1] + dy * step / steps, z, 0.35)
            z = xyz[cell, 2] if cell >= 0 else z
        steep = drivable = 0
        for cell in cells_within(surface, (edges[i, 0], edges[i, 1], z), _AROUND):
            east, north, west, south = links[cell, 0], links[cell, 1], links[cell, 2], links[cell, 3]
            if min(east, north, west, south) >= 0:
                drivable += 1
                steep += math.hypot(xyz[east, 2] - xyz[west, 2], xyz[north, 2] - xyz[south, 2]) > 2 * size * _STEEP
        found[i] = steep > _LEAST_SHARE * drivable
    return found
