"""Writing a map's points in another format."""

from pathlib import Path

import numpy as np

from mapping.files import atomic_binary_file
from mapping.formats.octree_writer import voxel_blocks, write_octree
from mapping.pointmap import PointMap

WRITABLE = (".bt", ".pcd", ".ply", ".xyz")
_SINGLE_PRECISION_REACH = 5000.0


def write_map(path: Path, cloud: PointMap) -> None:
    """Write a map in the format that the suffix names.

    Binary coordinates are in single precision, which every tool reads, unless that would lose a millimetre.
    """
    suffix, count = path.suffix.lower(), len(cloud.points)
    size = 4 if np.abs(cloud.points).max() < _SINGLE_PRECISION_REACH else 8
    if suffix == ".bt":
        voxels = np.floor(cloud.points / cloud.resolution + 1e-6).astype(np.int64)
        write_octree(path, cloud.resolution, *voxel_blocks(voxels))
        return
    with atomic_binary_file(path) as file:
        if suffix == ".xyz":
            np.savetxt(file, cloud.points, "%.4f")
            return
        if suffix == ".pcd":
            head = f"VERSION 0.7\nFIELDS x y z\nSIZE {size} {size} {size}\nTYPE F F F\nCOUNT 1 1 1\nWIDTH {count}\n"
            head += f"HEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
        else:
            properties = "".join(f"property {'float' if size == 4 else 'double'} {axis}\n" for axis in "xyz")
            head = f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{properties}end_header\n"
        file.write(head.encode() + cloud.points.astype(f"<f{size}").tobytes())
