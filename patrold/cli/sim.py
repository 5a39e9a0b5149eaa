"""`patrolctl sim`: runs a simulated mission in virtual time, and writes its results."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from mapping import InputError
from mapping.files import atomic_text_file
from patrold.analysis.summary_text import describe
from patrold.cli.map_options import map_options
from patrold.cli.terminal import progress
from patrold.runtime.exits import FAILED, OK
from patrold.runtime.folders import make_folder
from patrold.runtime.logs import log_as_tool
from patrold.runtime.toml import load, parse_override
from patrold.sim.results.writing import write_results
from patrold.sim.scenario.lookup import find_scenario
from patrold.sim.scenario.settings import Scenario
from patrold.sim.virtual.mission import Mission
from patrold.site.loading import load_site

_FLAGS = {name: f"sim.{name}" for name in ("robots", "duration", "seed", "loss", "delay", "realism")}
_FLAGS["strategy"] = "patrol.strategy"


def run(args: Namespace) -> int:
    log_as_tool()
    scenario = _scenario(args)
    with progress("Analysing the site (the first run also compiles)"):
        mission = Mission(scenario, load_site(scenario, scenario.site))
    make_folder(args.out)
    with atomic_text_file(args.out / "trace.csv") as trace, progress("Patrolling", scenario.sim.duration) as advance:
        recorder = mission.run(trace, advance)
    return conclude(write_results(args.out, scenario, recorder, mission.figures(recorder)), args.out, args.json)


def conclude(summary: dict[str, Any], folder: Path, as_json: bool) -> int:
    """Print the outcome, and return the exit status.

    A run fails if a robot collided, left the floor, violated a zone or ran out of charge.
    """
    print(json.dumps(summary) if as_json else f"{describe(summary)}\nreport         {folder / 'report.html'}")
    return FAILED if any(summary[key] for key in ("collisions", "off_surface", "stranded", "zone_violations")) else OK


def overrides(args: Namespace) -> list[tuple[str, Any]]:
    """Return the settings overridden by `--set` or by a dedicated flag, such as `--robots`."""
    given = dict(map(parse_override, args.set))
    for flag, key in _FLAGS.items():
        value = getattr(args, flag, None)
        if value is not None and given.setdefault(key, value) != value:
            raise InputError(f"--{flag} {value} contradicts --set {key}={given[key]}; give one of them")
    return list(given.items())


def _scenario(args: Namespace) -> Scenario:
    if args.scenario and not args.map and not args.graph:
        return find_scenario(args.scenario, overrides(args))
    if args.map and args.graph and not args.scenario:
        return load(
            Scenario,
            {"site": {"map": args.map, "graph": args.graph, **map_options(args).given}},
            overrides(args),
        )
    raise InputError("give either --scenario (try `ring`), or both --map and --graph")
