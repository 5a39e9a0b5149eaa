"""The elastic band, which bends a path sideways away from sensed obstacles so that it runs through the real opening."""

import math

import numpy as np

from mapping.kernels import Floats, inlined, kernel
from mapping.terrain.edges import SAME_FLOOR
from mapping.terrain.surface import Surface, cell_at
from planners.search.polyline import point_at

COMFORT = 0.15
"""The clearance that the band seeks beyond the robot's half-width, m. In a narrower gap it keeps to the middle."""
_SPACING = 0.1
_FURTHEST = 0.35
_ROUNDS = 12
_TANGENT = 0.2


@kernel
def samples_along(points: Floats, arcs: Floats, length: float) -> Floats:
    """Evenly spaced points over the first `length` of a polyline, both ends included."""
    count = max(1, math.ceil(length / _SPACING))
    samples = np.empty((count + 1, 3))
    for i in range(count + 1):
        samples[i, 0], samples[i, 1], samples[i, 2] = point_at(points, arcs, length * i / count)
    return samples


@inlined
def clearance(obstacles: Floats, x: float, y: float, z: float) -> float:
    least = math.inf
    for k in range(len(obstacles)):
        squared = (obstacles[k, 0] - x) ** 2 + (obstacles[k, 1] - y) ** 2
        if squared < least and abs(obstacles[k, 2] - z) < SAME_FLOOR:
            least = squared
    return math.sqrt(least)


@kernel
def clearances(obstacles: Floats, samples: Floats) -> Floats:
    found = np.empty(len(samples))
    for i in range(len(samples)):
        found[i] = clearance(obstacles, samples[i, 0], samples[i, 1], samples[i, 2])
    return found


@kernel
def bend(surface: Surface, samples: Floats, obstacles: Floats, least_room: float) -> Floats:
    """Return the samples pushed sideways, away from obstacles.

    The two ends stay fixed, and no sample is moved onto a cell with less clearance than `least_room`.
    """
    count, wanted, reach = len(samples), surface.radius + COMFORT, round(_TANGENT / _SPACING)
    normals, offsets, bent = np.zeros((count, 2)), np.zeros(count), samples.copy()
    for i in range(1, count - 1):
        before, after = max(0, i - reach), min(count - 1, i + reach)
        dx, dy = samples[after, 0] - samples[before, 0], samples[after, 1] - samples[before, 1]
        normals[i, 0], normals[i, 1] = -dy / (math.hypot(dx, dy) + 1e-9), dx / (math.hypot(dx, dy) + 1e-9)
    for turn in range(_ROUNDS):
        for step in range(1, count - 1):
            i = step if turn % 2 else count - 1 - step
            nx, ny, offset = normals[i, 0], normals[i, 1], (offsets[i - 1] + offsets[i + 1]) / 2
            x, y, z = samples[i, 0] + offset * nx, samples[i, 1] + offset * ny, samples[i, 2]
            left = right = 0.0
            for k in range(len(obstacles)):
                dx, dy = obstacles[k, 0] - x, obstacles[k, 1] - y
                if dx * dx + dy * dy < wanted * wanted and abs(obstacles[k, 2] - z) < SAME_FLOOR:
                    distance = math.sqrt(dx * dx + dy * dy) + 1e-9
                    push = (wanted - distance) * (dx * nx + dy * ny) / distance
                    left, right = max(left, push), max(right, -push)
            offset = min(max(offset + (right - left) / 2, -_FURTHEST), _FURTHEST)
            x, y = samples[i, 0] + offset * nx, samples[i, 1] + offset * ny
            cell = cell_at(surface, x, y, z, 0.5)
            if cell >= 0 and surface.room[cell] >= least_room:
                offsets[i], bent[i, 0], bent[i, 1] = offset, x, y
    return bent
