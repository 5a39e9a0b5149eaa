"""Tests whether a scan's rays have passed through given points, optionally counting rays that did not return."""

import math

import numpy as np
from scipy.ndimage import minimum_filter

from mapping.kernels import Floats, Ints, Mask

_AZIMUTHS, _ELEVATIONS = 120, 60
_BEHIND = 0.4


class Sightlines:
    """The nearest return of a scan in each direction. Points are relative to the sensor, with the robot's axes."""

    def __init__(self, returns: Floats, band: tuple[float, float], field_of_view: float) -> None:
        """`band` is the lowest and highest elevation that the sensor is known to cover."""
        self._band, self._field_of_view = band, field_of_view
        ranges = np.full((_AZIMUTHS, _ELEVATIONS), np.inf)
        np.minimum.at(ranges, _bins(returns), np.sqrt(np.einsum("ij,ij->i", returns, returns)))
        self._nearest = minimum_filter(ranges, (3, 5), mode="wrap")  # rays are sparse, and miss the edges of things

    def pass_through(self, points: Floats, *, to_nowhere: bool) -> Mask:
        """Return which of the points the scan has seen through.

        `to_nowhere` also counts rays with no return. That is weak evidence, since glass and black surfaces give none.
        """
        nearest, elevation = self._nearest[_bins(points)], elevations(points)
        in_view = (elevation > self._band[0]) & (elevation < self._band[1])
        in_view &= abs(np.arctan2(points[:, 1], points[:, 0])) <= self._field_of_view / 2
        return np.asarray(
            in_view & (nearest > np.linalg.norm(points, axis=1) + _BEHIND) & (to_nowhere | np.isfinite(nearest))
        )


def elevations(points: Floats) -> Floats:
    return np.asarray(np.arctan2(points[:, 2], np.sqrt(points[:, 0] ** 2 + points[:, 1] ** 2)))


def _bins(points: Floats) -> tuple[Ints, Ints]:
    azimuths = np.floor(np.arctan2(points[:, 1], points[:, 0]) / math.tau * _AZIMUTHS).astype(int) % _AZIMUTHS
    return azimuths, np.minimum(((elevations(points) / math.pi + 0.5) * _ELEVATIONS).astype(int), _ELEVATIONS - 1)
