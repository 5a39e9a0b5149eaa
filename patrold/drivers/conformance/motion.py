"""The part of the conformance test that moves the robot: it drives ahead, turns left, and brakes."""

import math
import time

import numpy as np

from patrold.drivers import Finding
from patrold.drivers.conformance.scan_motion import check_scan_motion
from patrold.drivers.conformance.trial import Trial
from planners import Pose, Reading, Twist
from planners.motion.controller import PERIOD
from planners.motion.latency import LONGEST_LATENCY
from planners.motion.reading import STOP, step_between
from planners.settings import RobotSettings

_SPEED, _TURN_RATE, _BRAKING_FROM = 0.15, 0.5, 0.4
_ROOM = 1.0
"""The test moves the robot only if no obstacle is within this distance of its outline, m."""
_BRAKING_SLACK = 0.02


async def check_motion(trial: Trial, radius: float, limits: RobotSettings | None) -> None:
    if not _has_room(trial, radius):
        return
    start, began, first = trial.latest, time.monotonic(), len(trial.readings)
    await trial.drive(2, Twist(_SPEED, 0.0))
    ahead, latency = (
        _step(start, trial.latest).x,
        _latency(start, began, trial.readings[first:], limits or RobotSettings()),
    )
    cure = "see whether the base is enabled and off its dock, and whether another program commands it too"
    trial.note("drives ahead", _SPEED < ahead < 2.6 * _SPEED, f"{ahead:.2f} m of {2 * _SPEED:.2f}", cure)
    await trial.say_nothing(1)
    before = trial.latest
    await trial.say_nothing(0.7)
    moved, crept = trial.latest, _step(before, trial.latest).x
    trial.note("stops when a command expires", abs(crept) < 0.02, f"{crept:.2f} m after a second of silence")
    await trial.drive(2, Twist(0.0, _TURN_RATE))
    await trial.drive(0.8, STOP)
    turned, turn = trial.latest, math.remainder(_step(moved, trial.latest).yaw, math.tau)
    trial.note(
        "turns left", 0.4 * _TURN_RATE < turn < 2.6 * _TURN_RATE, f"{turn:.2f} rad of {2 * _TURN_RATE:.2f}", cure
    )
    if any(each.stops and not each.passed for each in trial.findings):
        return
    trial.findings.append(
        Finding.of(
            "the scan moves as it is mounted",
            check_scan_motion(start.scan, moved.scan, turned.scan, _step(start, moved)),
        )
    )
    longest = LONGEST_LATENCY * PERIOD
    detail = f"{latency:.2f} s from a command until the pose shows it, where {longest:g} s is allowed"
    trial.note("answers in time", latency <= longest, detail, "take any velocity smoother out of the way to the base")
    if limits:
        await _check_braking(trial, latency, limits)


def _has_room(trial: Trial, radius: float) -> bool:
    reading = trial.latest
    if reading.docked:
        return trial.note("has room to move", False, "it is on its dock", "undock it")
    nearest = np.hypot(*reading.scan[:, :2].T).min(initial=reading.sensor_range) - radius
    detail = f"{nearest:.1f} m to the nearest obstacle; {_ROOM:g} m is needed"
    return trial.note(
        "has room to move", nearest >= min(_ROOM, reading.sensor_range - radius), detail, "put the robot in the open"
    )


def _latency(start: Reading, began: float, readings: list[tuple[float, Reading]], limits: RobotSettings) -> float:
    """Follow the steady part of the drive back to where it would have begun, and take off the time to accelerate."""
    steady = [reading for _, reading in readings[len(readings) // 2 :]]
    times, distances = [each.pose_at - began for each in steady], [_step(start, each).x for each in steady]
    if np.ptp(times) <= 0 or np.ptp(distances) <= 0:
        return math.inf
    speed, offset = np.polyfit(times, distances, 1)
    return max(0.0, float(-offset / speed - speed / (2 * limits.max_acceleration)))


async def _check_braking(trial: Trial, latency: float, limits: RobotSettings) -> None:
    """The proximity stop relies on `max_acceleration`, so the base must stop in the distance that it implies."""
    first = len(trial.readings)
    await trial.drive(1.2, Twist(min(_BRAKING_FROM, limits.max_speed), 0.0))
    earlier, last, stopped_at = trial.readings[first:][-4][1], trial.latest, time.monotonic()
    await trial.drive(1.5, STOP)
    speed = _step(earlier, last).x / max(last.pose_at - earlier.pose_at, PERIOD)
    distance = max(0.0, _step(last, trial.latest).x - speed * (stopped_at - last.pose_at))
    allowed = speed * latency + speed**2 / (2 * limits.max_acceleration) + _BRAKING_SLACK
    detail = f"{distance:.2f} m from {speed:.2f} m/s, where robot.max_acceleration allows {allowed:.2f} m"
    real = speed**2 / (2 * max(distance - speed * latency, 1e-3))
    trial.note("brakes", distance <= allowed, detail, f"set robot.max_acceleration = {0.8 * real:.2f} or less")


def _step(start: Reading, end: Reading) -> Pose:
    """Odometry is preferred, since a localizer's corrections are as large as the distances measured here."""
    return step_between(start.odometry_pose or start.pose, end.odometry_pose or end.pose)
