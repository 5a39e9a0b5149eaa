"""What a run leaves in its folder: trace.csv, summary.json and report.html."""

import json
from pathlib import Path
from typing import Any

from mapping import InputError
from mapping.files import replacing
from patrold import __version__
from patrold.report import render_report
from patrold.sim.recorder import Recorder
from patrold.sim.settings import Scenario

FORMAT = 1
_MISHAPS = {
    "off_surface": "off the floor",
    "stranded": "stranded",
    "zone_violations": "zones broken",
    "missed_deadlines": "late visits",
}


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder ({error.strerror}); give another --out") from None


def write_results(folder: Path, scenario: Scenario, recorder: Recorder, figures: dict[str, Any]) -> dict[str, Any]:
    summary = {"format": FORMAT, "patrold": __version__, "duration": round(recorder.duration, 1)}
    anywhere = scenario.model_copy(update={"site": scenario.site.resolved()})
    summary |= figures | {"settings": anywhere.model_dump(mode="json", exclude_none=True)}
    tracks = dict(zip(recorder.names, recorder.tracks.swapaxes(0, 1), strict=True))
    with replacing(folder / "summary.json") as file:
        file.write(json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
    with replacing(folder / "report.html") as file:
        file.write(render_report(*describe_run(scenario), recorder.site, recorder, tracks, summary))
    return summary


def describe_run(scenario: Scenario) -> tuple[str, str]:
    """A title and a subtitle."""
    site, sim = scenario.site, scenario.sim
    mode = "route mode" if sim.routes else f"strategy {scenario.patrol.strategy}"
    mode += ", field realism" * (sim.realism == "field")
    return site.map.name if site.map else site.builtin or "", f"{sim.robots} robots, {mode}, seed {sim.seed}"


def describe(summary: dict[str, Any]) -> str:
    nodes, unvisited = len(summary["nodes"]), summary["unvisited"]
    missed = f" (not after the warm-up: {', '.join(unvisited[:8])}{', ...' * (len(unvisited) > 8)})" * bool(unvisited)
    lines = {
        "idleness": f"{summary['average_idleness']:.1f} s on average, {summary['worst_idleness']:.1f} s at worst",
        "nodes visited": f"{nodes - len(unvisited)} of {nodes}{missed}",
        "interferences": summary["interferences"],
        "collisions": summary["collisions"],
    }
    lines |= {name: summary[key] for key, name in _MISHAPS.items() if summary.get(key)}
    if touched := [f"{what} for {steps} steps" for what, steps in summary.get("contacts", {}).items() if steps]:
        lines["touched"] = ", ".join(touched)
    if (share := summary.get("localized_share")) is not None:
        lines["pose error"] = f"{summary['pose_error_p99']} m (p99); localized {share:.0%} of the time"
    return "\n".join(f"{name:14} {value}" for name, value in lines.items())
