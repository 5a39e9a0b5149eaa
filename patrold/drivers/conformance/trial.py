"""`Trial`, which calls a driver as the daemon does, and records its readings and the findings."""

import asyncio
import time
from collections.abc import Callable

from patrold.drivers import Driver, Finding
from planners import Reading, Twist
from planners.motion.controller import PERIOD

LIFETIME = 0.3


class Trial:
    def __init__(self, driver: Driver) -> None:
        self.findings: list[Finding] = []
        self.readings: list[tuple[float, Reading]] = []
        self.calls: list[float] = []
        """How long each period's calls took, s."""
        self._driver = driver

    @property
    def latest(self) -> Reading:
        return self.readings[-1][1]

    def note(self, rule: str, passed: object, detail: str, cure: str = "") -> bool:
        self.findings.append(Finding(rule, bool(passed), detail, "" if passed else cure))
        return bool(passed)

    async def drive(self, seconds: float, twist: Twist) -> None:
        await self._run(seconds, lambda: self._driver.drive(twist, LIFETIME))

    async def stand_by(self, seconds: float) -> None:
        await self._run(seconds, lambda: self._driver.stand_by(LIFETIME))

    async def say_nothing(self, seconds: float) -> None:
        await self._run(seconds, lambda: None)

    async def _run(self, seconds: float, command: Callable[[], None]) -> None:
        end = time.monotonic() + seconds - PERIOD / 2
        while (began := time.monotonic()) < end:
            reading = self._driver.read()
            command()
            self.calls.append(time.monotonic() - began)
            self.readings += [(time.monotonic(), reading)] if reading else []
            await asyncio.sleep(PERIOD)
