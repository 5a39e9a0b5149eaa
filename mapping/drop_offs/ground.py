"""Classifies the rays of a range image by following the ground outwards along each column."""

import math

import numpy as np

from mapping.kernels import Floats, Ints, inlined, kernel

EMPTY, BELOW, ABOVE, LEVEL, RISING, SLOPE = range(6)
"""What a ray hit: nothing, something below or above the ground, or ground that is level, rising or falling."""
_ROUGHNESS = 0.08
"""The ground's height may differ by this much between successive returns, m. It allows for noise and rocking."""
_TREAD = 0.5
"""Ground that stays level for this far after a step down is a floor rather than a stair tread, m."""
_BASELINE = 0.15
"""A slope is measured between returns that are at least this far apart, m."""


@kernel
def follow_ground(sensor: Floats, rays: Floats, returns: Floats, max_step: float, grade: float) -> tuple[Ints, Floats]:
    """For each pixel, return what its ray hit, and the distance at which it would hit the ground if that continued."""
    rows, columns = rays.shape[:2]
    kinds, expected = np.full((rows, columns), EMPTY), np.full((rows, columns), np.inf)
    distances, heights = np.empty(rows), np.empty(rows)
    for column in range(columns):
        for row in range(rows):
            x, y = returns[row, column, 0] - sensor[0], returns[row, column, 1] - sensor[1]
            distances[row], heights[row] = math.sqrt(x * x + y * y), returns[row, column, 2]
        last, level, descent = 0.0, 0.0, 0.0
        for row in range(rows):
            dip = -rays[row, column, 2] / math.sqrt(rays[row, column, 0] ** 2 + rays[row, column, 1] ** 2)
            if dip > descent:
                expected[row, column] = (sensor[2] - level - descent * last) / (dip - descent)
            distance, z = distances[row], heights[row]
            if math.isnan(z):
                continue
            if z > level + _ROUGHNESS or (distance < last + 0.01 and z > level + 0.02):
                is_gentle = row > 0 and kinds[row - 1, column] >= LEVEL
                is_gentle = is_gentle and z - heights[row - 1] < grade * (distance - distances[row - 1])
                kinds[row, column] = RISING if is_gentle else ABOVE
                continue
            ramp = _ramp(distances, heights, row, level, last, expected[row, column], grade)
            if z < level - _ROUGHNESS and not ramp and not (z > level - max_step and _stays(distances, heights, row)):
                kinds[row, column] = BELOW
                continue
            kinds[row, column] = SLOPE if z < -_ROUGHNESS / 2 else LEVEL
            last, level, descent = distance, min(z, 0.0), ramp if z < -_ROUGHNESS / 2 else 0.0
    return kinds, expected


@inlined
def _ramp(
    distances: Floats, heights: Floats, row: int, level: float, last: float, expected: float, grade: float
) -> float:
    """Return the grade of the downward ramp on which this return and the next lie, or 0 if there is none.

    The ramp must begin about where the ground was last seen.
    """
    for other in range(row + 1, len(distances)):
        run = distances[other] - distances[row]
        if run >= _BASELINE:
            descent = (heights[row] - heights[other]) / run
            if not 0.03 < descent <= grade:
                return 0.0
            crest = distances[row] - (level - heights[row]) / descent
            return float(descent) if last - 0.3 <= crest <= expected + 0.1 else 0.0
    return 0.0


@inlined
def _stays(distances: Floats, heights: Floats, row: int) -> bool:
    """Whether this return is on level ground that goes no further down, as after a single step."""
    is_level = False
    for other in range(row + 1, len(distances)):
        rise, run = heights[other] - heights[row], distances[other] - distances[row]
        if abs(rise) > _ROUGHNESS:
            return is_level and rise > 0
        is_level |= run > _BASELINE
        if run > _TREAD:
            return True
    return False
