"""`FreeSpace`: the voxels of an octree through which a sensor has looked."""

from dataclasses import dataclass

import numpy as np

from mapping.kernels import Floats, Ints, Mask, kernel

DEPTH = 16
"""The levels of an OctoMap, whose voxel indices run from -2**15 to 2**15."""


@dataclass(frozen=True, eq=False)
class FreeSpace:
    cubes: Ints
    """(n, 4) the first voxel and the side of each free leaf, in the tree's depth-first order."""
    to_voxels: Floats
    """The 3x3 matrix that turns the map's coordinates into voxel indices."""

    def contains(self, points: Floats) -> Mask:
        return _are_inside(self.cubes, np.floor(points @ self.to_voxels.T).astype(np.int64))

    def cubes_in_the_map(self, resolution: float) -> Ints:
        """Return `cubes` as voxels of the map's frame, which may be the file's with its axes swapped or reversed."""
        sides = self.cubes[:, 3:]
        middles = (self.cubes[:, :3] + sides / 2) @ self.to_voxels * resolution
        return np.column_stack([np.rint(middles - sides / 2).astype(np.int64), sides])


@kernel
def _are_inside(cubes: Ints, voxels: Ints) -> Mask:
    """The only cube that can hold a voxel is the last one that does not come after it in the tree."""
    inside, zero = np.zeros(len(voxels), np.bool_), 1 << DEPTH - 1
    for i in range(len(voxels)):
        low, high = 0, len(cubes)
        while high - low > 1:
            middle, decisive, highest = (low + high) >> 1, 2, 0
            for axis in (2, 1, 0):  # the order is that of the axis with the highest bit that differs
                bits = (cubes[middle, axis] + zero) ^ (voxels[i, axis] + zero)
                if highest < bits and highest < highest ^ bits:
                    decisive, highest = axis, bits
            low, high = (middle, high) if cubes[middle, decisive] <= voxels[i, decisive] else (low, middle)
        inside[i] = True
        for axis in range(3):
            inside[i] &= 0 <= voxels[i, axis] - cubes[low, axis] < cubes[low, 3]
    return inside
