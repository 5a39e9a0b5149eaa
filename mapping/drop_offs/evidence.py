"""Finds where a single scan shows floor, and where it shows that the floor is missing.

From afar, a downward ramp looks just like a cliff, because rays pass over both. A ray that finds no floor therefore
counts only if it is steep enough to have landed on a ramp, if the robot could not stop in time by waiting longer, or if
the gap is clearly a hole.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mapping.drop_offs.grid import DEEP, FLOOR, GUESSED, RAMP, VOID
from mapping.drop_offs.ground import BELOW, EMPTY, LEVEL, SLOPE, follow_ground
from mapping.drop_offs.range_image import COLUMNS, ELEVATIONS, RangeImage
from mapping.kernels import Floats, Ints, Mask, kernel
from mapping.settings import Body

STEEPEST_RAMP = 22.0
"""The steepest descent that is accepted as a ramp, degrees.

Stairs are steeper, and a sparse LiDAR cannot tell them from a ramp of the same slope.
"""
_SHALLOWEST_RAY = math.sin(math.radians(7))
"""The sine of the shallowest usable ray angle. Real floors give no echo to rays that graze them at less."""
_FEWEST_ON_FLOOR = 6
"""A beam is known to see the floor once it has hit the floor in this many columns."""
_NARROWEST = 0.3
"""The shortest gap in the floor that counts, measured along the ray, m."""
_SURELY_NO_BODY = 0.8
"""A gap that extends this far ahead cannot be just the robot's own body hiding the floor, m."""
_BY_CHANCE = 1e-8
"""A gap counts only if the probability that random dropouts caused it is below this."""


class Evidence(NamedTuple):
    strips: Floats
    """(n, 6) strips to paint on the grid, in the robot's frame: x and y of both ends, half-width, and cell state."""
    blind_cone: float
    """The floor is out of sight up to about this far from the robot, m."""


class FloorReader:
    def __init__(self, body: Body, stopping_distance: float, reach: float) -> None:
        self._max_step, self._stopping, self._reach = body.max_step + 0.02, stopping_distance, reach
        self._steepest = math.radians(min(body.max_slope, STEEPEST_RAMP))
        self._sees_floor = np.zeros(ELEVATIONS, np.bool_)
        self._has_returned = np.zeros((ELEVATIONS, COLUMNS), np.bool_)

    def read(self, image: RangeImage, up: Floats) -> Evidence | None:
        """Extract a scan's evidence, or return `None` if the sensor has never seen the floor.

        `up` is the vertical direction in the robot's frame.
        """
        kinds, expected = follow_ground(
            image.sensor, image.rays, image.returns, self._max_step, math.tan(self._steepest)
        )
        rows, dips = image.elevations, -image.rays[..., 2]
        in_reach = (expected > 0) & (expected < self._reach) & (dips > _SHALLOWEST_RAY) & image.in_view
        self._sees_floor[rows] |= (in_reach & _on_open_floor(image, kinds)).sum(axis=1) >= _FEWEST_ON_FLOOR
        self._has_returned[rows] |= kinds != EMPTY
        if not self._sees_floor.any():
            return None
        # On the way up a ramp, rays that do not point below the horizon cannot see the landing.
        counts = in_reach & self._sees_floor[rows, None] & (image.rays @ up < -0.05) & ~image.covered
        nearest = np.where(in_reach & self._sees_floor[rows, None], expected, self._reach).min(axis=0, initial=np.inf)
        is_decisive = (expected < np.maximum(self._stopping, nearest + 0.05)) | (dips > math.sin(self._steepest + 0.03))
        missing = counts & _wide_gaps(kinds, counts)
        strips = _strokes(image, kinds, expected, missing, is_decisive, self._has_returned[rows], self._reach)
        return Evidence(strips, float(np.median(nearest[image.in_view]) + math.hypot(*image.sensor[:2])))


def _on_open_floor(image: RangeImage, kinds: Ints) -> Mask:
    """Select level returns that are some way from a neighbour in their column, which excludes the feet of walls."""
    distances, rows = np.linalg.norm(image.returns - image.sensor, axis=2), len(kinds)
    is_level, found = kinds == LEVEL, np.zeros(kinds.shape, np.bool_)
    for apart in (1, 4) if rows > 4 else (1,):  # the rings of a dense sensor lie closer together than its noise
        pairs = is_level[:-apart] & is_level[apart:] & (distances[apart:] - distances[:-apart] > 0.06)
        found[:-apart] |= pairs
        found[apart:] |= pairs
    return found


def _wide_gaps(kinds: Ints, counts: Mask) -> Mask:
    """Select patches of rays that found no ground, at least two rows high and too wide to be random dropouts."""
    gaps = kinds <= BELOW
    if not (gaps & counts).any():
        return counts & gaps
    after_a_return = counts & np.roll(kinds != EMPTY, 1, axis=1)
    dropouts = np.clip((kinds[after_a_return] == EMPTY).sum() / (1 + after_a_return.sum()), 0.02, 0.8)
    width = max(3, math.ceil(math.log(_BY_CHANCE) / math.log(dropouts) / 2)) | 1
    pairs = gaps[:-1] & gaps[1:]
    pairs = ndimage.maximum_filter1d(ndimage.minimum_filter1d(pairs, width, mode="wrap"), width + 4, mode="wrap")
    wide = np.zeros_like(gaps)
    wide[:-1] |= pairs
    wide[1:] |= pairs
    return wide & gaps


@kernel
def _strokes(
    image: RangeImage, kinds: Ints, expected: Floats, missing: Mask, is_decisive: Mask, has_returned: Mask, reach: float
) -> Floats:
    rows = len(kinds)
    strips, count = np.empty((rows * COLUMNS, 6)), 0
    for column in range(COLUMNS):
        last, counted_until, is_deep, is_closed = -1.0, -1, False, False
        for row in range(rows):
            kind, start, end, state = kinds[row, column], 0.0, 0.0, -1
            if kind >= LEVEL:
                x, y = image.returns[row, column, 0] - image.sensor[0], image.returns[row, column, 1] - image.sensor[1]
                end = math.sqrt(x * x + y * y)
                start = last if last > 0 and kinds[row - 1, column] >= LEVEL else end
                state = GUESSED if end - start > _NARROWEST else FLOOR
                state, last = RAMP if kind == SLOPE and 0 < end - start < 1.5 else state, end
            elif missing[row, column]:
                if row > counted_until:
                    counted_until, is_deep, is_closed = _gap(image, kinds, expected, has_returned, row, column, last)
                if row <= counted_until and ((is_closed and not is_deep) or is_decisive[row, column]):
                    start = end = expected[row, column]
                    state = DEEP if is_deep else VOID
                    if row + 1 < rows and missing[row + 1, column]:
                        end = min(start + _NARROWEST, expected[row + 1, column])
            if state >= 0 and start < reach:
                x, y = image.rays[row, column, 0], image.rays[row, column, 1]
                for k, distance in enumerate((start, min(end, reach))):
                    strips[count, 2 * k] = image.sensor[0] + distance * x / math.sqrt(x * x + y * y)
                    strips[count, 2 * k + 1] = image.sensor[1] + distance * y / math.sqrt(x * x + y * y)
                strips[count, 4], strips[count, 5], count = start * math.pi / COLUMNS, state, count + 1
    return strips[:count]


@kernel
def _gap(
    image: RangeImage, kinds: Ints, expected: Floats, has_returned: Mask, first: int, column: int, last_ground: float
) -> tuple[int, bool, bool]:
    """Examine the gap in a column that starts at row `first`.

    Return its last row (-1 if the gap does not count), whether any ray hit something below the floor, and whether the
    gap is closed, meaning that the site continues behind it at the robot's own level. A closed gap with no returns in
    it is clearly a hole.
    """
    rows, end, is_deep = len(kinds), first, False
    while end < rows and kinds[end, column] <= BELOW:
        is_deep |= kinds[end, column] == BELOW
        end += 1
    length = (expected[end, column] if end < rows else np.inf) - expected[first, column]
    # A ray that has never returned may be hitting the robot itself, whose points sensor drivers often filter out.
    is_ahead = abs(image.bearings[column]) < math.pi / 3
    if not has_returned[first, column] and not (is_ahead and (last_ground > 0 or length > _SURELY_NO_BODY)):
        return -1, False, False
    is_closed = end < rows and image.returns[end, column, 2] > -0.05
    return (end - 1 if length >= _NARROWEST else -1), is_deep, is_closed
