"""Writing a map's points in another format."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mapping.extras import library
from mapping.files import InputError, atomic_binary_file, check_output
from mapping.formats.octree_writer import voxel_blocks, write_octree
from mapping.pointmap import PointMap

WRITABLE = (".bt", ".ot", ".pcd", ".ply", ".xyz")
_SINGLE_PRECISION_REACH = 5000.0


def check_map_output(path: Path, sources: Iterable[Path]) -> None:
    check_output(path, *WRITABLE)
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise InputError(
            f"{path}: that is the map itself, whose colours and other fields would be lost; name a new file"
        )
    if path.suffix.lower() == ".ot":
        library("pyoctomap", f"{path}: writing an .ot file")


def write_map(path: Path, cloud: PointMap) -> None:
    """Write a map in the format that the suffix names.

    Binary coordinates are in single precision, which every tool reads, unless that would lose a millimetre.
    """
    suffix, count = path.suffix.lower(), len(cloud.points)
    size = 4 if np.abs(cloud.points).max() < _SINGLE_PRECISION_REACH else 8
    if suffix in (".bt", ".ot"):
        (_write_binary_tree if suffix == ".bt" else _write_full_tree)(path, cloud)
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


def _write_binary_tree(path: Path, cloud: PointMap) -> None:
    voxels = np.floor(cloud.points / cloud.resolution + 1e-6).astype(np.int64)
    free = cloud.free_space.cubes_in_the_map(cloud.resolution) if cloud.free_space else None
    write_octree(path, cloud.resolution, *voxel_blocks(voxels, free))


def _write_full_tree(path: Path, cloud: PointMap) -> None:
    """OctoMap's own library writes it. It is handed a whole .bt, since adding voxels one by one takes minutes."""
    tree = library("pyoctomap", f"{path}: writing an .ot file").OcTree(cloud.resolution)
    with tempfile.TemporaryDirectory() as folder:
        binary, full = Path(folder, "map.bt"), Path(folder, "map.ot")
        try:
            _write_binary_tree(binary, cloud)
        except InputError as error:
            raise InputError(str(error).replace(str(binary), str(path))) from None
        if not (tree.readBinary(str(binary)) and tree.write(str(full))):
            raise InputError(f"{path}: OctoMap could not write the tree; check that {folder} has room")
        with atomic_binary_file(path) as file:
            file.write(full.read_bytes())
