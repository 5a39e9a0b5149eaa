"""Registers overlapping maps to each other, and refuses where the fit is not sure.

Guesses come from correlating the walls, seen from above, at every yaw. Open3D's ICP refines them. A fit is judged by
the walls that coincide, and by those of one map that would stand on open floor of the other.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import cKDTree

from mapping import se3
from mapping.editing.clouds import levelling, open3d, with_normals
from mapping.kernels import Floats, Mask
from mapping.voxels import downsample

_YAWS, _GUESSES, _IMAGE = 180, 12, 160
_SAMPLE, _MOST_VOXELS = 3000, 60_000
_LEAST_OVERLAP = 0.3
"""The share of the smaller map's walls that must coincide with the other's."""
_LEAST_AGREEMENT, _CONFLICT_WEIGHT = 0.92, 3
_BENEFIT_OF_DOUBT = 20
"""Agreement counts this many places more than there are, so that one passer-by in an empty hall does not spoil it."""
_LEAST_CONSTRAINT = 0.04
"""The share of the common walls that must face across the others, or the maps could slide along each other."""
_RIVAL = 0.75
"""A fit is ambiguous if a different one scores this share as well."""
_DIFFERENT = 1.0, math.radians(5)


class Fit(NamedTuple):
    pose: Floats
    """From the moving map's frame to the fixed one's."""
    overlap: float
    agreement: float
    constraint: float

    @property
    def score(self) -> float:
        return self.overlap * self.agreement**4


@dataclass(frozen=True)
class Registered:
    fit: Fit | None
    doubt: str = ""


class _Shape:
    """A map, levelled and moved to the origin."""

    def __init__(self, points: Floats, voxel: float) -> None:
        turn = np.eye(4)
        turn[:3, :3] = levelling(points, voxel)
        self.frame = turn @ se3.shifted(-np.median(points, axis=0))
        self.cloud = with_normals(se3.apply(self.frame, points), voxel)
        self.sample = self.cloud.uniform_down_sample(1 + len(self.cloud.points) // _SAMPLE)
        self.points, normals = np.asarray(self.cloud.points), np.asarray(self.cloud.normals)
        is_wall = np.abs(normals[:, 2]) < 0.3
        self.walls, self.facing = self.points[is_wall], normals[is_wall, :2]
        heights = _above_the_ground(self.points)
        self.floors = self.points[(np.abs(normals[:, 2]) > 0.9) & (heights < 1.2)]
        self.low_walls = self.points[is_wall & (heights > 0.4) & (heights < 2.2)]
        self.index, self._voxel = cKDTree(self.points), voxel
        # Stretched, a ball is a column: the space that a wall of the other map would take up over a floor of this one.
        self._stretch = np.array([1, 1, voxel / 0.6])
        self._headroom = cKDTree((self.floors + np.array([0, 0, 1.0])) * self._stretch)

    def holds(self, points: Floats) -> Mask:
        return np.asarray(np.isfinite(self.index.query(points, distance_upper_bound=1.2 * self._voxel)[0]))

    def contradicts(self, walls: Floats) -> tuple[int, int]:
        """Count the places at which these walls stand over this map's floor, and those at which it has nothing."""
        walls = walls[np.isfinite(self._headroom.query(walls * self._stretch, distance_upper_bound=self._voxel)[0])]
        is_apart = np.isinf(self.index.query(walls, distance_upper_bound=3 * self._voxel)[0])
        _, places = np.unique(np.floor(walls[:, :2] / (3 * self._voxel)) @ (1e6, 1), return_inverse=True)
        counts = np.bincount(places)
        return int((counts > 2).sum()), int(((counts > 2) & (np.bincount(places, is_apart) > 0.5 * counts)).sum())


def _above_the_ground(points: Floats) -> Floats:
    """Return each point's height over the low points within some 10 m, which tells floors from ceilings."""
    tiles = ((points[:, :2] - points[:, :2].min(axis=0)) / 2).astype(int)
    lowest = np.full(tiles.max(axis=0) + 1, np.inf)
    np.minimum.at(lowest, tuple(tiles.T), points[:, 2])
    ground = ndimage.rank_filter(lowest, 3, 11, mode="constant", cval=np.inf)
    return np.asarray(points[:, 2] - np.minimum(ground, np.median(points[:, 2]))[*tiles.T])


def register(fixed: Floats, moving: Floats, resolution: float, advance: Callable[[float], None]) -> Registered:
    """Find the pose of `moving` in the frame of `fixed`. `advance` is told the share of the work that is done."""
    voxel = max(0.1, resolution)
    voxel *= math.sqrt(max(1, min(len(downsample(each - each[0], voxel)) for each in (fixed, moving)) / _MOST_VOXELS))
    target, source = _Shape(fixed, voxel), _Shape(moving, voxel)
    if min(len(target.walls), len(source.walls)) < 50:
        return Registered(None, "one of them has too few walls to match")
    as_given = target.frame @ se3.inverse(source.frame)
    fits = [_refined(target, source, as_given, voxel)]
    # Maps that robots have saved are in one frame already, which settles even a symmetrical site.
    if _is_same(fits[0].pose, as_given) and fits[0].overlap > 0.5 and not _doubt(fits[0]):
        best, doubt = fits[0], ""
    else:
        for k, guess in enumerate(_guesses(target, source, voxel), 1):
            fits.append(_refined(target, source, guess, voxel))
            advance(k / _GUESSES)
        best = max(fits, key=lambda fit: fit.score)
        has_rival = any(fit.score > _RIVAL * best.score and not _is_same(fit.pose, best.pose) for fit in fits)
        doubt = _doubt(best) or "they fit about as well in two ways" * has_rival
    if doubt:
        return Registered(None, doubt)
    pose = _icp(target, source.cloud, best.pose, voxel)
    if np.abs(se3.apply(pose, source.walls) - se3.apply(as_given, source.walls)).max() < voxel / 2:
        return Registered(best._replace(pose=np.eye(4)))  # which keeps the voxels of one frame on their lattice
    return Registered(best._replace(pose=se3.inverse(target.frame) @ pose @ source.frame))


def _is_same(a: Floats, b: Floats) -> bool:
    return bool(np.less(se3.difference(a, b), _DIFFERENT).all())


def _doubt(fit: Fit) -> str:
    if fit.overlap < _LEAST_OVERLAP:
        return f"at best {fit.overlap:.0%} of them coincide"
    if fit.agreement < _LEAST_AGREEMENT:
        return f"at best {1 - fit.agreement:.0%} of the walls in their overlap stand on the other's open floor"
    return "their common walls all run one way, so they could slide" if fit.constraint < _LEAST_CONSTRAINT else ""


def _icp(target: _Shape, cloud: Any, pose: Floats, reach: float) -> Floats:
    registration = open3d().pipelines.registration
    method = registration.TransformationEstimationPointToPlane(registration.TukeyLoss(reach))
    criteria = registration.ICPConvergenceCriteria(max_iteration=20)
    return np.array(registration.registration_icp(cloud, target.cloud, reach, pose, method, criteria).transformation)


def _refined(target: _Shape, source: _Shape, pose: Floats, voxel: float) -> Fit:
    for reach in (8 * voxel, 3 * voxel, 1.5 * voxel):
        pose = _icp(target, source.sample, pose, reach)
    is_common = target.holds(walls := se3.apply(pose, source.walls))
    places, conflicts = np.add(
        target.contradicts(walls), source.contradicts(se3.apply(se3.inverse(pose), target.walls))
    )
    facing, common = source.facing[is_common], int(is_common.sum())
    return Fit(
        pose,
        overlap=min(1.0, common / min(len(target.walls), len(source.walls)), 2 * _shared_floor(target, source, pose)),
        agreement=float(1 - conflicts / (places + _BENEFIT_OF_DOUBT)),
        constraint=float(np.linalg.eigvalsh(facing.T @ facing)[0] / max(1, common)),
    )


def _shared_floor(target: _Shape, source: _Shape, pose: Floats) -> float:
    """Two rooms on either side of a wall have that wall in common, but no floor."""
    least = min(len(target.floors), len(source.floors))
    if least < 0.1 * min(len(target.walls), len(source.walls)):
        return 1.0
    return float(target.holds(se3.apply(pose, source.floors)).sum() / least)


def _guesses(target: _Shape, source: _Shape, voxel: float) -> Iterator[Floats]:
    """Yield the poses at which most walls coincide, seen from above, leaving out those close to a better one."""
    reaches = [float(np.percentile(np.hypot(*shape.walls[:, :2].T), 99)) for shape in (target, source)]
    cell = max(3 * voxel, sum(reaches) / _IMAGE)
    side = fft.next_fast_len(2 * math.ceil(sum(reaches) / cell) + 2, real=True)

    def images(shape: _Shape, reach: float, yaw: float) -> list[Floats]:
        """Return the spectra of the map's walls, of their lower parts, and of its floor away from those."""
        counts = np.zeros((3, side, side), np.float32)
        for count, points in zip(counts, (shape.walls, shape.low_walls, shape.floors), strict=True):
            points = se3.apply(se3.planar(0, 0, 0, yaw), points[np.hypot(*points[:, :2].T) <= reach])
            np.add.at(count, tuple(np.rint(points[:, :2] / cell).astype(int).T), 1)
        is_open = (counts[2] > 0) & (ndimage.maximum_filter(counts[1], 3, mode="wrap") == 0)
        return list(fft.rfft2([*np.minimum(counts[:2] * voxel**2 / cell, 1), is_open.astype(np.float32)]))

    (walls, low, floor), peaks = images(target, reaches[0], 0.0), []
    for yaw in np.arange(_YAWS) * math.tau / _YAWS:
        own_walls, own_low, own_floor = np.conj(images(source, reaches[1], yaw))
        spectrum = walls * own_walls - _CONFLICT_WEIGHT * (low * own_floor + floor * own_low)
        scores = ndimage.gaussian_filter(fft.irfft2(spectrum, (side, side)), 0.7, mode="wrap")
        tops = np.argwhere(scores == ndimage.maximum_filter(scores, 7, mode="wrap"))
        for top in tops[np.argsort(-scores[*tops.T])[:4]]:
            peaks.append((scores[*top], *(((top + side // 2) % side - side // 2) * cell), yaw))
    taken: list[Floats] = []
    for _, x, y, yaw in sorted(peaks, reverse=True):
        pose = se3.planar(x, y, 0, yaw)
        if all(np.greater(se3.difference(pose, other), (4 * cell, math.radians(9))).any() for other in taken):
            taken.append(pose)
            yield se3.planar(x, y, _rise(target, se3.apply(pose, source.floors), voxel), yaw)
            if len(taken) == _GUESSES:
                return


def _rise(target: _Shape, floors: Floats, voxel: float) -> float:
    """Return the most common difference in height between level surfaces that lie over each other."""
    if not len(floors) or not len(target.floors):
        return 0.0
    floors = floors[:: 1 + len(floors) // 5000]
    distances, nearest = cKDTree(target.floors[:, :2]).query(floors[:, :2], 4)
    rises = (target.floors[np.minimum(nearest, len(target.floors) - 1), 2] - floors[:, 2:])[distances < 5 * voxel]
    levels, counts = np.unique(np.rint(rises / (2 * voxel)), return_counts=True)
    return float(levels[counts.argmax()] * 2 * voxel) if len(levels) else 0.0
