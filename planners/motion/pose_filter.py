"""The pose filter, which smooths the localizer's pose with odometry and refines it by scan matching.

A Kalman filter estimates the localizer's error. Odometry drives the prediction, and matching the scan to the map gives
the correction. The localizer's own pose constrains whatever the scan cannot, such as the position along a corridor. The
output pose follows the estimate at a limited rate, so that corrections do not jerk the robot.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, kernel
from mapping.terrain.edges import Edges
from planners.motion.reading import EXACT, Pose, Reading
from planners.motion.scan_matching import Match, inverse, match_scan
from planners.settings import RobotSettings

_LARGEST_SHIFT, _LARGEST_TURN = 0.5, 0.35
"""The largest localizer correction that is smoothed, m and rad. A larger one is passed on as a jump.

The estimate also never differs from the localizer's pose by more than this.
"""
_MATCH_PERIOD = 0.25
_UNTOLD_SIGMA, _LEAST_SIGMA = (0.1, math.radians(2)), (0.03, math.radians(0.5))
"""The standard deviations assumed if the localizer reports none, and the smallest that are believed, m and rad.

There is a lower bound because a building never quite matches its map.
"""
_LOCALIZER_MEMORY = 2.0
"""A localizer's errors stay correlated for about this long, so its poses in that time count as one measurement, s."""
_DRIFT = 2e-3, 1e-3
"""The variance that odometry adds per metre driven and per radian turned."""
_SLEW_SPEED, _SLEW_TURN_RATE = 0.25, 0.15
_WIDE_KERNEL = 0.25
_GOOD_FIT, _CLEARLY_BETTER = 0.75, 0.12
_AVERAGING_TIME = 20.0
_SIDESTEP = 0.03
"""Without odometry, a sideways step this large is attributed to a localizer correction, not to driving, m."""
_NEGLIGIBLE = 1e-3


class _Offset(NamedTuple):
    """A planar pose difference. Unless stated otherwise, it is from the localizer's pose, along the map's axes."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    @property
    def distance(self) -> float:
        return math.hypot(self.x, self.y)


_NONE = _Offset()


class PoseFilter:
    def __init__(self, edges: Edges, robot: RobotSettings) -> None:
        self._edges, self._robot = edges, robot
        self._given: Reading | None = None
        self._result: Reading | None = None
        self._estimate = self._applied = _NONE
        self._covariance: Floats | None = None
        """`None` until the first match, and after a jump."""
        self._drift = self._turn_drift = 0.0
        self._matched_at = -math.inf
        self._residual = self._squared_offset = 0.0

    def place(self, reading: Reading) -> Reading:
        """Return the reading with its pose corrected. An exact, doubted or non-finite pose passes through unchanged."""
        before = self._given
        if reading is before and self._result:
            return self._result
        if (
            reading.pose_sigma == EXACT
            or reading.doubt
            or not math.isfinite(sum(reading.pose) + sum(reading.odometry_pose or ()))
        ):
            self._given = None
            return reading
        given = reading
        if reading.pose_sigma and not math.isfinite(sum(reading.pose_sigma)):
            reading = replace(reading, pose_sigma=None)
        if before is None or not self._predict(before, reading):
            self._estimate, self._applied, self._covariance, self._matched_at = _NONE, _NONE, None, -math.inf
        if not 0 <= reading.scan_at - self._matched_at < _MATCH_PERIOD:
            self._correct(reading)
        if self._applied != self._estimate:
            self._slew(min(0.2, max(0.0, reading.pose_at - before.pose_at)) if before else math.inf)
        self._given, self._result = given, self._apply(reading)
        return self._result

    def _predict(self, before: Reading, reading: Reading) -> bool:
        """Advance the estimate by odometry, cancelling the localizer's corrections. Return False if it has jumped."""
        old, new = before.pose, reading.pose
        if before.odometry_pose and reading.odometry_pose:
            step = _step_between(before.odometry_pose, reading.odometry_pose)
        else:
            step = self._as_driven(_step_between(old, new), max(0.1, reading.pose_at - before.pose_at))
        correction = _propagated(_NONE, old, step, new)
        if correction.distance > _LARGEST_SHIFT or abs(correction.yaw) > _LARGEST_TURN:
            return False
        self._drift += _DRIFT[0] * step.distance + correction.distance**2
        self._turn_drift += _DRIFT[1] * (abs(step.yaw) + 0.3 * step.distance) + correction.yaw**2
        self._estimate = correction if self._estimate is _NONE else _propagated(self._estimate, old, step, new)
        self._applied = correction if self._applied is _NONE else _propagated(self._applied, old, step, new)
        return True

    def _as_driven(self, step: _Offset, elapsed: float) -> _Offset:
        """Return the part of a pose step that the wheels could have driven. This stands in for missing odometry."""
        most = 1.5 * self._robot.max_speed * elapsed + _SIDESTEP
        straight_on = step.x * math.tan(step.yaw / 2)
        aside = step.y if abs(step.y - straight_on) < _SIDESTEP else straight_on
        return (
            step if aside == step.y and abs(step.x) < most else _Offset(min(max(step.x, -most), most), aside, step.yaw)
        )

    def _correct(self, reading: Reading) -> None:
        elapsed, self._matched_at = min(abs(reading.scan_at - self._matched_at), _LOCALIZER_MEMORY), reading.scan_at
        position, heading = reading.pose_sigma or _UNTOLD_SIGMA
        variances = min(max(position, _LEAST_SIGMA[0]), 1.0) ** 2, min(max(heading, _LEAST_SIGMA[1]), 1.0) ** 2
        covariance = np.eye(3) if self._covariance is None else self._covariance
        drifts = self._drift + 1e-4 * elapsed, self._turn_drift + 1e-5 * elapsed
        match, self._covariance = _update(
            self._edges,
            reading.scan,
            Pose(*map(float, reading.pose)),
            np.array(self._estimate),
            covariance,
            drifts,
            variances,
            elapsed,
        )
        self._drift = self._turn_drift = 0.0
        self._estimate = _clamped(*match.offset.tolist())
        share = elapsed / _AVERAGING_TIME
        self._residual += min(1.0, 5 * share) * (match.residual - self._residual)
        self._squared_offset += share * (self._estimate.distance**2 - self._squared_offset)

    def _slew(self, elapsed: float) -> None:
        (x, y, yaw), (to_x, to_y, to_yaw) = self._applied, self._estimate
        share = min(1.0, _SLEW_SPEED * elapsed / (math.hypot(to_x - x, to_y - y) + 1e-9))
        turn = min(max(to_yaw - yaw, -_SLEW_TURN_RATE * elapsed), _SLEW_TURN_RATE * elapsed)
        self._applied = _clamped(x + share * (to_x - x), y + share * (to_y - y), yaw + turn)

    def _apply(self, reading: Reading) -> Reading:
        applied, estimate, (x, y, z, yaw) = self._applied, self._estimate, reading.pose
        disagreement = math.sqrt(self._squared_offset)
        if applied is _NONE and estimate is _NONE and max(disagreement, self._residual) < _NEGLIGIBLE:
            return reading
        still_to_come = math.dist(applied[:2], estimate[:2]) + 2 * abs(applied.yaw - estimate.yaw)
        position, heading = reading.pose_sigma or (0.0, 0.0)
        return replace(
            reading,
            pose=Pose(x + applied.x, y + applied.y, z, math.remainder(yaw + applied.yaw, math.tau)),
            pose_sigma=(max(position, disagreement), heading),
            map_error=still_to_come + 2 * self._residual,
        )


@kernel
def _update(
    edges: Edges,
    scan: Floats,
    pose: Pose,
    estimate: Floats,
    covariance: Floats,
    drifts: tuple[float, float],
    variances: tuple[float, float],
    elapsed: float,
) -> tuple[Match, Floats]:
    """Run one filter update, and return the scan match and the new covariance.

    `drifts` (the process noise) and `variances` (the localizer's) each hold one value for position and one for heading.
    """
    predicted, localizer = covariance.copy(), np.zeros((3, 3))
    for a in range(3):
        predicted[a, a] += drifts[a // 2]
        localizer[a, a] = 1 / variances[a // 2]
    prior, pull, guess = inverse(predicted), np.zeros(3), np.zeros(3)
    for a in range(3):
        for b in range(3):
            pull[a] += prior[a, b] * estimate[b]
        prior[a, a] += localizer[a, a] * elapsed / _LOCALIZER_MEMORY
    blended = inverse(prior)
    for a in range(3):
        for b in range(3):
            guess[a] += blended[a, b] * pull[b]
    width = min(_WIDE_KERNEL, 2 * math.sqrt(max(blended[0, 0], blended[1, 1])))
    match = match_scan(edges, scan, pose, guess, prior, width)
    if match.fit < _GOOD_FIT or math.hypot(match.offset[0], match.offset[1]) > _WIDE_KERNEL:
        # The filter may have settled on the wrong wall, so start afresh from the localizer and compare.
        other = match_scan(edges, scan, pose, np.zeros(3), localizer, _WIDE_KERNEL)
        if other.fit > match.fit + _CLEARLY_BETTER:
            match = other
    return match, inverse(match.information)


def _step_between(start: Pose, end: Pose) -> _Offset:
    """Return the motion from `start` to `end`, in the frame of `start`."""
    dx, dy, cos, sin = end.x - start.x, end.y - start.y, math.cos(start.yaw), math.sin(start.yaw)
    return _Offset(cos * dx + sin * dy, cos * dy - sin * dx, math.remainder(end.yaw - start.yaw, math.tau))


def _propagated(offset: _Offset, old: Pose, step: _Offset, new: Pose) -> _Offset:
    """Apply `offset` and then the motion `step` to the pose `old`. Return the result as an offset from `new`."""
    yaw = old.yaw + offset.yaw
    cos, sin = math.cos(yaw), math.sin(yaw)
    x, y = old.x + offset.x + cos * step.x - sin * step.y, old.y + offset.y + sin * step.x + cos * step.y
    turn = math.remainder(yaw + step.yaw - new.yaw, math.tau)
    return _NONE if abs(x - new.x) + abs(y - new.y) + abs(turn) < 1e-6 else _Offset(x - new.x, y - new.y, turn)


def _clamped(x: float, y: float, yaw: float) -> _Offset:
    """Clamp an offset to its bounds. A negligible one becomes zero, so that an exact pose passes through untouched."""
    if not abs(x) + abs(y) + abs(yaw) >= _NEGLIGIBLE:
        return _NONE
    scale = min(1.0, _LARGEST_SHIFT / (math.hypot(x, y) + 1e-9))
    return _Offset(scale * x, scale * y, min(max(yaw, -_LARGEST_TURN), _LARGEST_TURN))
