"""Odometry from wheels and an IMU: an error-state Kalman filter over attitude and gyro bias.

The wheels give the speed and the gyro the turn, since skid-steered wheels slip in every turn.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from mapping import se3
from mapping.kernels import Floats

_GRAVITY = 9.81
_GYRO_NOISE, _BIAS_WALK = 0.003, 1e-4
"""The gyro's noise density and the random walk of its bias, both per square root of a second."""
_GRAVITY_NOISE = 0.3
"""The noise of the measured direction of gravity, rad. It includes the robot's own accelerations."""
_STANDSTILL_NOISE = 0.02
_LONGEST_STEP = 0.5


class WheelImuOdometry:
    """Estimates the pose from wheel speeds and IMU readings. All vectors are in the base's frame."""

    def __init__(self) -> None:
        self.pose: Floats = np.eye(4)
        self.bias: Floats = np.zeros(3)
        self._covariance: Floats = np.diag([1.0, 1.0, 0.0, 1e-4, 1e-4, 1e-4])
        self._speed, self._is_still = 0.0, False
        self._time: float | None = None

    def on_wheels(self, speed: float, turn_rate: float) -> None:
        self._speed, self._is_still = speed, abs(speed) < 1e-3 and abs(turn_rate) < 1e-3

    def on_imu(self, time: float, rates: Floats, acceleration: Floats) -> None:
        step, self._time = 0.0 if self._time is None else time - self._time, time
        if not 0 < step < _LONGEST_STEP or not np.isfinite([*rates, *acceleration, self._speed]).all():
            return
        motion = se3.from_vector(step * np.array([*(rates - self.bias), self._speed, 0, 0]))
        self.pose = self.pose @ motion
        transition = np.eye(6)
        transition[:3, :3], transition[:3, 3:] = motion[:3, :3].T, -step * np.eye(3)
        noise = np.diag(np.repeat([_GYRO_NOISE**2, _BIAS_WALK**2], 3) * step)
        self._covariance = transition @ self._covariance @ transition.T + noise

        if abs(np.linalg.norm(acceleration) - _GRAVITY) < 1:
            up = self.pose[2, :3]
            by_attitude = np.hstack([np.cross(np.eye(3), up), np.zeros((3, 3))])
            self._correct(acceleration / np.linalg.norm(acceleration) - up, by_attitude, _GRAVITY_NOISE, heading=False)
        if self._is_still and np.abs(rates - self.bias).max() < 5 * _STANDSTILL_NOISE:
            self._correct(rates - self.bias, np.eye(3, 6, 3), _STANDSTILL_NOISE, heading=True)

    def _correct(self, innovation: Floats, jacobian: Floats, noise: float, *, heading: bool) -> None:
        spread = jacobian @ self._covariance @ jacobian.T + noise**2 * np.eye(3)
        gain = self._covariance @ jacobian.T @ np.linalg.inv(spread)
        if not heading:  # gravity says nothing of the heading, though noise can make it seem to
            level = np.eye(3) - np.outer(self.pose[2, :3], self.pose[2, :3])
            gain = np.vstack([level @ gain[:3], level @ gain[3:]])
        error, kept = gain @ innovation, np.eye(6) - gain @ jacobian
        self.pose[:3, :3] = self.pose[:3, :3] @ Rotation.from_rotvec(error[:3]).as_matrix()
        self.bias = self.bias + error[3:]
        self._covariance = kept @ self._covariance @ kept.T + noise**2 * gain @ gain.T
