"""The report of a run: one HTML file with no script, that loads nothing."""

import json
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

import numpy as np

from patrold.metrics import WINDOW
from patrold.report.charts import chart
from patrold.report.picture import site_figures
from patrold.sim.recorder import CHECK_EVERY, Recorder
from patrold.sim.world import STEP

_SAMPLES = 240


def render_report(recorder: Recorder, summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    site = settings["site"].get("builtin") or PurePath(settings["site"]["map"]).name
    mode = "route mode" if settings["sim"]["routes"] else f"strategy {settings['patrol']['strategy']}"
    return Template(files(__name__).joinpath("page.html").read_text(encoding="utf-8")).substitute(
        title=escape(site),
        subtitle=escape(
            f"{len(recorder.names)} robots, {mode}, {recorder.duration / 60:.1f} minutes, "
            f"seed {settings['sim']['seed']}. Idleness figures leave out the first {summary['warm_up']:.0f} s."
        ),
        tiles=_tiles(summary),
        warnings="".join(f'<p class="warning">{escape(reason)}</p>' for reason in recorder.site.unreachable.values()),
        site=site_figures(recorder.site, recorder.tracks, recorder.names),
        charts=_charts(recorder),
        nodes=_node_rows(recorder, summary),
        settings=escape(json.dumps(settings, indent=2, ensure_ascii=False)),
    )


def _tiles(summary: dict[str, Any]) -> str:
    nodes, missed = len(summary["nodes"]), len(summary["unvisited"])
    tiles = [
        ("average idleness", f"{summary['average_idleness']:.1f} s", False),
        ("worst idleness", f"{summary['worst_idleness']:.0f} s", False),
        ("nodes visited", f"{nodes - missed} of {nodes}", missed),
        ("interferences", summary["interferences"], False),
        ("collisions", summary["collisions"], summary["collisions"]),
        ("steps off the floor", summary["off_surface"], summary["off_surface"]),
    ]
    return "".join(f'<div class="tile{" bad" * bool(bad)}"><b>{value}</b>{name}</div>' for name, value, bad in tiles)


def _charts(recorder: Recorder) -> str:
    times = np.linspace(0, recorder.duration, _SAMPLES + 1)[1:]
    idleness = recorder.visits.figures(np.maximum(times - WINDOW, 0), times)
    checks = np.arange(len(recorder.interferences)) * CHECK_EVERY * STEP
    interferences = np.interp(times, checks, np.cumsum(recorder.interferences))
    return (
        chart("Average idleness and deviation, s", times, idleness.average.mean(0), idleness.deviation.mean(0))
        + chart("Maximum idleness, s", times, idleness.worst.max(0))
        + chart("Interferences so far", times, interferences)
    )


def _node_rows(recorder: Recorder, summary: dict[str, Any]) -> str:
    ranked = sorted(summary["nodes"].items(), key=lambda item: -item[1]["worst_idleness"])
    return "".join(
        f"<tr><td>{escape(name)}<td>{recorder.site.whole_graph.nodes[name].priority:g}"
        f"<td>{figures['average_idleness']:.1f}<td>{figures['worst_idleness']:.1f}"
        for name, figures in ranked
    )
