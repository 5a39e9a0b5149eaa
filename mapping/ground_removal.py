"""Separates obstacles from the ground in a single 3D scan, without a map."""

import math

import numpy as np

from mapping.kernels import Floats, kernel

_SECTORS = 180
_RING = 0.1


@kernel
def nearest_obstacles(
    points: Floats, radius: float, height: float, max_step: float, max_slope: float, reach: float
) -> Floats:
    """Return the nearest point in each direction that the robot can drive neither over nor under.

    The z of each result is the height of the floor beneath it. `points` are in the robot's frame, with z = 0 on the
    floor under it, and `max_slope` is in degrees. Each sector is scanned outwards. The ground can be no higher than the
    last ground point, plus what the steepest slope would have gained since.
    """
    rings, grade = int(reach / _RING) + 1, math.tan(math.radians(max_slope))
    lowest, bins = np.full((_SECTORS, rings), np.inf), np.full((len(points), 2), -1)
    for i in range(len(points)):
        distance = math.hypot(points[i, 0], points[i, 1])
        if distance < reach and points[i, 2] > -max_step - grade * distance:
            sector, ring = (
                math.floor(math.atan2(points[i, 1], points[i, 0]) / math.tau * _SECTORS) % _SECTORS,
                int(distance / _RING),
            )
            bins[i, 0], bins[i, 1], lowest[sector, ring] = sector, ring, min(lowest[sector, ring], points[i, 2])

    highest_ground, floor = np.zeros((_SECTORS, rings)), np.zeros((_SECTORS, rings))
    for sector in range(_SECTORS):
        limit = last = 0.0
        for ring in range(int(radius / _RING), rings):
            limit += grade * _RING
            if lowest[sector, ring] <= limit:
                limit = last = lowest[sector, ring]
            highest_ground[sector, ring], floor[sector, ring] = limit, last

    found, nearest = np.zeros((_SECTORS, 3)), np.full(_SECTORS, np.inf)
    for i in range(len(points)):
        sector, ring, distance = bins[i, 0], bins[i, 1], math.hypot(points[i, 0], points[i, 1])
        if sector < 0 or distance >= nearest[sector]:
            continue
        if highest_ground[sector, ring] + max_step < points[i, 2] < floor[sector, ring] + height + max_step:
            nearest[sector] = distance
            found[sector, 0], found[sector, 1], found[sector, 2] = points[i, 0], points[i, 1], floor[sector, ring]
    return found[nearest < np.inf]
