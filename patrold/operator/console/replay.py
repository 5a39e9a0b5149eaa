"""Replays a recorded or simulated run: it gives the robots' poses and the nodes' idleness at any time."""

import math
from bisect import bisect_right
from collections import defaultdict
from typing import Any

import numpy as np

from patrold.analysis.interpolation import positions_at
from patrold.analysis.run_record import RunRecord
from patrold.operator.console.scene_data import SiteView

_TAIL = np.linspace(0, -20, 41)
"""The time offsets at which a robot's trail is sampled, s. The trail covers the last 20 s."""
_PLOT_POINTS = 240


class Replay:
    def __init__(self, run: RunRecord) -> None:
        self._run = run
        self.picture = SiteView.of_site(run.site)
        earlier = (SiteView.of_site(run.site.with_graph(graph)).graph for _, graph in run.graphs[:-1])
        times = np.linspace(0, max(run.statistics.duration, 1), _PLOT_POINTS + 1)[1:]
        average, _, worst = run.statistics.series(times)
        self.about = {
            "title": run.title,
            "subtitle": run.subtitle,
            "robots": list(run.tracks),
            "duration": run.statistics.duration,
            "graphs": list(zip((at for at, _ in run.graphs), earlier, strict=False)),
            "last_edit": run.graphs[-1][0],
            "series": [
                [None if math.isnan(v) else round(v, 1) for v in row] for row in zip(times, average, worst, strict=True)
            ],
            "figures": {key: value for key, value in run.summary.items() if isinstance(value, int | float)},
            "alerts": run.summary.get("alerts", []),
        }
        self._stays: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for at, graph in reversed(run.graphs):
            self._stays |= {name: [(at, at)] for name in graph.nodes}
        for stay in run.visits:
            self._stays[stay.node].append((stay.at, stay.until))

    def frame(self, at: float) -> dict[str, Any]:
        robots = {}
        for name, track in self._run.tracks.items():
            first, last = np.searchsorted(track[:, 0], (at + _TAIL[-1] - 5, at + 5))
            poses = positions_at(track[max(0, first - 1) : last + 1], at + _TAIL).round(2)
            if np.isfinite(poses[0, 0]):
                tail = poses[np.isfinite(poses[:, 0]), :3].tolist()
                robots[name] = {"pose": poses[0].tolist(), "path": tail, "radius": self._run.radii[name]}
        ages = {
            node: int(max(0.0, at - stays[k - 1][1]))
            for node, stays in self._stays.items()
            if (k := bisect_right(stays, (at, math.inf)))
        }
        is_deaf = any(start < at < end for start, end in self._run.statistics.listening.deaf)
        return {"at": at, "robots": robots, "ages": {} if is_deaf else ages, "deaf": is_deaf}
