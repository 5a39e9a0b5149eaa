"""A driver that watches the loop of the daemon that it is plugged into."""

import asyncio
import json
import os
import time
from pathlib import Path

from patrold.drivers import DriverSetup
from patrold.drivers.sim import SimDriver

NAP = 0.053
"""Out of step with the daemon's own timers."""


async def lag_of_a_nap() -> float:
    due = time.monotonic() + NAP
    await asyncio.sleep(NAP)
    return time.monotonic() - due


class Watched(SimDriver):
    def __init__(self, setup: DriverSetup) -> None:
        super().__init__(setup)
        self._lags: list[float] = []
        self._task = asyncio.create_task(self._watch())

    async def close(self) -> None:
        await asyncio.to_thread(Path(os.environ["LAG_FILE"]).write_text, json.dumps(self._lags))
        await super().close()

    async def _watch(self) -> None:
        while True:
            self._lags.append(await lag_of_a_nap())
