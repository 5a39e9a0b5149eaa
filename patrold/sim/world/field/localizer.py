"""Simulates wheel odometry that drifts, and a localizer of about AMCL's quality on top of it.

At each fix (a pose update) the localizer's error is drawn again, correlated with the previous one. Between fixes its
pose follows the odometry. Now and then a larger error, called a stray, builds up and is then corrected in one jump.
"""

import math

import numpy as np

from mapping.kernels import Floats, inlined, kernel
from patrold.sim.scenario.field_settings import WANDER_LIMIT, FieldSettings
from patrold.sim.world.kinematics import STEP
from planners import Pose

_MEMORY = 10.0
"""The correlation time of the localizer's ordinary error, s."""
_STRAYING = (4.0, 10.0)
"""The shortest and the longest time for which a stray builds up before it is corrected, s."""
_STRAY_TURN = math.radians(10)
"""The largest heading error of a stray, in rad per metre of its position error."""
_REPORTED_SHARE = 0.5
"""The fraction of a stray that shows in the reported covariance. A localizer that goes astray is overconfident."""
_VEER = 0.5
"""Unequal wheels make the odometry's heading drift by up to this times `wheel_error`, rad per metre driven."""


class Localizers:
    """The simulated odometry and localizers of all robots in the team."""

    def __init__(self, count: int, settings: FieldSettings, rng: np.random.Generator) -> None:
        self.odometry: Floats = np.zeros((count, 4))
        self.errors: Floats = np.zeros((count, 3))
        """Each localizer's current error in x, y and heading."""
        self._settings, self._rng = settings, rng
        self._sigma = np.array([settings.position_error] * 2 + [math.radians(settings.heading_error)])
        self._limits = settings.worst_position_error, WANDER_LIMIT * self._sigma[2] + _STRAY_TURN * settings.jump
        signs = rng.choice([-1, 1], (count, 3))
        self._biases = settings.wheel_error * signs * rng.uniform(0.5, 1, (count, 3)) * (1, 1, _VEER)
        self._wander = rng.standard_normal((count, 3))
        """Each localizer's ordinary error in x, y and heading, in standard deviations."""
        self._strays = np.array([self._draw_stray(0.0) for _ in range(count)])
        """Each robot's current or next stray: its start time, its end time, and its final x, y and heading error."""
        self._reported_sigmas: Floats = np.zeros((count, 2))
        self._steps, self._fix_every = 0, round(settings.fix_period / STEP)
        self._fix(0.0)

    def advance(self, before: Floats, after: Floats) -> None:
        """Update the odometry and the errors for one step, in which the robots drove from `before` to `after`.

        Being carried is not part of any step, since wheel odometry does not register it.
        """
        noise, size = self._rng.standard_normal((len(after), 2)), self._settings.wheel_error
        _reckon(self.odometry, self.errors, before, after, self._biases, noise, size, self._limits)
        self._steps += 1
        if self._steps % self._fix_every == 0:
            self._fix(self._steps * STEP)

    def pose(self, robot: int, truth: Floats) -> Pose:
        (x, y, z, yaw), (dx, dy, turn) = truth.tolist(), self.errors[robot].tolist()
        return Pose(x + dx, y + dy, z, math.remainder(yaw + turn, math.tau))

    def sigma(self, robot: int) -> tuple[float, float]:
        position, heading = self._reported_sigmas[robot].tolist()
        # Never report zero, which would mean a pose that is exact in the map. Even a perfect localizer gives the pose
        # in the true building, which differs from the map.
        return max(position, 1e-3), heading

    def _fix(self, now: float) -> None:
        for robot, end in enumerate(self._strays[:, 1].tolist()):
            if end < now:
                self._strays[robot] = self._draw_stray(now)
        noise, kept = self._rng.standard_normal(self._wander.shape), math.exp(-self._fix_every * STEP / _MEMORY)
        _fix(
            self.errors, self._reported_sigmas, self._wander, noise, kept, self._strays, now, self._sigma, self._limits
        )

    def _draw_stray(self, now: float) -> list[float]:
        rng, start = self._rng, now + self._rng.exponential(self._settings.jump_period)
        size, angle = self._settings.jump * rng.uniform(0.5, 1), rng.uniform(0, math.tau)
        error = size * math.cos(angle), size * math.sin(angle), size * _STRAY_TURN * rng.uniform(-1, 1)
        return [start, start + rng.uniform(*_STRAYING), *error]


@kernel
def _reckon(
    odometry: Floats,
    errors: Floats,
    before: Floats,
    after: Floats,
    biases: Floats,
    noise: Floats,
    noise_size: float,
    limits: tuple[float, float],
) -> None:
    """Do one step of dead reckoning: add the wheels' measured motion to `odometry`, and its error to `errors`."""
    for i in range(len(after)):
        dx, dy, turn = after[i, 0] - before[i, 0], after[i, 1] - before[i, 1], _wrapped(after[i, 3] - before[i, 3])
        scale = 1 + biases[i, 0] + noise_size * noise[i, 0]
        slip = turn * (biases[i, 1] + noise_size * noise[i, 1]) + biases[i, 2] * math.hypot(dx, dy)
        x, y = _rotated(scale * dx, scale * dy, odometry[i, 3] - before[i, 3] + slip / 2)
        odometry[i, 0] += x
        odometry[i, 1] += y
        odometry[i, 2] += after[i, 2] - before[i, 2]
        odometry[i, 3] = _wrapped(odometry[i, 3] + turn + slip)
        x, y = _rotated(scale * dx, scale * dy, errors[i, 2] + slip / 2)
        _set_within(errors, i, errors[i, 0] + x - dx, errors[i, 1] + y - dy, errors[i, 2] + slip, limits)


@kernel
def _fix(
    errors: Floats,
    told_sigmas: Floats,
    wander: Floats,
    noise: Floats,
    kept: float,
    strays: Floats,
    now: float,
    sigma: Floats,
    limits: tuple[float, float],
) -> None:
    fresh = math.sqrt(1 - kept * kept)
    for i in range(len(errors)):
        x, y, turn = kept * wander[i] + fresh * noise[i]
        _set_within(wander, i, x, y, turn, (WANDER_LIMIT, WANDER_LIMIT))
        stray = strays[i, 2:] * max(0.0, (now - strays[i, 0]) / (strays[i, 1] - strays[i, 0]))
        x, y, turn = sigma * wander[i] + stray
        _set_within(errors, i, x, y, turn, limits)
        told_sigmas[i, 0] = math.hypot(sigma[0], _REPORTED_SHARE * math.hypot(stray[0], stray[1]))
        told_sigmas[i, 1] = math.hypot(sigma[2], _REPORTED_SHARE * stray[2])


@inlined
def _set_within(rows: Floats, i: int, x: float, y: float, turn: float, limits: tuple[float, float]) -> None:
    scale = min(1.0, limits[0] / (math.hypot(x, y) + 1e-12))
    rows[i, 0], rows[i, 1], rows[i, 2] = scale * x, scale * y, min(max(turn, -limits[1]), limits[1])


@inlined
def _rotated(x: float, y: float, angle: float) -> tuple[float, float]:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


@inlined
def _wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi
