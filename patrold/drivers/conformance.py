"""The conformance test that every driver should pass, against its real or simulated base."""

import asyncio
import math
import time
from dataclasses import dataclass

import numpy as np

from patrold.drivers import Driver
from planners import Reading, Twist
from planners.motion.controller import PERIOD
from planners.motion.path_tracking import wrapped
from planners.motion.reading import STOP
from planners.motion.reading_checks import MAX_READING_AGE

__all__ = ["Finding", "check_driver"]
_SPEED, _TURN_RATE, _LIFETIME = 0.15, 0.5, 0.3
_SLOWEST_CALL = 0.05
_ROOM = 1.0
"""The test moves the robot only if no obstacle is within this distance of its outline, m."""


@dataclass(frozen=True)
class Finding:
    rule: str
    passed: bool
    detail: str


class _Trial:
    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self.findings: list[Finding] = []
        self.readings: list[tuple[float, Reading]] = []
        self.calls: list[float] = []

    def note(self, rule: str, passed: object, detail: str) -> bool:
        self.findings.append(Finding(rule, bool(passed), detail))
        return bool(passed)

    async def run(self, seconds: float, twist: Twist | None) -> None:
        for _ in range(round(seconds / PERIOD)):
            began = time.monotonic()
            reading = self.driver.read()
            if twist is not None:
                self.driver.drive(twist, _LIFETIME)
            self.calls.append(time.monotonic() - began)
            self.readings += [(time.monotonic(), reading)] if reading else []
            await asyncio.sleep(PERIOD)

    async def motion(self, seconds: float, twist: Twist | None) -> tuple[float, float]:
        """Run for `seconds`, and return how far the robot moved forward (m) and how far it turned (rad)."""
        before = self.readings[-1][1].pose
        await self.run(seconds, twist)
        after = self.readings[-1][1].pose
        ahead = (after.x - before.x) * math.cos(before.yaw) + (after.y - before.y) * math.sin(before.yaw)
        return ahead, wrapped(after.yaw - before.yaw)


async def check_driver(driver: Driver, radius: float, *, move: bool, patience: float = 10.0) -> list[Finding]:
    """Check a driver, and close it. With `move`, the robot drives about 0.4 m ahead and turns a little."""
    trial, deadline = _Trial(driver), time.monotonic() + patience
    try:
        while not trial.readings and time.monotonic() < deadline:
            await trial.run(PERIOD, STOP)
        if trial.note("gives a reading", trial.readings, f"waited up to {patience:g} s"):
            await trial.run(2, STOP)
            if _check_readings(trial) and move:
                await _check_motion(trial, radius)
        trial.note(
            "never waits", np.median(trial.calls) < _SLOWEST_CALL, f"calls took {1e3 * np.median(trial.calls):.1f} ms"
        )
    finally:
        driver.drive(STOP, _LIFETIME)
        began = time.monotonic()
        await driver.close()
    trial.note("closes in time", time.monotonic() - began < 1.0, f"{time.monotonic() - began:.2f} s")
    return trial.findings


def _check_readings(trial: _Trial) -> bool:
    ages = [now - at for now, reading in trial.readings for at in (reading.pose_at, reading.scan_at)]
    scans = [reading.scan for _, reading in trial.readings]
    is_sound = all(s.ndim == 2 and s.shape[1] == 3 and s.dtype == np.float64 and np.isfinite(s).all() for s in scans)
    is_finite = all(type(value) is float and math.isfinite(value) for _, r in trial.readings for value in r.pose)
    return all(
        [
            trial.note(
                "stays fresh",
                0 <= min(ages) <= max(ages) <= MAX_READING_AGE,
                f"ages of {min(ages):.2f} to {max(ages):.2f} s",
            ),
            trial.note("gives sound numbers", is_sound and is_finite, "finite floats, and scans of float64 in (n, 3)"),
        ]
    )


async def _check_motion(trial: _Trial, radius: float) -> None:
    scan = trial.readings[-1][1].scan
    nearest = np.hypot(scan[:, 0], scan[:, 1]).min(initial=math.inf) - radius
    if not trial.note(
        "has room to move", nearest >= _ROOM, f"{nearest:.1f} m to the nearest obstacle; {_ROOM:g} m is needed"
    ):
        return
    ahead, _ = await trial.motion(2, Twist(_SPEED, 0.0))
    trial.note("drives ahead", _SPEED < ahead < 2.6 * _SPEED, f"{ahead:.2f} m of {2 * _SPEED:.2f}")
    await trial.run(1, None)
    ahead, _ = await trial.motion(0.7, None)
    trial.note("stops when a command expires", abs(ahead) < 0.02, f"{ahead:.2f} m after a second of silence")
    _, turned = await trial.motion(2, Twist(0.0, _TURN_RATE))
    trial.note("turns left", 0.4 * _TURN_RATE < turned < 2.6 * _TURN_RATE, f"{turned:.2f} rad of {2 * _TURN_RATE:.2f}")
