"""The conformance test that every driver should pass, against its real or simulated base."""

import math
import time

import numpy as np

from patrold.drivers import Driver, Finding
from patrold.drivers.conformance.motion import check_motion
from patrold.drivers.conformance.trial import LIFETIME, Trial
from planners.motion.controller import PERIOD
from planners.motion.reading import STOP
from planners.motion.reading_checks import MAX_READING_AGE
from planners.settings import RobotSettings

__all__ = ["Finding", "check_driver"]
_SLOWEST_CALL = 0.05


async def check_driver(
    driver: Driver, radius: float, *, move: bool, patience: float = 10.0, limits: RobotSettings | None = None
) -> list[Finding]:
    """Check a driver, and close it. With `move`, the robot drives and turns within 1 m of where it stands.

    The driver has `patience` seconds to get ready. Its braking is tested if its `limits` are given.
    """
    trial, deadline = Trial(driver), time.monotonic() + patience
    try:
        while time.monotonic() < deadline and not (all(each.passed for each in driver.diagnose()) and trial.readings):
            await trial.stand_by(PERIOD)
        if trial.readings:
            del trial.readings[:-1]
            await trial.stand_by(2)
        trial.findings += driver.diagnose()
        if all(each.passed or not each.stops for each in trial.findings):
            came = "with a pose and a scan" if trial.readings else f"none came in {patience:g} s"
            cure = "see whether the base runs, and whether [driver] names it rightly"
            if trial.note("gives a reading", trial.readings, came, cure) and _check_readings(trial) and move:
                await check_motion(trial, radius, limits)
        slowness = float(np.median(trial.calls)) if trial.calls else 0.0
        trial.note("never waits", slowness < _SLOWEST_CALL, f"calls took {1e3 * slowness:.1f} ms")
    finally:
        if move:
            driver.drive(STOP, LIFETIME)
        began = time.monotonic()
        await driver.close()
    trial.note("closes in time", time.monotonic() - began < 1.0, f"{time.monotonic() - began:.2f} s")
    return trial.findings


def _check_readings(trial: Trial) -> bool:
    readings = [reading for _, reading in trial.readings]
    ages = [now - at for now, r in trial.readings for at in (r.pose_at, r.pose_at if r.docked else r.scan_at)]
    is_sound = all(
        r.scan.ndim == 2 and r.scan.shape[1] == 3 and r.scan.dtype == np.float64 and np.isfinite(r.scan).all()
        for r in readings
    )
    is_finite = all(type(value) is float and math.isfinite(value) for r in readings for value in r.pose)
    # The first reading may be from just before the driver became ready.
    objection = next((r.doubt or r.halt for r in readings[1:] or readings if r.doubt or r.halt), "")
    return all(
        [
            trial.note(
                "stays fresh",
                0 <= min(ages) <= max(ages) <= MAX_READING_AGE,
                f"ages of {min(ages):.2f} to {max(ages):.2f} s, where {MAX_READING_AGE:g} s is allowed",
                "have the odometry and the sensors publish at 5 Hz or more",
            ),
            trial.note("gives sound numbers", is_sound and is_finite, "finite floats, and scans of float64 in (n, 3)"),
            trial.note("may drive", not objection, objection or "nothing holds the base back"),
        ]
    )
