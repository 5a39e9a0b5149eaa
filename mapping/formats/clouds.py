"""Files of loose points, such as single scans."""

from pathlib import Path

import numpy as np

from mapping.files import InputError, read_bytes
from mapping.formats.pcd import read_pcd
from mapping.formats.ply import read_ply
from mapping.kernels import Floats
from mapping.pointmap import MAX_MAP_BYTES


def _read_kitti(path: Path) -> Floats:
    data = read_bytes(path, MAX_MAP_BYTES)
    if len(data) % 16:
        raise InputError(f"{path}: truncated, or not a KITTI scan of float32 x, y, z and intensity")
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, "<f4").reshape(-1, 4)[:, :3].astype(np.float64)


CLOUD_READERS = {".pcd": read_pcd, ".ply": read_ply, ".bin": _read_kitti}


def read_points(path: Path) -> Floats:
    """The finite points of a file, as stored."""
    reader = CLOUD_READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path}: unknown kind of point cloud; give one of {', '.join(CLOUD_READERS)}")
    points = reader(path)
    return np.asarray(points[np.isfinite(points).all(axis=1)])
