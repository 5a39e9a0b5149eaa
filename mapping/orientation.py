"""Turns a map so that z is up, and guesses from its points alone whether its units and its up axis are right."""

from typing import cast

import numpy as np

from mapping.kernels import Floats
from mapping.point_spacing import neighbourhoods
from mapping.settings import Up
from mapping.voxels import downsample

_AXES: dict[Up, tuple[int, int, int]] = {
    "z": (1, 2, 3),
    "y": (1, -3, 2),
    "x": (2, 3, 1),
    "-z": (1, -2, -3),
    "-y": (1, 3, -2),
    "-x": (2, -3, -1),
}
"""For each up axis, the axes of the file that become x, y and z. They count from 1, and a sign reverses one."""
_COARSEST_SANE, _SMALLEST_SITE, _TALLEST_SITE = 0.9, 1.5, 150.0
_MOST_POINTS = 200_000
_TILE, _VOXEL = 2.0, 0.2
_LOWEST_ROOM, _EVEN = 1.5, 0.25
_FURNITURE = 0.35, 1.1
"""The heights above a floor at which things stand, m."""


def turn_up(up: Up) -> Floats:
    """Return the rotation that turns the axis `up` into z."""
    axes = np.array(_AXES[up])
    return np.asarray(np.eye(3)[np.abs(axes) - 1] * np.sign(axes)[:, None] + 0.0)


def in_the_file(direction: Up, read_with: Up) -> Up:
    """Name a direction in a map that was read with the up axis `read_with`, as the map's file would."""
    pointing = turn_up(direction)[2] @ turn_up(read_with)
    return next(up for up in _AXES if np.array_equal(turn_up(up)[2], pointing))


def doubts_about_scale(points: Floats, cell: float) -> list[str]:
    extent = _extent(points)
    size = "{:.3g} by {:.3g} by {:.3g}".format(*extent)
    if cell > _COARSEST_SANE or extent.min() > _TALLEST_SITE:
        return [f"it is {size} with points {cell:g} apart; if those are not metres, give --units (site.units)"]
    if extent.max() < _SMALLEST_SITE:
        return [f"it is only {size} m, which is no site for a robot; check the file and its units"]
    return []


def sideways_up(points: Floats, *, is_suspect: bool) -> Up | None:
    """Return the direction that is up, if the map seems to lie on its side.

    Sites are wider than they are tall, and mostly floor. One that `is_suspect` needs less proof of that.
    """
    points = _sample(points)
    extent = _extent(points)
    flattest = int(extent[:2].argmin())
    if extent[2] < (1.2 if is_suspect else 2) * extent[flattest] or len(points) < 100:
        return None
    groups = points[neighbourhoods(points)[1]]
    groups -= groups.mean(axis=1, keepdims=True)
    facing = (np.abs(np.linalg.eigh(groups.swapaxes(1, 2) @ groups)[1][..., 0]) > 0.9).sum(axis=0)
    stands_on_edge = min(extent[2], extent[1 - flattest]) > 2.5 * extent[flattest]
    if not stands_on_edge and facing[flattest] < 1.5 * facing[2]:
        return None
    axis = cast("Up", "xy"[flattest])
    return cast("Up", f"-{axis}") if top_heaviness(points @ turn_up(axis).T) > 1.2 else axis


def top_heaviness(points: Floats) -> float:
    """Return a ratio that is under 1 for most upright sites, and its inverse for the same site upside down.

    Outdoors, the lowest points form an even surface and the highest do not. Indoors both are even, and then more
    stands on the floor than hangs from the ceiling.
    """
    points = downsample(_sample(points), _VOXEL)
    corners, tiles = np.unique(np.floor(points[:, :2] / _TILE) @ (1e6, 1), return_inverse=True)
    low, high = np.full(len(corners), np.inf), np.full(len(corners), -np.inf)
    np.minimum.at(low, tiles, points[:, 2])
    np.maximum.at(high, tiles, points[:, 2])
    pairs = np.concatenate([np.intersect1d(corners, corners + step, return_indices=True)[1:] for step in (1, 1e6)], 1)
    is_tall = high - low > _LOWEST_ROOM
    pairs = pairs[:, is_tall[pairs].any(axis=0)]
    below, above = (np.count_nonzero(np.abs(np.subtract(*each[pairs])) < _EVEN) + 5 for each in (low, high))
    if not 1 / 1.5 < above / below < 1.5:
        return float(above / below)
    standing, hanging = (
        np.count_nonzero(is_tall[tiles] & (off > _FURNITURE[0]) & (off < _FURNITURE[1])) + 1
        for off in (points[:, 2] - low[tiles], high[tiles] - points[:, 2])
    )
    return float(hanging / standing)


def _sample(points: Floats) -> Floats:
    points = points[np.random.default_rng(0).random(len(points)) * len(points) < _MOST_POINTS]
    return np.asarray(points - points[0])


def _extent(points: Floats) -> Floats:
    return np.asarray(np.ptp(np.percentile(points[:: 1 + len(points) // 50_000], (2, 98), axis=0), axis=0))
