"""The truth about the simulated robots: how they move, what they touch, and what a laser sees."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ros2_trials.layout import CHARGE_SECONDS, RUN_SECONDS, WALLS, Robot

Pose = tuple[float, float, float]
_ACCELERATION, _TURN_ACCELERATION = 2.0, 6.0
_WHEEL_ERROR = 1.01
_STANDBY_SHARE = 0.25


def compose(a: Pose, b: Pose) -> Pose:
    cos, sin = math.cos(a[2]), math.sin(a[2])
    return a[0] + cos * b[0] - sin * b[1], a[1] + sin * b[0] + cos * b[1], math.remainder(a[2] + b[2], math.tau)


def inverse(pose: Pose) -> Pose:
    return compose((0.0, 0.0, -pose[2]), (-pose[0], -pose[1], 0.0))


class Body:
    """A differential drive with no command timeout: it keeps the last velocity that it was given for ever."""

    def __init__(self, robot: Robot) -> None:
        self.radius, self.pose, self.charge = robot.radius, robot.start, robot.charge
        self.odometry: Pose = (0.0, 0.0, 0.0)
        self.command = (0.0, 0.0)
        self.speed = self.turn_rate = 0.0
        self.is_docked = False
        self._has_moved = False

    @property
    def is_moving(self) -> bool:
        return bool(self.speed or self.turn_rate)

    def step(self, seconds: float) -> None:
        self.speed = _approach(self.speed, self.command[0], _ACCELERATION * seconds)
        self.turn_rate = _approach(self.turn_rate, self.command[1], _TURN_ACCELERATION * seconds)
        distance, angle = self.speed * seconds, self.turn_rate * seconds
        self.pose = compose(self.pose, (distance, 0.0, angle))
        self.odometry = compose(self.odometry, (distance * _WHEEL_ERROR, 0.0, angle * _WHEEL_ERROR))
        self._has_moved |= self.is_moving
        if self.is_docked:
            self.charge = min(1.0, self.charge + seconds / CHARGE_SECONDS)
        elif self._has_moved:  # the daemons' first start can take minutes, which must not empty the battery
            self.charge = max(0.0, self.charge - seconds / RUN_SECONDS * (1 if self.is_moving else _STANDBY_SHARE))

    def clearance(self, others: Sequence["Body"]) -> float:
        x, y, _ = self.pose
        gaps = [math.hypot(max(x0 - x, 0, x - x1), max(y0 - y, 0, y - y1)) for x0, y0, x1, y1 in WALLS]
        return min(gaps + [math.dist((x, y), other.pose[:2]) - other.radius for other in others]) - self.radius


def cast_rays(sensor: Pose, angles: NDArray[np.float64], bodies: Sequence[Body]) -> NDArray[np.float64]:
    """Return the range to the nearest wall or body along each of the angles, which are in the sensor's frame."""
    origin, rays = np.array(sensor[:2]), np.stack([np.cos(sensor[2] + angles), np.sin(sensor[2] + angles)], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = (np.reshape(WALLS, (-1, 2, 1, 2)) - origin) / rays
        near, far = crossings.min(axis=1).max(axis=2), crossings.max(axis=1).min(axis=2)
        ranges: NDArray[np.float64] = np.where((near <= far) & (near > 0), near, np.inf).min(axis=0)
        for body in bodies:
            offset = np.array(body.pose[:2]) - origin
            along = rays @ offset
            hits = along - np.sqrt(body.radius**2 - offset @ offset + along**2)
            ranges = np.where((hits > 0) & (hits < ranges), hits, ranges)
    return ranges


def _approach(value: float, target: float, most: float) -> float:
    return target if abs(target - value) <= most else value + math.copysign(most, target - value)
