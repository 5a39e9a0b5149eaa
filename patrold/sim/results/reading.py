"""Reads a simulated run back from its results folder."""

import json
import warnings
from bisect import bisect_left
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from mapping.files import InputError, read_text
from mapping.kernels import Floats
from patrold.analysis.run_record import RunRecord, VisitRecord
from patrold.runtime.toml import load
from patrold.sim.results.writing import FORMAT, describe_run
from patrold.sim.scenario.settings import Scenario, robot_names
from patrold.sim.world.kinematics import STEP
from patrold.sim.world.recorder import Recorder
from patrold.site.loading import load_site
from planners.graph.files import parse_native


def read_simulation(folder: Path) -> RunRecord:
    """Load a run from its folder, and recompute its visits from the trace.

    The site's map and graph files must still be at the paths that they had during the run.
    """
    summary = _read_summary(file := folder / "summary.json")
    scenario = load(Scenario, json.loads(json.dumps(summary["settings"])), (), file)
    scenario = scenario.model_copy(update={"site": type(scenario.site)(**summary["settings"]["site"])})
    names, site = robot_names(scenario.sim.robots), load_site(scenario, scenario.site, quiet=True)
    poses = _read_trace(folder / "trace.csv", len(names))
    edits = [(edit["at"], parse_native(json.dumps(edit["graph"]), folder)) for edit in summary.get("edits", ())]
    bodies = {name: scenario.settings_of(name).robot for name in names}
    recorder, stays = Recorder(site, scenario.robot, names, None, bodies), _Stays()
    recorder.on_visit, due = stays.add, {round(at / STEP) + 1: graph for at, graph in edits}
    for step, row in enumerate(poses):
        if step in due:
            recorder.switch_site(site.with_graph(due[step]))
        recorder.record(row)
    recorder.flush()
    for acted in summary.get("actions", ()):
        stays.attach(acted)
    times = np.arange(len(poses)) * STEP
    tracks = {
        name: np.column_stack([times, poses[:, k, :3], np.unwrap(poses[:, k, 3])]) for k, name in enumerate(names)
    }
    graphs, radii = [(0.0, site.whole_graph), *edits], {name: body.radius for name, body in bodies.items()}
    return RunRecord(
        *describe_run(scenario),
        started_at=None,
        site=recorder.site,
        graphs=graphs,
        radii=radii,
        tracks=tracks,
        visits=stays.in_order(),
        statistics=recorder,
        summary={"edges": recorder.edge_walks.figures(recorder.duration)} | summary,
    )


class _Stays:
    """Collects the visits to each node, and joins the parts in which the recorder reports a long one."""

    def __init__(self) -> None:
        self._at: dict[str, list[VisitRecord]] = defaultdict(list)

    def add(self, node: str, robot: str, arrival: float, departure: float) -> None:
        stays = self._at[node]
        if stays and arrival - stays[-1].until < 1.5 * STEP:
            stays[-1] = stays[-1]._replace(until=departure)
        else:
            stays.append(VisitRecord(arrival, departure, node, robot))

    def attach(self, acted: dict[str, Any]) -> None:
        """Attach the result of a checkpoint action to the visit during which it ran.

        A long visit may have several results. Each result after the first gets a record of its own, as does a result
        that matches no visit.
        """
        stays, result = self._at[acted["node"]], {key: acted[key] for key in ("action", "ok", "result")}
        k = bisect_left(stays, acted["at"] + 1, key=lambda stay: stay.at) - 1
        if k >= 0 and stays[k].action is None and stays[k].until > acted["at"] - 1:
            stays[k] = stays[k]._replace(**result)
        else:
            stays.insert(k + 1, VisitRecord(acted["at"], acted["at"], acted["node"], acted["robot"], **result))

    def in_order(self) -> list[VisitRecord]:
        return sorted((stay for stays in self._at.values() for stay in stays), key=lambda stay: stay[:3])


def _read_summary(file: Path) -> dict[str, Any]:
    try:
        summary: dict[str, Any] = json.loads(read_text(file))
        if summary["format"] == FORMAT and {"site", "sim"} <= summary["settings"].keys() and "nodes" in summary:
            return summary
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{file}: not the summary of a simulation, or from a newer patrold")


def _read_trace(file: Path, robots: int) -> Floats:
    try:
        with warnings.catch_warnings(action="error"):
            poses = np.loadtxt(file, delimiter=",", skiprows=1, usecols=(2, 3, 4, 5), encoding="utf-8", ndmin=2)
        if np.isfinite(poses).all():
            return poses.reshape(-1, robots, 4)
    except (OSError, ValueError, UserWarning):
        pass
    raise InputError(f"{file}: missing, cut short or changed; run the simulation again")
