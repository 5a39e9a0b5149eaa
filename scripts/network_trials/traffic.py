"""What each robot sends by radio, with all headers, while the team patrols in a full mesh and an operator listens.

The site is the floor plan `broughton`, 100 by 80 m, which needs PATROLD_DATA. With --older, all daemons are of that
release. No robot may send more than 15 kB/s. The count begins once the machine has processor time to spare, since
daemons that are short of it would send less than they should.
"""

import asyncio
import time
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import scenario_on
from network_trials.testbed import Testbed, run_trial

LIMIT = 15.0
_SETTLE, _MOST_SETTLES = 20.0, 30
_SPARE = 0.1


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--robots", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=120.0)


def run(args: Namespace) -> dict[str, Any]:
    return run_trial(scenario_on("broughton", robots=args.robots, seed=args.seed), args.out, partial(_trial, args))


async def _trial(args: Namespace, testbed: Testbed) -> dict[str, Any]:
    names = testbed.names
    testbed.releases = dict.fromkeys(names, args.older) if args.older else {}
    await testbed.patrol(network_first=True)
    for _ in range(_MOST_SETTLES):
        ticks = _processor_ticks()
        await asyncio.sleep(_SETTLE)
        if _idle_share(ticks) > _SPARE:
            break
    ticks, at_start = _processor_ticks(), testbed.environment.figures()["interferences"]
    began, before = time.monotonic(), np.array([testbed.hosts.bytes_sent(name) for name in names])
    heard = []
    while time.monotonic() - began < args.seconds:
        await asyncio.sleep(1)
        heard += [report.status.teammates == len(names) - 1 for report in testbed.latest.values()]
    rates = ([testbed.hosts.bytes_sent(name) for name in names] - before) / (time.monotonic() - began) / 1e3
    figures, idle = testbed.environment.figures(), _idle_share(ticks)
    failures = [f"{name} sent {rate:.1f} kB/s" for name, rate in zip(names, rates, strict=True) if rate > LIMIT]
    return {
        "sent by a robot, kB/s": {"mean": round(float(rates.mean()), 1), "most": round(float(rates.max()), 1)},
        "share of the time in which a robot heard all teammates": round(float(np.mean(heard)), 4),
        "share of the time in which the processors were idle": round(idle, 2),
        "robots that moved": sum(at > began for at in testbed.moved_at.values()),
        "collisions": figures["collisions"],
        "interferences": {"before the count": at_start, "during it": figures["interferences"] - at_start},
        "failures": failures + ["the machine was overloaded, so the count is too low"] * (idle <= _SPARE),
    }


def _processor_ticks() -> list[int]:
    """Return the time that all processors have spent in each state. The fourth state is idle."""
    return [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]


def _idle_share(since: list[int]) -> float:
    spent = np.subtract(_processor_ticks(), since)
    return float(spent[3] / spent.sum())
