"""Rigid transforms as 4x4 matrices, single or stacked.

In vector form, a small motion is a rotation vector followed by a translation.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from mapping.kernels import Floats


def from_parts(translation: Floats, rotation: Rotation) -> Floats:
    matrices = np.zeros((*np.shape(translation)[:-1], 4, 4))
    matrices[..., :3, :3], matrices[..., :3, 3], matrices[..., 3, 3] = rotation.as_matrix(), translation, 1
    return matrices


def from_vector(vector: Floats) -> Floats:
    return from_parts(vector[..., 3:], Rotation.from_rotvec(vector[..., :3]))


def to_vector(pose: Floats) -> Floats:
    return np.concatenate([Rotation.from_matrix(pose[..., :3, :3]).as_rotvec(), pose[..., :3, 3]], axis=-1)


def inverse(pose: Floats) -> Floats:
    result = np.zeros_like(pose)
    result[..., :3, :3], result[..., 3, 3] = pose[..., :3, :3].swapaxes(-1, -2), 1
    result[..., :3, 3:] = -result[..., :3, :3] @ pose[..., :3, 3:]
    return result


def apply(pose: Floats, points: Floats) -> Floats:
    return np.asarray(points @ pose[:3, :3].T + pose[:3, 3])


def planar(x: float, y: float, z: float, yaw: float) -> Floats:
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, z], [0, 0, 0, 1]], np.float64)


def difference(a: Floats, b: Floats) -> tuple[float, float]:
    """Return the distance (m) and the rotation angle (rad) between two poses."""
    cos = (np.einsum("ij,ij", a[:3, :3], b[:3, :3]) - 1) / 2
    return float(np.linalg.norm(a[:3, 3] - b[:3, 3])), float(np.arccos(np.clip(cos, -1, 1)))


def interpolate(a: Floats, b: Floats, share: float) -> Floats:
    return a @ from_vector(share * to_vector(inverse(a) @ b))


def rigid(pose: Floats) -> Floats:
    """Return the pose with its rotation made orthonormal again.

    Rounding errors would otherwise grow without bound when poses are fed back through `inverse`.
    """
    left, _, right = np.linalg.svd(pose[:3, :3])
    result = np.array(pose, np.float64)
    result[:3, :3] = left @ right
    return result


def shifted(offset: Floats, yaw: float = 0.0) -> Floats:
    return planar(offset[0], offset[1], offset[2], yaw)
