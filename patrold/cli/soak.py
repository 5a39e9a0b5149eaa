"""`patrolctl soak`: runs many patrols with seeded faults, and checks that the team recovers from them."""

import json
import multiprocessing
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial

from mapping import InputError
from patrold.cli.map_options import as_flags, map_options
from patrold.cli.sim import overrides
from patrold.cli.terminal import progress
from patrold.onboard.warm_up import warm_up
from patrold.runtime.exits import FAILED, OK, treat_termination_as_interrupt
from patrold.runtime.folders import make_folder
from patrold.runtime.logs import log_as_tool
from patrold.sim.soak.verdicts import Job, Verdict, explain_failure, soak, write_verdicts

_SEEDS = 20
_REPLAYED = ("scenario", "map", "graph", "robots", "duration", "strategy", "realism", "recovery", "real", "netns")


def run(args: Namespace) -> int:
    log_as_tool()
    job, first = _job(args), 1 if args.seed is None else args.seed
    seeds = range(first, first + (args.seeds or (1 if args.real or args.seed is not None else _SEEDS)))
    with progress("Analysing the site (the first run also compiles)"):
        warm_up(job.prepare(first)[0].scenario.patrol.strategy, footprint=True)
    make_folder(args.out)
    treat_termination_as_interrupt()
    verdicts: list[Verdict] = []
    try:
        with progress("Soaking", len(seeds)) as advance:
            for verdict in _verdicts(job, seeds, args.jobs or len(os.sched_getaffinity(0)), advance):
                verdicts.append(verdict)
                if verdict.violations:
                    print(explain_failure(verdict), file=sys.stderr, flush=True)
    finally:  # keep the results so far, even after an interruption
        summary = write_verdicts(sorted(verdicts, key=lambda verdict: verdict.seed), args.out)
    hours = sum(verdict.duration for verdict in verdicts) / 3600
    text = f"{summary['passed']} of {len(verdicts)} runs passed, {hours:.1f} hours in all: {args.out / 'soak.json'}"
    print(json.dumps(summary) if args.json else text)
    return FAILED if summary["failed"] else OK


def _verdicts(job: Job, seeds: range, jobs: int, advance: Callable[[float], None]) -> Iterator[Verdict]:
    if job.real or min(jobs, len(seeds)) == 1:
        for done, seed in enumerate(seeds):
            yield soak(job, seed, lambda share, done=done: advance(done + share))  # type: ignore[misc]
        return
    spawner = multiprocessing.get_context("spawn")
    with spawner.Pool(min(jobs, len(seeds)), signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        for done, verdict in enumerate(pool.imap_unordered(partial(soak, job), seeds), 1):
            advance(done)
            yield verdict


def _job(args: Namespace) -> Job:
    if bool(args.map) != bool(args.graph) or (args.map and args.scenario):
        raise InputError("give --scenario, or both --map and --graph, or neither")
    if args.netns and not args.real:
        raise InputError("--netns is for real daemons; give --real too")
    if args.netns and os.geteuid():
        raise InputError("--netns needs root; without it, real daemons run on loopback")
    keys = tuple(item for item in overrides(args) if item[0] != "sim.seed")
    words = [f"--{flag}={value}" for flag in _REPLAYED if (value := getattr(args, flag)) is not None]
    words += as_flags(map_options(args))
    words += [*["--as-written"] * args.as_written, *(f"--set={text}" for text in args.set)]
    site = {"map": args.map, "graph": args.graph, **map_options(args).given} if args.map else None
    return Job(
        out=args.out,
        scenario=args.scenario,
        site=site,
        overrides=keys,
        as_written=args.as_written,
        recovery=args.recovery,
        real=args.real,
        netns=args.netns,
        words=tuple(words),
    )
