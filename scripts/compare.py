"""Compare strategies on the same sites and seeds, and print the table in docs/results.md.

Usage: .venv/bin/python scripts/compare.py [SUITE] [--strategies ...] [--seeds ...]
The suites `paper` and `plans` need PATROLD_DATA to name the folder of public maps.
"""

import argparse
import json
import logging
import os
import statistics
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import structlog

from patrold.cli.terminal import progress
from patrold.runtime.toml import load, parse_override
from patrold.sim.scenario.settings import Scenario
from patrold.sim.virtual.mission import Mission
from patrold.site.builtin.layouts import LAYOUTS
from patrold.site.loading import load_site
from planners.strategies import BUILT_IN

DATA = Path(os.environ.get("PATROLD_DATA", "."))
SMALL_AND_FAST = {"max_speed": 1.0, "max_turn_rate": 2.0, "radius": 0.25, "safety_distance": 0.8}


@dataclass(frozen=True)
class Case:
    name: str
    values: dict[str, Any]


def paper_case(name: str, stem: str, robots: int, **sim: Any) -> Case:
    site = {"map": DATA / f"paper/vrep_{stem}.bt", "graph": DATA / f"paper/vrep_{stem}.graph"}
    return Case(name, {"site": site, "sim": {"robots": robots, "duration": 1800} | sim})


def plan_case(stem: str, robots: int) -> Case:
    site = {"map": DATA / f"plans/{stem}.yaml", "graph": DATA / f"plans/{stem}.graph"}
    return Case(stem, {"site": site, "robot": SMALL_AND_FAST, "sim": {"robots": robots, "duration": 600}})


SUITES = {
    "built-in": [
        Case(name, {"site": {"builtin": name}, "sim": {"robots": layout().robots, "duration": 1800}})
        for name, layout in LAYOUTS.items()
        if not layout().routes
    ],
    "paper": [
        paper_case("three-ways", "3ways", 3),
        paper_case("multi-floor ramp", "3D_ramps", 4),
        paper_case("two-floor ring", "3D_ring", 4),
        paper_case("small crossroad", "crossroad3", 3),
        paper_case("small crossroad", "crossroad3", 4),
        paper_case("crossroad", "crossroad4", 4),
        paper_case("fork", "fork4", 4),
        paper_case("corridor", "long_corridor4", 4),
        paper_case("ring", "ring_tails", 4),
    ],
    "plans": [
        plan_case(stem, robots)
        for stem, robots in [("grid", 4), ("grid", 8), ("cumberland", 6), ("example", 8)]
        + [("broughton", robots) for robots in (12, 32)]
    ],
    "routes": [paper_case("three-ways", "3ways", 3, duration=600, routes=[["0", "5"], ["1", "3"], ["2", "4"]])],
}


def play(case: Case, overrides: list[tuple[str, Any]]) -> dict[str, Any]:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    scenario = load(Scenario, case.values, overrides)
    mission = Mission(scenario, load_site(scenario, scenario.site))
    recorder = mission.run()
    last_two_minutes = recorder.tracks[-240:]
    roamed = abs(last_two_minutes - last_two_minutes[0]).max(axis=(0, 2))
    return mission.figures(recorder) | {"stuck": int((roamed < 0.5).sum())}


def patrol_cell(runs: list[dict[str, Any]]) -> str:
    average, worst, interferences = (
        statistics.mean(run[key] for run in runs) for key in ("average_idleness", "worst_idleness", "interferences")
    )
    return f"{average:.1f} / {worst:.0f} / {interferences:.0f}"


def route_cell(runs: list[dict[str, Any]]) -> str:
    reached = statistics.mean(sum(robot["waypoints_reached"] for robot in run["robots"].values()) for run in runs)
    interferences = statistics.mean(run["interferences"] for run in runs)
    return f"{reached:.1f} / {sum(run['stuck'] > 0 for run in runs)} of {len(runs)} / {interferences:.0f}"


def row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", nargs="?", choices=SUITES, default="built-in")
    parser.add_argument("--strategies", nargs="+", default=list(BUILT_IN))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--json", type=Path, help="also write every run's figures here")
    args = parser.parse_args()
    if args.suite != "built-in" and "PATROLD_DATA" not in os.environ:
        parser.error(f"the suite {args.suite} needs PATROLD_DATA to name the folder of public maps")

    cases, extra = SUITES[args.suite], list(map(parse_override, args.set))
    with ProcessPoolExecutor(args.jobs) as pool:
        futures = {
            (k, strategy, seed): pool.submit(play, case, [("patrol.strategy", strategy), ("sim.seed", seed), *extra])
            for k, case in enumerate(cases)
            for strategy in args.strategies
            for seed in args.seeds
        }
        with progress("Simulating", len(futures)) as advance:
            for done, future in enumerate(futures.values(), 1):
                future.result()
                advance(done)
    runs = {key: future.result() for key, future in futures.items()}
    if args.json:
        args.json.write_text(json.dumps([[cases[k].name, *rest, run] for (k, *rest), run in runs.items()]))

    cell = route_cell if args.suite == "routes" else patrol_cell
    print(row(["Site", "Robots", *(f"`{name}`" for name in args.strategies)]))
    print(row(["---"] * (2 + len(args.strategies))))
    for k, case in enumerate(cases):
        cells = (cell([runs[k, strategy, seed] for seed in args.seeds]) for strategy in args.strategies)
        print(row([case.name, str(case.values["sim"]["robots"]), *cells]))
    print(f"\nCollisions: {sum(run['collisions'] for run in runs.values())}.", end=" ")
    print(f"Runs that left a node unvisited: {sum(bool(run['unvisited']) for run in runs.values())} of {len(runs)}.")


if __name__ == "__main__":
    main()
