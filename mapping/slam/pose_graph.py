"""The paper's pose graph: prior, odometry and scan-matching constraints, minimized by Gauss-Newton on SE(3)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from mapping import se3
from mapping.kernels import Floats

WORLD = -1
_MOST_ROUNDS = 30


class Constraint(NamedTuple):
    """A measurement of pose `end` relative to pose `start`. If `start` is `WORLD`, it is a prior."""

    start: int
    end: int
    motion: Floats
    information: Floats
    """The 6x6 information matrix of a small motion applied after `motion`."""


def errors(poses: Floats, constraints: Sequence[Constraint]) -> Floats:
    """Return each constraint's squared Mahalanobis error, e^T Ω e."""
    residuals = _residuals(poses, constraints)[0]
    return np.asarray(np.einsum("ni,nij,nj->n", residuals, np.array([c.information for c in constraints]), residuals))


def optimize(poses: Floats, constraints: Sequence[Constraint], first_free: int = 0) -> Floats:
    """Return the poses that best fit the constraints. Those before `first_free` are fixed, for a sliding window."""
    poses, size = poses.copy(), 6 * (len(poses) - first_free)
    constraints = [c for c in constraints if max(c.start, c.end) >= first_free]
    if not constraints:
        return poses
    information = np.array([c.information for c in constraints])
    columns = 6 * (np.array([(c.start, c.end) for c in constraints])[:, :, None] - first_free) + np.arange(6)
    columns = columns.reshape(-1, 12)
    rows, others = np.broadcast_arrays(columns[:, :, None], columns[:, None, :])
    free = (rows >= 0) & (others >= 0)
    for _ in range(_MOST_ROUNDS):
        residuals, jacobians = _residuals(poses, constraints)
        weighted = jacobians.swapaxes(1, 2) @ information
        hessian = coo_array(((weighted @ jacobians)[free], (rows[free], others[free])), shape=(size, size)).tocsc()
        gradient = np.bincount(columns[columns >= 0], (weighted @ residuals[..., None])[columns >= 0, 0], size)
        step = -splu(hessian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(gradient).reshape(-1, 6)
        poses[first_free:] = poses[first_free:] @ se3.from_vector(step)
        if np.abs(step).max() < 1e-6:
            break
    return poses


def _residuals(poses: Floats, constraints: Sequence[Constraint]) -> tuple[Floats, Floats]:
    """Return each constraint's residual, and its Jacobian with respect to small motions of its start and end poses."""
    frames = np.concatenate([poses, np.eye(4)[None]])  # so that `WORLD` indexes the identity
    relative = se3.inverse(frames[[c.start for c in constraints]]) @ frames[[c.end for c in constraints]]
    unmeasured = se3.inverse(np.array([c.motion for c in constraints]))
    error = unmeasured @ relative
    residuals = se3.to_vector(error)
    twist = _cross(residuals[:, :3])
    log = np.eye(3) + twist / 2 + twist @ twist / 12
    jacobians = np.zeros((len(constraints), 6, 12))
    jacobians[:, :3, :3] = -log @ relative[:, :3, :3].swapaxes(1, 2)
    jacobians[:, 3:, :3] = unmeasured[:, :3, :3] @ _cross(relative[:, :3, 3])
    jacobians[:, 3:, 3:6] = -unmeasured[:, :3, :3]
    jacobians[:, :3, 6:9], jacobians[:, 3:, 9:] = log, error[:, :3, :3]
    return residuals, jacobians


def _cross(vectors: Floats) -> Floats:
    return np.asarray(np.cross(np.eye(3), vectors[:, None, :]))
