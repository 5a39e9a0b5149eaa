"""Sorts a cloud into a range image by ray direction, so that rays which did not return show as gaps.

A cloud does not say which beams its sensor has, so they are learnt from the elevation angles of the returns.
"""

import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Mask, kernel

COLUMNS = 120
ELEVATIONS = 720
"""The number of elevation bins. Each is a quarter of a degree, and bin 0 points straight down."""
_ROW_HEIGHT = 4
"""Beams that are fewer than this many elevation bins apart share a row."""
_LEAST_SHARE = 0.04
"""An elevation bin counts as a beam once one scan has returns at it in this share of the columns."""
_AZIMUTHS = (np.arange(COLUMNS) + 0.5) * math.tau / COLUMNS


class RangeImage(NamedTuple):
    """A scan arranged by beam (row) and azimuth (column), in the robot's frame.

    Only beams that point below the sensor's horizon, or just above it, have a row.
    """

    sensor: Floats
    elevations: Ints
    """Each row's elevation bin. It identifies the beam, whereas row numbers change as beams are learnt."""
    rays: Floats
    """(rows, columns, 3) directions."""
    returns: Floats
    """(rows, columns, 3) the nearest return of each pixel; NaN where there is none."""
    bearings: Floats
    """Each column's bearing, rad."""
    in_view: Mask
    covered: Mask
    """Marks the columns in the field of view that have no return from outside the robot's body, at any elevation."""


class RangeImager:
    def __init__(self, mounting: Floats, field_of_view: float) -> None:
        self._sensor, self._rotation = mounting[:3, 3].copy(), mounting[:3, :3].copy()
        if self._rotation[2, 2] < 0:  # a sensor that hangs upside down has the same beams, in the opposite order
            self._rotation *= (1, -1, -1)
        level = np.column_stack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS), np.zeros(COLUMNS)]) @ self._rotation.T
        self._bearings = np.arctan2(level[:, 1], level[:, 0])
        self._in_view = abs(self._bearings) <= field_of_view / 2 - (field_of_view < math.tau) * math.pi / COLUMNS
        self._shares = np.zeros(ELEVATIONS)
        self._use_rows(np.empty(0, np.int64))

    def image(self, points: Floats, on_body: Mask) -> RangeImage:
        """`points` are all returns in the robot's frame, and `on_body` tells which are of the robot itself."""
        nearest, columns = _nearest_returns((points - self._sensor) @ self._rotation)
        shares = np.count_nonzero(nearest >= 0, axis=1) / max(1, self._in_view.sum())
        is_new = (shares >= _LEAST_SHARE) & (self._shares < _LEAST_SHARE)
        self._shares = np.maximum(self._shares, shares)
        if is_new.any():
            self._use_rows(np.flatnonzero(self._shares >= _LEAST_SHARE))
        returns = _by_row(nearest, self._elevations, np.ascontiguousarray(points))
        covered = self._in_view & (np.bincount(columns[~on_body], minlength=COLUMNS) == 0)
        return RangeImage(self._sensor, self._elevations, self._rays, returns, self._bearings, self._in_view, covered)

    def _use_rows(self, beams: Ints) -> None:
        highest = (0.5 + math.acos(min(1.0, self._rotation[2, 2])) / math.pi + 0.03) * ELEVATIONS
        firsts: list[int] = []
        for beam in beams[beams < min(highest, ELEVATIONS - _ROW_HEIGHT)].tolist():
            if not firsts or beam >= firsts[-1] + _ROW_HEIGHT:
                firsts.append(beam)
        self._elevations = np.array(firsts, np.int64)
        members = self._elevations[:, None] + np.arange(_ROW_HEIGHT)
        middles = (members * self._shares[members]).sum(axis=1) / self._shares[members].sum(axis=1)
        up, around = np.meshgrid((middles / ELEVATIONS - 0.5) * math.pi, _AZIMUTHS, indexing="ij")
        rays = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], axis=-1)
        self._rays = rays @ self._rotation.T


@kernel
def _nearest_returns(offsets: Floats) -> tuple[Ints, Ints]:
    """Return the index of the nearest point for each elevation bin and column (or -1), and each point's column."""
    nearest, columns = np.full((ELEVATIONS, COLUMNS), -1), np.empty(len(offsets), np.int64)
    ranges = np.empty(len(offsets))
    for i in range(len(offsets)):
        x, y, z = offsets[i, 0], offsets[i, 1], offsets[i, 2]
        ranges[i] = x * x + y * y + z * z
        row = min(ELEVATIONS - 1, int((math.atan2(z, math.sqrt(x * x + y * y)) / math.pi + 0.5) * ELEVATIONS + 0.5))
        # Rays at whole degrees would otherwise lie on the borders of columns, and fall to either side by rounding.
        column = columns[i] = math.floor(math.atan2(y, x) / math.tau * COLUMNS + 0.01) % COLUMNS
        if nearest[row, column] < 0 or ranges[i] < ranges[nearest[row, column]]:
            nearest[row, column] = i
    return nearest, columns


@kernel
def _by_row(nearest: Ints, elevations: Ints, points: Floats) -> Floats:
    returns = np.full((len(elevations), COLUMNS, 3), np.nan)
    for row in range(len(elevations)):
        for column in range(COLUMNS):
            for elevation in range(elevations[row], elevations[row] + _ROW_HEIGHT):
                i = nearest[elevation, column]
                if i >= 0:
                    returns[row, column, 0], returns[row, column, 1] = points[i, 0], points[i, 1]
                    returns[row, column, 2] = points[i, 2]
                    break
    return returns
