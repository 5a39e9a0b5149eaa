"""The report of a run: one self-contained HTML file, with no scripts.

This module assembles the page from `charts` and `track_picture`. `floor_picture` draws the PNGs of `patrolctl map view`
and `patrolctl graph view`.
"""

import json
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from mapping.kernels import Floats
from patrold.analysis.report.charts import chart
from patrold.analysis.report.track_picture import site_figures
from patrold.analysis.statistics import RunStatistics
from patrold.analysis.summary_text import edges_walked
from planners.site import Site

_SAMPLES = 240
_MOST_ROWS = 100
_TILES = {
    "interferences": "interferences",
    "collisions": "collisions",
    "off_surface": "steps off the floor",
    "missed_deadlines": "missed deadlines",
    "zone_violations": "zone violations",
    "stranded": "robots stranded",
}


def render_report(
    title: str,
    subtitle: str,
    site: Site,
    statistics: RunStatistics,
    tracks: Mapping[str, Floats],
    summary: dict[str, Any],
) -> str:
    """Return the report's HTML. `tracks` holds each robot's most recent positions, which are drawn on the site."""
    warnings = list(site.unreachable.values())
    if deaf := statistics.listening.deaf:
        lost = sum(end - start for start, end in deaf)
        warnings.append(f"The monitor was not listening for {_clock(lost)}, shaded below. That counts as no idleness.")
    return Template(files(__name__).joinpath("page.html").read_text(encoding="utf-8")).substitute(
        title=escape(title),
        subtitle=escape(
            f"{subtitle}. It lasted {_clock(statistics.duration)}; idleness figures leave out the first "
            f"{summary['warm_up']:.0f} s."
        ),
        tiles=_tiles(site, summary),
        warnings="".join(f'<p class="warning">{escape(warning)}</p>' for warning in warnings),
        site=site_figures(site, tracks, [edge["ends"] for edge in summary["edges"] if not edge["walks"]]),
        charts=_charts(statistics),
        tables=_nodes(statistics, summary)
        + _edges(site, summary)
        + _batteries(summary)
        + _alerts(summary)
        + _actions(summary),
        settings=escape(json.dumps(summary["settings"], indent=2, ensure_ascii=False)),
    )


def _clock(seconds: float) -> str:
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60 // 1:02.0f}"


def _tiles(site: Site, summary: dict[str, Any]) -> str:
    nodes, missed, rules = len(summary["nodes"]), len(summary["unvisited"]), site.graph.rules
    applies = {
        "missed_deadlines": site.has_deadlines or rules.edge_deadlines,
        "zone_violations": rules.zones,
        "stranded": rules.docks,
    }
    tiles = [
        ("average idleness", f"{summary['average_idleness']:.1f} s", False),
        ("worst idleness", f"{summary['worst_idleness']:.0f} s", False),
        ("nodes visited", f"{nodes - missed} of {nodes}", missed),
        ("edges walked", edges_walked(summary), False),
    ] + [
        (name, summary[key], summary[key] and key != "interferences")
        for key, name in _TILES.items()
        if key in summary and (summary[key] or applies.get(key, True))
    ]
    return "".join(
        f'<div class="tile{" bad" * bool(bad)}"><b>{escape(str(value))}</b>{name}</div>' for name, value, bad in tiles
    )


def _charts(statistics: RunStatistics) -> str:
    times, deaf = np.linspace(0, max(statistics.duration, 1), _SAMPLES + 1)[1:], statistics.listening.deaf
    average, deviation, worst = statistics.series(times)
    seconds = sorted(statistics.interferences)
    so_far = np.cumsum([0, *map(statistics.interferences.__getitem__, seconds)])[np.searchsorted(seconds, times)]
    return (
        chart("Average idleness and deviation, s", times, average, deviation, deaf)
        + chart("Maximum idleness, s", times, worst, None, deaf)
        + chart("Interferences so far", times, so_far.astype(float), None, deaf)
    )


def _table(title: str, heading: Iterable[str], rows: list[list[Any]], kind: str = "") -> str:
    def cells(tag: str, row: Iterable[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}" for cell in row)

    body = cells("th", heading) + "".join(cells("td", row) for row in rows)
    return f'<h2>{title}</h2><table class="{kind}">{body}</table>' if rows else ""


def _nodes(statistics: RunStatistics, summary: dict[str, Any]) -> str:
    heading, rows = ["Node", "Priority", "Average idleness, s", "Worst idleness, s"], []
    has_deadlines = any(node.every_minutes for node in statistics.nodes.values())
    for name, figures in sorted(summary["nodes"].items(), key=lambda item: -item[1]["worst_idleness"]):
        node = statistics.nodes[name]
        row = [name, f"{node.priority:g}", f"{figures['average_idleness']:.1f}", f"{figures['worst_idleness']:.1f}"]
        deadline = [f"{node.every_minutes:g}" if node.every_minutes else "", figures.get("missed_deadlines", "")]
        rows.append(row + deadline * has_deadlines)
    return _table("Nodes, the most neglected first", heading + ["Deadline, min", "Missed"] * has_deadlines, rows)


def _edges(site: Site, summary: dict[str, Any]) -> str:
    heading, rows, graph = ["Edge", "Times walked", "Longest wait, s"], [], site.whole_graph
    for edge in sorted(summary["edges"], key=lambda edge: (edge["walks"], -edge["longest_gap"])):
        row, minutes = (
            [" to ".join(edge["ends"]), edge["walks"], f"{edge['longest_gap']:.0f}"],
            graph.edge_deadline(*edge["ends"]) / 60,
        )
        deadline = [f"{minutes:g}", edge["missed_deadlines"]] if "missed_deadlines" in edge else ["", ""]
        rows.append(row + deadline * bool(graph.rules.edge_deadlines))
    return _table(
        "Edges, the least walked first", heading + ["Deadline, min", "Missed"] * bool(graph.rules.edge_deadlines), rows
    )


def _batteries(summary: dict[str, Any]) -> str:
    rows = [
        [name, f"{robot['lowest_charge']:.0%}"]
        + ([robot["charges"], _clock(robot["seconds_docked"])] if "charges" in robot else [])
        for name, robot in summary.get("robots", {}).items()
        if "lowest_charge" in robot
    ]
    return _table("Batteries", ["Robot", "Lowest charge", "Charges", "Time on a dock"][: len(rows and rows[0])], rows)


def _alerts(summary: dict[str, Any]) -> str:
    rows = [
        [
            _clock(a["raised_at"]),
            "still active" if a["cleared_at"] is None else _clock(a["cleared_at"]),
            a["subject"],
            a["text"],
            a["cause"],
        ]
        for a in summary.get("alerts", [])[::-1][:_MOST_ROWS]
    ]
    return _table("Alerts, the latest first", ("Raised", "Cleared", "About", "Trouble", "Cause"), rows, "words")


def _actions(summary: dict[str, Any]) -> str:
    rows = [
        [_clock(a["at"]), a["node"], a["robot"], a["action"], a["result"] if a["ok"] else f"failed: {a['result']}"]
        for a in summary.get("actions", [])[::-1][: _MOST_ROWS // 5]
    ]
    return _table("The latest checkpoint actions", ("Time", "Node", "Robot", "Action", "Result"), rows, "words")
