"""Compare strategies on the same sites and seeds, and print the tables in docs/results.md.

Usage: .venv/bin/python scripts/compare.py [SUITE] [--strategies ...] [--seeds ...] [--intruder]
The suites `paper`, `plans` and `routes` need PATROLD_DATA to name the folder of public maps.

Besides a strategy's name, --strategies takes the styles `efficient` and `guard`; `random`, a random walk; `cc+smooth`
and `cc+way`, which are `cc` with a better `planner.baseline_motion`; `ghost`, the paper's rule with no bodies; and
`bound`, a lower bound.
"""

import argparse
import json
import os
import statistics
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from comparisons.intruder import mean_interval, success_rate
from comparisons.runs import TRACK_STEP, play
from comparisons.suites import GENERATED, SUITES, Case
from patrold.cli.terminal import progress
from patrold.runtime.toml import parse_override

Run = dict[str, Any]
Results = dict[str, list[Run]]
"""For one case, each contender's runs, by seed."""
_DEFAULT = ["bound", "efficient", "guard", "ghost", "tour", "sebs", "cc+way", "cc+smooth", "cc", "cwmc", "no-cc"]
_AGAINST_THE_INTRUDER = ["guard", "efficient", "cc", "sebs", "random"]
_ATTACK_TIMES = 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0
"""As multiples of the average time between the guard's visits to a node."""
_IDLENESS = "average_idleness", "worst_idleness"


def mean(runs: list[Run], key: str) -> float:
    return float(statistics.mean(run[key] for run in runs))


def patrol_cell(runs: list[Run]) -> str:
    idleness = "{:.1f} / {:.0f}".format(*(mean(runs, key) for key in _IDLENESS))
    return idleness + (f" / {mean(runs, 'interferences'):.0f}" if runs[0].get("interferences") is not None else "")


def route_cell(runs: list[Run]) -> str:
    reached = statistics.mean(sum(robot["waypoints_reached"] for robot in run["robots"].values()) for run in runs)
    stuck = sum(run["stuck"] > 0 for run in runs)
    return f"{reached:.1f} / {stuck} of {len(runs)} / {mean(runs, 'interferences'):.0f}"


def print_table(heading: list[str], rows: Iterable[Iterable[str]]) -> None:
    for cells in (heading, ["---"] * len(heading), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def ratios_to_the_ghost(results: list[Results], name: str) -> str:
    """The geometric means over the cases of a contender's average and worst idleness, each over the ghost's."""
    ratios = np.array([[mean(each[name], key) / mean(each["ghost"], key) for key in _IDLENESS] for each in results])
    average, worst = np.exp(np.log(np.maximum(ratios, 1e-3)).mean(axis=0))
    return f"{average:.2f} / {worst:.2f}, at most {ratios[:, 0].max():.2f}"


def attack_cell(results: list[Results], name: str, multiple: float, with_corridors: bool) -> str:
    rates = []
    for each in results:
        for guard, run in zip(each["guard"], each[name], strict=True):
            tracks, nodes, corridors, reach = run["watched"].values()
            time = multiple * mean_interval(guard["watched"]["tracks"], TRACK_STEP, nodes, reach)
            places = np.concatenate([nodes, corridors]) if with_corridors else nodes
            reaches = np.where(np.arange(len(places)) < len(nodes), reach, 2 * reach)
            rates.append(success_rate(tracks, TRACK_STEP, places, reaches, time))
    return f"{statistics.mean(rates):.0%}"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", nargs="?", choices=SUITES, default="built-in")
    parser.add_argument("--strategies", nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--intruder", action="store_true", help="also give the share of attacks that succeed")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--json", type=Path, help="also write every run's figures here")
    args = parser.parse_args()
    if args.suite not in GENERATED and "PATROLD_DATA" not in os.environ:
        parser.error(f"the suite {args.suite} needs PATROLD_DATA to name the folder of public maps")
    usual = ["cwmc", "cc", "cc+smooth", "planned"] if args.suite == "routes" else _DEFAULT
    args.strategies = args.strategies or (_AGAINST_THE_INTRUDER if args.intruder else usual)
    if args.intruder and "guard" not in args.strategies:
        parser.error("--intruder takes its attack times from the guard's patrol; add guard to --strategies")
    return args


def play_all(cases: list[Case], args: argparse.Namespace) -> list[Results]:
    extra, results = list(map(parse_override, args.set)), [Results() for _ in cases]
    with ProcessPoolExecutor(args.jobs) as pool:
        futures = [
            (k, name, pool.submit(play, cases[k], name, [("sim.seed", seed), *extra]))
            for k, name in product(range(len(cases)), args.strategies)
            for seed in (range(1, 6) if name == "ghost" else args.seeds)
        ]
        with progress("Simulating", len(futures)) as advance:
            for done, (k, name, future) in enumerate(futures, 1):
                results[k].setdefault(name, []).append(future.result())
                advance(done)
    return results


def main() -> None:
    args = parse_arguments()
    cases, names = SUITES[args.suite], args.strategies
    results, titles = play_all(cases, args), [f"`{name}`" for name in names]
    runs = [
        (case.name, name, run)
        for case, each in zip(cases, results, strict=True)
        for name in names
        for run in each[name]
    ]
    if args.json:
        args.json.write_text(json.dumps([[*keys, run | {"watched": None}] for *keys, run in runs]))

    cell = route_cell if args.suite == "routes" else patrol_cell
    rows = [
        [case.name, str(case.values["sim"]["robots"]), *(cell(each[name]) for name in names)]
        for case, each in zip(cases, results, strict=True)
    ]
    if "ghost" in names:
        rows.append(["Against the ghost", "", *(ratios_to_the_ghost(results, name) for name in names)])
    print_table(["Site", "Robots", *titles], rows)
    simulated = [run for *_, run in runs if "watched" in run]
    print(f"Collisions: {sum(run['collisions'] for run in simulated)}.", end=" ")
    print(f"Runs that left a node unvisited: {sum(bool(run['unvisited']) for run in simulated)} of {len(simulated)}.\n")

    attacked = [name for name in names if "watched" in results[0][name][0]]
    for targets in ("nodes", "nodes and corridors") if args.intruder else ():
        print_table(
            [f"Attack time, on {targets}", *(f"`{name}`" for name in attacked)],
            (
                [f"{multiple:g}", *(attack_cell(results, name, multiple, targets != "nodes") for name in attacked)]
                for multiple in _ATTACK_TIMES
            ),
        )


if __name__ == "__main__":
    main()
