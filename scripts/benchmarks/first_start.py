"""The demo's first start, with no kernel compiled and no terrain cached."""

import asyncio
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import Row, wait_for
from patrold.operator.fleet.connection import connected
from patrold.operator.fleet.folder import Fleet
from patrold.runtime.timing import ticks

_LONGEST = 600.0
_MOVED = 0.25
"""A robot has moved once its status puts it this far from where it first was, m. Its localizer errs by less."""


def first_start() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cold, warm = (_until_robots_move(Path(folder, run), f"{folder}/cache") for run in ("cold", "warm"))
    return [
        Row("First start, until the demo's robots move", f"{cold:.0f} s", f"The next: {warm:.0f} s", "35 s", cold < 35)
    ]


def _until_robots_move(out: Path, cache: str) -> float:
    command = [str(Path(sys.executable).with_name("patrolctl")), "demo", "--port=0", f"--out={out}"]
    env, began = os.environ | {"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}, time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=env) as demo:
        try:
            wait_for((out / "fleet.toml").exists, _LONGEST, "the demo does not start")
            asyncio.run(asyncio.wait_for(_watch(Fleet.open(out)), _LONGEST))
            return time.monotonic() - began
        finally:
            demo.terminate()


async def _watch(fleet: Fleet) -> None:
    """Return when any robot has moved."""
    starts: dict[str, tuple[float, float]] = {}
    async with connected(fleet) as operator:
        async for _ in ticks(0.1):
            places = {name: status.pose[:2] for name, status in operator.robots.items() if status.pose}
            if any(math.dist(starts.setdefault(name, at), at) > _MOVED for name, at in places.items()):
                return
