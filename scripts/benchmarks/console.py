"""The console on a large map, and with a large team."""

import asyncio
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from websockets.asyncio.client import connect

from benchmarks import Row
from benchmarks.maps import CAMPUS
from patrold.operator.fleet.folder import Fleet, Member, Roster
from patrold.runtime.endpoints import free_endpoints
from patrold.runtime.timing import ticks
from protocol.channel import Channel
from protocol.fleet.gossip import Gossip
from protocol.fleet.order_book import OrderBook
from protocol.messages import Path as PathMessage
from protocol.transports.mesh import MeshTransport
from protocol.transports.settings import NodeSettings

_ROBOTS, _WATCHED = 32, 10.0
_FLAGS = ["--disable-quic", "--disable-background-networking", "--enable-unsafe-swiftshader"]


@contextmanager
def _console(folder: str, *words: str | Path) -> Iterator[str]:
    command = [
        Path(sys.executable).with_name("patrolctl"),
        "console",
        "--json",
        "--port",
        "0",
        "--fleet",
        folder,
        *words,
    ]
    env = os.environ | {"XDG_CACHE_HOME": folder, "XDG_STATE_HOME": folder}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=env) as process:
        try:
            yield json.loads(next(iter(process.stdout or ())))["address"]
        finally:
            process.terminate()


def opening() -> list[Row]:
    """From the command to the first frame, with no cached terrain, and drawn without a graphics card."""
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)
        page, began = browser.new_page(), time.monotonic()
        with _console(folder, "--map", CAMPUS) as address:
            served = time.monotonic() - began
            page.goto(address)
            page.wait_for_selector("#view-controls", timeout=120_000)
            page.screenshot(timeout=120_000)
            seconds = time.monotonic() - began
    return [
        Row(
            "Opening the campus in the console",
            f"{seconds:.1f} s, {served:.1f} s of them the server's",
            "",
            "10 s",
            seconds < 10,
        )
    ]


def updates() -> list[Row]:
    rate = asyncio.run(_updates())
    return [
        Row("Console updates of the slowest of 32 robots", f"{rate:.1f} Hz", "They send at 10 Hz", "5 Hz", rate >= 5)
    ]


async def _updates() -> float:
    (endpoint,), names = free_endpoints(1), [f"r{k}" for k in range(_ROBOTS)]
    transport, counts = MeshTransport(NodeSettings("bench", names[0], (endpoint,))), Counter[str]()
    robots = [
        (Channel(transport, "bench", name, 1), Gossip(transport, "bench", name, OrderBook(), None)) for name in names
    ]

    async def drive() -> None:
        step = 0
        async for _ in ticks(0.1):
            for y, (channel, gossip) in enumerate(robots):
                points = tuple((step / 10 + ahead, y, 0.0) for ahead in range(12))
                channel.broadcast(PathMessage(points=points, cost=12, radius=0.3))
                if step % 10 == y % 10:
                    gossip.report(state="patrolling")
            step += 1

    with tempfile.TemporaryDirectory() as folder:
        Fleet(Path(folder), Roster(name="bench", secured=False, robots={names[0]: Member(endpoint=endpoint)})).save()
        with _console(folder) as address:
            driving, origin, poses = asyncio.create_task(drive()), address.rstrip("/"), dict[str, object]()
            await asyncio.sleep(5)
            async with connect(
                f"ws{address.removeprefix('http')}socket", additional_headers={"Origin": origin}, proxy=None
            ) as page:
                end = time.monotonic() + _WATCHED
                while time.monotonic() < end:
                    for key, row in json.loads(await page.recv())["state"].items():
                        if key.startswith("robot.") and row["pose"] != poses.get(key):
                            counts[key], poses[key] = counts[key] + 1, row["pose"]
            driving.cancel()
    await transport.close()
    return min(counts[f"robot.{name}"] for name in names) / _WATCHED
