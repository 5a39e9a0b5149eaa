"""Detects drops in the floor (negative obstacles) with a 3D LiDAR, without a map.

Each cloud is sorted into a range image, which is searched for floor and for missing floor. A small grid remembers both
while they pass through the sensor's blind cone around the robot.
"""

import math

import numpy as np

from mapping.drop_offs.evidence import FloorReader
from mapping.drop_offs.grid import FURTHEST, FloorGrid
from mapping.drop_offs.range_image import RangeImage
from mapping.kernels import Floats
from mapping.settings import Body

_REACTION_TIME, _SPARE = 0.4, 0.2


class DropDetector:
    def __init__(self, body: Body, speed: float, deceleration: float, reach: float) -> None:
        """`speed` and `deceleration` set how early a drop must be detected. No drop is reported beyond `reach`."""
        stopping = body.radius + _SPARE + speed * _REACTION_TIME + speed**2 / (2 * deceleration)
        reach = min(reach, FURTHEST)
        self._reader, self._grid = FloorReader(body, stopping, reach), FloorGrid(body, reach)

    def update(self, image: RangeImage, odometry: Floats) -> Floats:
        """Take in a scan. Return the nearest edge of a drop in each direction, (n, 3) in the robot's frame."""
        evidence = self._reader.read(image, odometry[2, :3])
        if evidence is None:
            return np.empty((0, 3))
        pose = float(odometry[0, 3]), float(odometry[1, 3]), math.atan2(odometry[1, 0], odometry[0, 0])
        self._grid.update(pose, evidence.strips)
        return self._grid.edges(pose, evidence.blind_cone)
