"""Trajectories in the TUM format: a line of `time x y z qx qy qz qw` for each pose."""

import math
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from mapping import se3
from mapping.files import InputError, atomic_text_file, read_text
from mapping.kernels import Floats


def read_tum(path: Path) -> tuple[Floats, Floats]:
    """The times, and the poses as 4x4 matrices."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (words := line.partition("#")[0].replace(",", " ").split()):
            continue
        try:
            row = [float(word) for word in words]
        except ValueError:
            row = []
        if len(row) != 8 or not math.isfinite(sum(row)) or abs(math.hypot(*row[4:]) - 1) > 0.02:
            raise InputError(f"{path}, line {number}: expected `time x y z qx qy qz qw`, with a unit quaternion")
        if rows and row[0] < rows[-1][0]:
            raise InputError(f"{path}, line {number}: time goes backwards; sort the lines")
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: it holds no pose")
    table = np.array(rows)
    return table[:, 0], se3.from_parts(table[:, 1:4], Rotation.from_quat(table[:, 4:]))


def write_tum(path: Path, times: Floats, poses: Floats) -> None:
    rows = np.column_stack([times, poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()])
    with atomic_text_file(path) as file:
        np.savetxt(file, rows, fmt=["%.6f"] + ["%.5f"] * 3 + ["%.8f"] * 4)
