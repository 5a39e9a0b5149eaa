"""The operator sends a site to one robot over a slow link, and emergency stops meanwhile.

The link has a buffer of 2 s. The site must arrive, and at 100 kbit/s or more each stop must take under 0.5 s.
"""

import asyncio
import math
import random
import time
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

import numpy as np

from network_trials import spread
from network_trials.faults import STOPPED_WITHIN
from network_trials.testbed import Testbed, run_trial, until
from patrold.sim.scenario.lookup import find_scenario
from protocol.fleet.chunks import ChunkedFile

_PROMISED_FROM = 100
_LEAST_SHARE = 0.1
"""Of the link's rate, below which the site counts as not arriving."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--kilobits", type=int, nargs="+", default=[250, 100, 50], help="the link's rates")
    parser.add_argument("--kilobytes", type=int, default=200, help="the site's size")


def run(args: Namespace) -> dict[str, Any]:
    return run_trial(find_scenario("ring", [("sim.robots", 1)]), args.out, partial(_trial, args))


async def _trial(args: Namespace, testbed: Testbed) -> dict[str, Any]:
    (name,), rng, result = testbed.names, random.Random(args.seed), dict[str, Any](failures=[])
    testbed.releases = {name: args.older} if args.older else {}
    await testbed.patrol()
    for rate in args.kilobits:
        testbed.hosts.slow_down(name, rate)
        seconds, stops = await _send_site(testbed, args.kilobytes * 1000, rate, rng)
        result[f"{rate} kbit/s"] = {"site arrived after, s": round(seconds, 1), "stop obeyed after, s": spread(stops)}
        if seconds == math.inf:
            result["failures"].append(f"at {rate} kbit/s the site did not arrive")
        if rate >= _PROMISED_FROM and max(stops, default=math.inf) > STOPPED_WITHIN:
            result["failures"].append(f"at {rate} kbit/s a stop took {max(stops, default=math.inf):.2f} s")
    return result


async def _send_site(testbed: Testbed, size: int, rate: int, rng: random.Random) -> tuple[float, list[float]]:
    """The site is the one in use with random bytes after it, which nothing can compress."""
    (name,), file, stops = testbed.names, testbed.home / f"site-{rate}", []
    file.write_bytes((testbed.home / "site").read_bytes() + np.random.default_rng(rate).bytes(size))
    testbed.operator.transfer.offer = site = ChunkedFile(file)
    began = time.monotonic()
    testbed.operator.give("start", site=site.ref)

    async def send_stops() -> None:
        while True:
            await asyncio.sleep(rng.uniform(0.2, 1.5))
            stop = await testbed.stop_all(watch=2 * STOPPED_WITHIN)
            stops.append(stop.confirmed.get(name, math.inf))

    stopping = asyncio.create_task(send_stops())
    try:
        await until(lambda: testbed.latest[name].status.site == site.ref, size / (125 * rate * _LEAST_SHARE), "")
    except TimeoutError:
        return math.inf, stops
    finally:
        stopping.cancel()
    return time.monotonic() - began, stops
