"""Patrol many generated sites, or swap the ends of a corridor many times, and list every run that goes wrong.

Usage: .venv/bin/python scripts/sweep.py sites [--count 200]
       .venv/bin/python scripts/sweep.py swaps [--count 50]
"""

import argparse
import logging
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import structlog

from patrold.cli.terminal import progress
from patrold.sim.virtual.deadlock_trials import Trial, trial
from patrold.site.builtin.generated import FAMILIES

BRISK = ["robot.max_speed=0.8", "robot.max_turn_rate=2.0"]


def play(kind: str, extra: list[str], number: int) -> Trial:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    name = "passing-bay" if kind == "swaps" else f"{list(FAMILIES)[number % len(FAMILIES)]}-{number}"
    return trial(name, [*BRISK, f"sim.seed={number}", "sim.duration=300", *extra])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("sites", "swaps"))
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    trials = []
    with ProcessPoolExecutor(args.jobs) as pool, progress("Simulating", args.count) as advance:
        for result in pool.map(partial(play, args.kind, args.set), range(args.first, args.first + args.count)):
            trials.append(result)
            advance(len(trials))
            if result.faults:
                print(f"{'; '.join(result.faults)}\n  {result.command}", flush=True)
    failed = sum(bool(result.faults) for result in trials)
    print(
        f"{len(trials)} runs, {failed} with faults, {sum(t.figures['interferences'] for t in trials)} interferences; "
        f"the longest wait for a visit was {max(t.figures['worst_idleness'] for t in trials):.0f} s, "
        f"and the longest errand {max(t.longest_without_arrival for t in trials):.0f} s"
    )
    if args.kind == "swaps":
        print(sum(min(r["waypoints_reached"] for r in t.figures["robots"].values()) for t in trials), "swaps")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
