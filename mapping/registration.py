"""Point-to-plane ICP against a cloud that is stored as surfels: small planar patches, usually one for each voxel."""

import math
from typing import NamedTuple

import numpy as np

from mapping import se3
from mapping.kernels import Floats, Ints, Mask, inlined, kernel
from mapping.voxels import AROUND, empty_table, slot, voxel_at, voxels_of

_COARSE = 3
"""The first iterations use voxels this many times as large, so that ICP converges from a worse guess."""
_MOST_ROUNDS = 25
_SAME_SIDE = 0.5
"""Two points belong to the same side of a surface if the cosine between their facing directions is above this."""


class Surfels(NamedTuple):
    size: float
    table: Ints
    """A hash table from each voxel to its first surfel."""
    centres: Floats
    normals: Floats
    """Each surfel's normal, or zero where the surrounding points are not planar."""
    facing: Floats
    """The direction from which each surfel can be seen, or zero where that is not known."""
    next_in_voxel: Ints
    """The index of the next surfel in the same voxel, which faces another way, or -1."""


def make_surfels(points: Floats, size: float, facing: Floats | None = None) -> Surfels:
    """Build surfels from a cloud. If each point's `facing` is given, the two sides of a wall get separate surfels."""
    table = empty_table(len(points))
    keys, centres, sides, next_in_voxel = _gather(
        table, voxels_of(points, size), points, np.empty((0, 3)) if facing is None else facing
    )
    return Surfels(size, table, centres, _normals(table, keys, centres, sides, next_in_voxel), sides, next_in_voxel)


class Registration(NamedTuple):
    pose: Floats
    information: Floats
    """The 6x6 information matrix of a small motion applied after `pose`, in the scan's frame, for 1 m point noise."""
    on_target: Mask
    matched: Floats
    """For each point, the normal of the target plane that it lies on, or zeros if there is none."""

    @property
    def fit(self) -> float:
        """The share of the scan that lies on the target."""
        return float(np.count_nonzero(self.on_target) / max(1, len(self.on_target)))

    @property
    def weakest_constraint(self) -> float:
        """How well the position is constrained in its weakest direction, as a share of the matched planes.

        In a featureless corridor it is zero.
        """
        planes = max(1.0, float(np.einsum("ij,ij", self.matched, self.matched)))
        return float(np.linalg.eigvalsh(self.matched.T @ self.matched)[0] / planes)


class Target:
    """A cloud to register scans against. Coordinates should be within some kilometres of zero."""

    def __init__(self, points: Floats, size: float, facing: Floats | None = None) -> None:
        points = np.ascontiguousarray(points, np.float64)
        self.fine, self._coarse = make_surfels(points, size, facing), make_surfels(points, _COARSE * size, facing)

    def register(self, scan: Floats, guess: Floats, *, near: bool = False, prior: Floats | None = None) -> Registration:
        """Align a scan with the target, starting from `guess`.

        `near` says that the guess is within a voxel, and skips the coarse stage. `prior` is the guess's information
        matrix, which keeps the pose in place along directions that the scan does not constrain.
        """
        scan, pose = np.ascontiguousarray(scan, np.float64), (guess := se3.rigid(guess))
        prior = np.eye(6) * 1e-3 if prior is None else prior
        if not near:
            pose = _align(self._coarse, scan[:: 1 + len(scan) // 1500].copy(), pose, pose, prior)
        return self.check(scan, _align(self.fine, scan, pose, guess, prior))

    def check(self, scan: Floats, pose: Floats) -> Registration:
        """Evaluate how well a scan fits the target at a given pose, without moving it."""
        matched, scan = np.zeros((len(scan), 3)), np.ascontiguousarray(scan)
        information, _, on_target = _linearize(self.fine, scan, pose, self.fine.size / 4, matched)
        return Registration(pose, information, on_target, matched)

    def rough_fit(self, scan: Floats, pose: Floats) -> float:
        """The share of a scan that is within a voxel or two of the target."""
        return _near_share(self.fine, se3.apply(pose, scan), pose)


@kernel
def _near_share(surfels: Surfels, points: Floats, pose: Floats) -> float:
    count = 0
    for x, y, z in points:
        count += nearest(surfels, x, y, z, pose)[0] >= 0
    return count / max(1, len(points))


@kernel
def _gather(table: Ints, voxels: Ints, points: Floats, facing: Floats) -> tuple[Ints, Floats, Floats, Ints]:
    """Group the points into surfels, and fill the empty hash `table`.

    Return each surfel's voxel, mean point and mean facing, and the next surfel in its voxel.
    """
    numbers, founders, next_in_voxel = np.empty(len(points), np.int64), np.empty(len(points), np.int64), voxels * 0 - 1
    count = 0
    for i in range(len(points)):
        row = slot(table, voxels[i])
        k, last = (table[row, 1] if table[row, 0] else -1), -1
        while k >= 0 and len(facing) and _cosine(facing, i, founders[k]) < _SAME_SIDE * _cosine(facing, i, i):
            k, last = next_in_voxel[k], k
        if k < 0:
            k, founders[count], count = count, i, count + 1
            if last < 0:
                table[row, 0], table[row, 1] = voxels[i], k
            else:
                next_in_voxel[last] = k
        numbers[i] = k
    keys, centres, sides, weights = (
        np.empty(count, np.int64),
        np.zeros((count, 3)),
        np.zeros((count, 3)),
        np.zeros(count),
    )
    for i in range(len(points)):
        k = numbers[i]
        keys[k], weights[k] = voxels[i], weights[k] + 1
        for axis in range(3):
            centres[k, axis] += (points[i, axis] - centres[k, axis]) / weights[k]
            if len(facing):
                sides[k, axis] += (facing[i, axis] - sides[k, axis]) / weights[k]
    return keys, centres, sides, next_in_voxel[:count].copy()


@inlined
def _cosine(directions: Floats, a: int, b: int) -> float:
    return float(
        directions[a, 0] * directions[b, 0] + directions[a, 1] * directions[b, 1] + directions[a, 2] * directions[b, 2]
    )


@kernel
def _normals(table: Ints, keys: Ints, centres: Floats, facing: Floats, next_in_voxel: Ints) -> Floats:
    """Estimate each surfel's normal from the neighbouring centres that face the same way."""
    normals = np.zeros((len(keys), 3))
    for me in range(len(keys)):
        n = sx = sy = sz = xx = yy = zz = xy = xz = yz = 0.0
        least = _SAME_SIDE * _cosine(facing, me, me)
        for step in AROUND:
            row = slot(table, keys[me] + step)
            other = table[row, 1] if table[row, 0] else -1
            while other >= 0:
                if _cosine(facing, me, other) >= least:
                    x, y, z = (
                        centres[other, 0] - centres[me, 0],
                        centres[other, 1] - centres[me, 1],
                        centres[other, 2] - centres[me, 2],
                    )
                    n, sx, sy, sz = n + 1, sx + x, sy + y, sz + z
                    xx, yy, zz, xy, xz, yz = xx + x * x, yy + y * y, zz + z * z, xy + x * y, xz + x * z, yz + y * z
                other = next_in_voxel[other]
        if n >= 5:
            normals[me, 0], normals[me, 1], normals[me, 2] = _flat_normal(
                xx - sx * sx / n,
                yy - sy * sy / n,
                zz - sz * sz / n,
                xy - sx * sy / n,
                xz - sx * sz / n,
                yz - sy * sz / n,
            )
    return normals


@inlined
def _flat_normal(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> tuple[float, float, float]:
    """The eigenvector of a scatter matrix's least eigenvalue, in closed form; zeros for a line or a blob."""
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6) + 1e-12
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    angle = math.acos(min(1.0, max(-1.0, determinant / (2 * spread**3)))) / 3
    most, least = mean + 2 * spread * math.cos(angle), mean + 2 * spread * math.cos(angle + math.tau / 3)
    middle = 3 * mean - most - least
    if least > 0.15 * middle or middle < 0.08 * most:
        return 0.0, 0.0, 0.0
    a, b, c = xx - least, yy - least, zz - least
    best = (0.0, 0.0, 0.0)
    for cross in (  # any two rows of the shifted matrix span the plane
        (xy * yz - xz * b, xz * xy - a * yz, a * b - xy * xy),
        (xy * c - xz * yz, xz * xz - a * c, a * yz - xy * xz),
        (b * c - yz * yz, yz * xz - xy * c, xy * yz - b * xz),
    ):
        if cross[0] ** 2 + cross[1] ** 2 + cross[2] ** 2 > best[0] ** 2 + best[1] ** 2 + best[2] ** 2:
            best = cross
    length = math.sqrt(best[0] ** 2 + best[1] ** 2 + best[2] ** 2) + 1e-30
    return best[0] / length, best[1] / length, best[2] / length


@inlined
def nearest(surfels: Surfels, x: float, y: float, z: float, pose: Floats) -> tuple[int, float]:
    """Return the closest surfel in the voxels around a point, or -1, and its squared distance.

    Wall surfels that face away from the sensor at `pose` are skipped.
    """
    key, best, least = voxel_at(x, y, z, surfels.size), -1, math.inf
    for step in AROUND:
        row = slot(surfels.table, key + step)
        k = surfels.table[row, 1] if surfels.table[row, 0] else -1
        while k >= 0:
            squared = (
                (surfels.centres[k, 0] - x) ** 2 + (surfels.centres[k, 1] - y) ** 2 + (surfels.centres[k, 2] - z) ** 2
            )
            towards = surfels.facing[k, 0] * (pose[0, 3] - x) + surfels.facing[k, 1] * (pose[1, 3] - y)
            if squared < least and towards >= 0:
                best, least = k, squared
            k = surfels.next_in_voxel[k]
        if step == 0 and least < (0.55 * surfels.size) ** 2:
            break
    return best, least


@kernel
def _linearize(
    surfels: Surfels, scan: Floats, pose: Floats, scale: float, matched: Floats
) -> tuple[Floats, Floats, Mask]:
    """Return the normal equations, weighted by the Geman-McClure loss, and which points lie on the target."""
    hessian, gradient, on_target = np.zeros((6, 6)), np.zeros(6), np.zeros(len(scan), np.bool_)
    for i in range(len(scan)):
        px, py, pz = scan[i, 0], scan[i, 1], scan[i, 2]
        x = pose[0, 0] * px + pose[0, 1] * py + pose[0, 2] * pz + pose[0, 3]
        y = pose[1, 0] * px + pose[1, 1] * py + pose[1, 2] * pz + pose[1, 3]
        z = pose[2, 0] * px + pose[2, 1] * py + pose[2, 2] * pz + pose[2, 3]
        k, squared = nearest(surfels, x, y, z, pose)
        if k < 0:
            continue
        nx, ny, nz = surfels.normals[k, 0], surfels.normals[k, 1], surfels.normals[k, 2]
        if nx == ny == nz == 0:
            on_target[i] = squared < surfels.size**2
            continue
        error = nx * (x - surfels.centres[k, 0]) + ny * (y - surfels.centres[k, 1]) + nz * (z - surfels.centres[k, 2])
        if abs(error) < 0.6 * surfels.size:
            on_target[i] = True
            if len(matched):
                matched[i, 0], matched[i, 1], matched[i, 2] = nx, ny, nz
        weight = (scale * scale / (scale * scale + error * error)) ** 2
        ax = pose[0, 0] * nx + pose[1, 0] * ny + pose[2, 0] * nz
        ay = pose[0, 1] * nx + pose[1, 1] * ny + pose[2, 1] * nz
        az = pose[0, 2] * nx + pose[1, 2] * ny + pose[2, 2] * nz
        row = (py * az - pz * ay, pz * ax - px * az, px * ay - py * ax, ax, ay, az)
        for a in range(6):
            gradient[a] += weight * row[a] * error
            for b in range(6):
                hessian[a, b] += weight * row[a] * row[b]
    return hessian, gradient, on_target


def _align(surfels: Surfels, scan: Floats, pose: Floats, guess: Floats, prior: Floats) -> Floats:
    """Refine the pose by Gauss-Newton. The scale of the robust loss shrinks over the first iterations."""
    unrecorded = np.empty((0, 3))
    for turn in range(_MOST_ROUNDS):
        scale = surfels.size * max(0.25, 0.7**turn)
        hessian, gradient, _ = _linearize(surfels, scan, pose, scale, unrecorded)
        step = -np.linalg.solve(hessian + prior, gradient + prior @ _small_motion(guess, pose))
        pose = _moved(pose, step)
        if turn >= 3 and np.abs(step[:3]).max() * 10 + np.abs(step[3:]).max() < 0.008 * surfels.size:
            break
    return pose


@kernel
def _small_motion(start: Floats, end: Floats) -> Floats:
    motion = np.zeros(6)
    for k in range(3):
        for axis in range(3):
            b, c = (axis + 1) % 3, (axis + 2) % 3
            motion[axis] += (start[k, c] * end[k, b] - start[k, b] * end[k, c]) / 2
            motion[3 + axis] += start[k, axis] * (end[k, 3] - start[k, 3])
    return motion


@kernel
def _moved(pose: Floats, step: Floats) -> Floats:
    """`pose @ se3.from_vector(step)`, without the cost of a call into SciPy."""
    x, y, z = step[0] / 2, step[1] / 2, step[2] / 2
    s = 2 / (1 + x * x + y * y + z * z)
    motion = (
        (1 - s * (y * y + z * z), s * (x * y - z), s * (x * z + y), step[3]),
        (s * (x * y + z), 1 - s * (x * x + z * z), s * (y * z - x), step[4]),
        (s * (x * z - y), s * (y * z + x), 1 - s * (x * x + y * y), step[5]),
    )
    result = pose.copy()
    for a in range(3):
        for b in range(4):
            result[a, b] = (
                pose[a, 0] * motion[0][b]
                + pose[a, 1] * motion[1][b]
                + pose[a, 2] * motion[2][b]
                + (b == 3) * pose[a, 3]
            )
    return result
