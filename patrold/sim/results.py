"""What a run leaves in its folder: trace.csv, summary.json and report.html."""

import json
from pathlib import Path
from typing import Any

from mapping import InputError
from mapping.files import replacing
from patrold import __version__
from patrold.config import Scenario
from patrold.report import render_report
from patrold.sim.recorder import Recorder

FORMAT = 1


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder ({error.strerror}); give another --out") from None


def write_results(folder: Path, scenario: Scenario, recorder: Recorder, figures: dict[str, Any]) -> dict[str, Any]:
    summary = {"format": FORMAT, "patrold": __version__, "duration": round(recorder.duration, 1)}
    summary |= figures | {"settings": scenario.model_dump(mode="json", exclude_none=True)}
    with replacing(folder / "summary.json") as file:
        file.write(json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
    with replacing(folder / "report.html") as file:
        file.write(render_report(recorder, summary))
    return summary


def describe(summary: dict[str, Any]) -> str:
    nodes, unvisited = len(summary["nodes"]), summary["unvisited"]
    missed = f" (not after the warm-up: {', '.join(unvisited[:8])}{', ...' * (len(unvisited) > 8)})" * bool(unvisited)
    return (
        f"idleness       {summary['average_idleness']:.1f} s on average, {summary['worst_idleness']:.1f} s at worst\n"
        f"nodes visited  {nodes - len(unvisited)} of {nodes}{missed}\n"
        f"interferences  {summary['interferences']}\n"
        f"collisions     {summary['collisions']}"
    ) + (
        f"\npose error     {summary['pose_error_p99']} m (p99); localized {summary['localized_share']:.0%} of the time"
        if "localized_share" in summary
        else ""
    )
