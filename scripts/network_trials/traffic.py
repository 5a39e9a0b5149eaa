"""What each robot sends by radio, with all headers, while the team patrols in a full mesh and an operator listens.

The site is the floor plan `broughton`, 100 by 80 m, which needs PATROLD_DATA. With --older, all daemons are of that
release. No robot may send more than 15 kB/s.
"""

import asyncio
import time
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

import numpy as np

from benchmarks import scenario_on
from network_trials.testbed import Testbed, run_trial

LIMIT = 15.0
_SETTLE = 20.0


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--robots", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=120.0)


def run(args: Namespace) -> dict[str, Any]:
    return run_trial(scenario_on("broughton", robots=args.robots, seed=args.seed), args.out, partial(_trial, args))


async def _trial(args: Namespace, testbed: Testbed) -> dict[str, Any]:
    names = testbed.names
    testbed.releases = dict.fromkeys(names, args.older) if args.older else {}
    await testbed.patrol()
    await asyncio.sleep(_SETTLE)
    began, before = time.monotonic(), np.array([testbed.hosts.bytes_sent(name) for name in names])
    heard = []
    while time.monotonic() - began < args.seconds:
        await asyncio.sleep(1)
        heard += [report.status.teammates == len(names) - 1 for report in testbed.latest.values()]
    rates = ([testbed.hosts.bytes_sent(name) for name in names] - before) / (time.monotonic() - began) / 1e3
    figures = testbed.environment.figures()
    return {
        "sent by a robot, kB/s": {"mean": round(float(rates.mean()), 1), "most": round(float(rates.max()), 1)},
        "share of the time in which a robot heard all teammates": round(float(np.mean(heard)), 4),
        "robots that moved": sum(at > began for at in testbed.moved_at.values()),
        **{key: figures[key] for key in ("collisions", "interferences")},
        "failures": [f"{name} sent {rate:.1f} kB/s" for name, rate in zip(names, rates, strict=True) if rate > LIMIT],
    }
