"""Writes a run's summary.json and report.html. The recorder writes trace.csv during the run."""

import json
from pathlib import Path
from typing import Any

from mapping.files import atomic_text_file
from patrold import __version__
from patrold.analysis.report import render_report
from patrold.analysis.summary_text import counted
from patrold.sim.scenario.settings import Scenario
from patrold.sim.world.recorder import Recorder
from planners.strategies import strategy_of
from planners.strategies.guard import GuardPatrol

FORMAT = 1


def write_results(folder: Path, scenario: Scenario, recorder: Recorder, figures: dict[str, Any]) -> dict[str, Any]:
    summary = {"format": FORMAT, "patrold": __version__, "duration": round(recorder.duration, 1)}
    anywhere = scenario.model_copy(update={"site": scenario.site.resolved()})
    summary |= figures | {"settings": anywhere.model_dump(mode="json", exclude_none=True)}
    tracks = dict(zip(recorder.names, recorder.tracks.swapaxes(0, 1), strict=True))
    with atomic_text_file(folder / "summary.json") as file:
        file.write(json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
    with atomic_text_file(folder / "report.html") as file:
        file.write(render_report(*describe_run(scenario), recorder.site, recorder, tracks, summary))
    return summary


def describe_run(scenario: Scenario) -> tuple[str, str]:
    """Return the title and the subtitle of the run's report."""
    site, sim = scenario.site, scenario.sim
    mode = "route mode" if sim.routes else f"strategy {scenario.patrol.strategy}"
    mode += ", guard style" * (not sim.routes and strategy_of(scenario.patrol) is GuardPatrol)
    mode += ", field realism" * (sim.realism == "field")
    return site.map.name if site.map else site.builtin or "", f"{counted(sim.robots, 'robot')}, {mode}, seed {sim.seed}"
