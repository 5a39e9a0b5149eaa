"""Finds the sectors in which a laser sees nothing. A ray that is invalid or too close is not free space (REP 117)."""

import math

import numpy as np

from mapping.kernels import Floats, Mask, kernel

_NARROWEST = math.radians(10)
_MOSTLY = 0.8
"""A sector is blind when this fraction of its rays is unusable. Fewer are treated as scattered dropouts."""
_DEAD_AHEAD, _AHEAD = math.radians(20), math.radians(60)
_TOO_MUCH_AHEAD = math.radians(30)
_COVERED = 0.75

Sectors = tuple[tuple[float, float], ...]


def blind_sectors(bearings: Floats, unusable: Mask) -> Sectors:
    """Return each blind sector's bearing and half-width, rad. The rays must be evenly spaced and in scan order."""
    return tuple((bearing, half) for bearing, half in _runs(bearings, unusable).tolist())


@kernel
def _runs(bearings: Floats, unusable: Mask) -> Floats:
    count = len(bearings)
    if count < 2:
        return np.empty((0, 2))
    step = abs((bearings[1] - bearings[0] + math.pi) % math.tau - math.pi) + 1e-9
    window, is_closed = min(count, math.ceil(_NARROWEST / step)), count * step > 0.97 * math.tau
    blind, bad = np.zeros(count + 1, np.bool_), 0
    for last in range(count + (window - 1 if is_closed else 0)):
        bad += int(unusable[last % count]) - int(last >= window and unusable[last - window])
        if last >= window - 1 and bad >= _MOSTLY * window:
            for k in range(last - window + 1, last + 1):
                blind[k % count] = True
    runs, found, first = np.empty((count, 2)), 0, -1
    for k in range(count + 1):
        if blind[k] and first < 0:
            first = k
        elif not blind[k] and first >= 0:
            turn = (bearings[1] - bearings[0] + math.pi) % math.tau - math.pi
            runs[found, 0], runs[found, 1] = bearings[first] + turn * (k - 1 - first) / 2, step * (k - first) / 2
            found, first = found + 1, -1
    return runs[:found]


def blind_angle(sectors: Sectors, bearing: float, half_width: float) -> float:
    """How much of the sector around `bearing` is blind, rad."""
    total = 0.0
    for middle, half in sectors:
        for apart in (off := abs(math.remainder(middle - bearing, math.tau)), math.tau - off):
            total += max(0.0, min(half_width, apart + half) - max(-half_width, apart - half))
    return total


def is_covered(sectors: Sectors, field_of_view: float) -> bool:
    """Whether the sensor seems to be covered: more of its view is blind than the robot's own parts would hide."""
    return sum(2 * half for _, half in sectors) > _COVERED * field_of_view


def hides_the_way(sectors: Sectors, bearing: float) -> bool:
    """Whether blind sectors hide what a robot moving along `bearing` would hit. A mast to one side is tolerated."""
    return blind_angle(sectors, bearing, _DEAD_AHEAD) > 0 or blind_angle(sectors, bearing, _AHEAD) > _TOO_MUCH_AHEAD
