"""SegMatch: objects found by Euclidean clustering, matched by their eigenvalue features, and checked by RANSAC."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mapping import se3
from mapping.kernels import Floats

_GROWING_DISTANCE, _NEIGHBOURS, _RESOLUTION = 0.2, 5, 0.3
"""The paper's d, k and r. The clustering distance d is increased for a cloud whose points are further apart."""
_SMALLEST, _LARGEST = 12, 3000
_LEAST_MATCHES = 4
_TRIALS, _GUESSES = 4000, 3


class Segments:
    def __init__(self, points: Floats, spacing: float) -> None:
        """`points` have had the ground removed."""
        pairs = cKDTree(points).query_pairs(max(_GROWING_DISTANCE, 1.5 * spacing), output_type="ndarray")
        graph = coo_array((np.ones(len(pairs), np.bool_), tuple(pairs.T)), shape=(len(points),) * 2)
        labels = connected_components(graph, directed=False)[1]
        groups = np.split(points[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
        groups = [group for group in groups if _SMALLEST <= len(group) <= _LARGEST]
        self.centres: Floats = np.reshape([group.mean(axis=0) for group in groups], (-1, 3))
        self.features: Floats = np.reshape([_features(group) for group in groups], (-1, 8))


def _features(points: Floats) -> list[float]:
    """Linearity, planarity, scattering, omnivariance, anisotropy, eigenentropy, change of curvature, and size."""
    values = np.maximum(np.linalg.eigvalsh(np.cov(points.T))[::-1], 1e-6)
    a, b, c = shares = values / values.sum()
    entropy = -(shares * np.log(shares)).sum()
    return [
        (a - b) / a,
        (b - c) / a,
        c / a,
        (a * b * c) ** (1 / 3),
        (a - c) / a,
        entropy,
        c,
        math.log(values.sum()) / 2,
    ]


def match_segments(scan: Segments, site: Segments) -> list[Floats]:
    """Return the poses that the largest sets of matches agree on. Both clouds are level, so two matches fix a pose."""
    if min(len(scan.centres), len(site.centres)) < _NEIGHBOURS:
        return []
    nearest = cKDTree(site.features).query(scan.features, _NEIGHBOURS)[1]
    here, there = np.repeat(scan.centres, _NEIGHBOURS, axis=0), site.centres[nearest.ravel()]
    i, j = np.random.default_rng(0).integers(len(here), size=(2, 50 * _TRIALS))
    a, b = here[j] - here[i], there[j] - there[i]
    spans = np.hypot(a[:, 0], a[:, 1])
    agree = (
        (spans > 2)
        & (abs(spans - np.hypot(b[:, 0], b[:, 1])) < 2 * _RESOLUTION)
        & (abs(a[:, 2] - b[:, 2]) < 2 * _RESOLUTION)
    )
    groups: dict[tuple[int, ...], Floats] = {}
    for k in np.flatnonzero(agree)[:_TRIALS]:
        pose = se3.planar(0, 0, 0, math.atan2(b[k, 1], b[k, 0]) - math.atan2(a[k, 1], a[k, 0]))
        pose[:3, 3] = (there[i[k]] + there[j[k]]) / 2 - pose[:3, :3] @ (here[i[k]] + here[j[k]]) / 2
        inliers = np.flatnonzero(((se3.apply(pose, here) - there) ** 2).sum(axis=1) < (2 * _RESOLUTION) ** 2)
        if len(set((inliers // _NEIGHBOURS).tolist())) >= _LEAST_MATCHES:
            groups[tuple(inliers.tolist())] = pose
    return [groups[members] for members in sorted(groups, key=len, reverse=True)[:_GUESSES]]
