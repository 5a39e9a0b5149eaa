"""Reads recorded missions back from the core's store."""

import heapq
import json
import math
import tempfile
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mapping import InputError
from mapping.kernels import Floats
from patrold import __version__
from patrold.analysis.edge_walks import EdgeWalks, with_edges
from patrold.analysis.run_record import RunRecord, VisitRecord
from patrold.analysis.statistics import RunStatistics
from patrold.analysis.summary_text import counted
from patrold.operator.core.database import Database
from patrold.operator.core.monitor import MissionRow
from patrold.site.bundle import unpack
from patrold.site.loading import load_site
from patrold.site.settings import Settings
from planners import PatrolGraph
from planners.graph.files import parse_native

_ALERT_FIELDS = "kind", "subject", "text", "cause", "raised_at", "cleared_at"
_ALERTS = "SELECT kind, subject, text, cause, at, cleared_at, mission FROM alerts"
_MOST_POSES = 3_000_000
"""The most poses read for one mission, over all robots. Of a longer mission, only the latest are read."""


def open_mission(database: Database) -> tuple[MissionRow, float] | None:
    """Return the mission that has not ended, if any, and the last time at which one of its robots was heard."""
    row = database.select("SELECT * FROM missions WHERE ended_at IS NULL ORDER BY id DESC").fetchone()
    if row is None:
        return None
    (heard_at,) = database.select("SELECT max(at) FROM listening WHERE mission = ?", row[0]).fetchone()
    return MissionRow(*row), heard_at or row[1]


def read_statistics(
    database: Database, mission: MissionRow, since: float = 0.0
) -> tuple[RunStatistics, list[tuple[float, PatrolGraph]]]:
    """Rebuild the mission's statistics, and return them together with each version of its graph.

    The time before `since` is treated as if the monitor had not been listening.
    """
    number, start = mission.id, mission.started_at
    texts = database.select("SELECT at, graph FROM graphs WHERE mission = ? ORDER BY at", number)
    graphs = [(at - start, parse_native(text, Path())) for at, text in texts]
    statistics = RunStatistics(graphs[0][1])
    spells = database.select(
        "SELECT since, at FROM listening WHERE mission = ? AND at > ? ORDER BY since", number, since
    )
    for began, ended in spells:
        if (began := max(began, since) - start) > statistics.duration:
            statistics.listening.miss(statistics.duration, began)
        statistics.duration = ended - start
    query = "SELECT at - ?1, until - ?1, node FROM visits WHERE mission = ?2 AND until > ?3 ORDER BY at"
    for at, *what in heapq.merge(graphs[1:], database.select(query, start, number, since), key=lambda event: event[0]):
        if isinstance(what[0], PatrolGraph):
            statistics.edit(what[0], at)
        else:
            statistics.visit(str(what[1]), at, what[0])
    counts = database.select("SELECT at, count FROM interferences WHERE mission = ? AND at > ?", number, since)
    statistics.interferences = {round(at - start): count for at, count in counts}
    statistics.collisions, statistics.closest = (
        mission.collisions,
        math.inf if mission.closest is None else mission.closest,
    )
    return statistics, graphs


def read_mission(database: Database, number: int | None) -> RunRecord:
    """Read the full record of the mission with this number, or of the latest if it is `None`."""
    row = database.select("SELECT * FROM missions WHERE id = coalesce(?, id) ORDER BY id DESC", number).fetchone()
    if row is None:
        which = "no mission" if number is None else f"no mission {number}"
        raise InputError(f"{database.path}: it has {which}; `patrolctl store list` shows what it has")
    mission = MissionRow(*row)
    number, start, settings = mission.id, mission.started_at, Settings.model_validate_json(mission.settings)
    statistics, graphs = read_statistics(database, mission)
    if mission.ended_at and mission.ended_at - start > statistics.duration + 3:
        statistics.listening.miss(statistics.duration, mission.ended_at - start)
        statistics.duration = mission.ended_at - start
    if not database.holds(mission.site):
        raise InputError(f"{database.path}: the site of mission {number} was never stored, as the disk was full")
    with tempfile.TemporaryDirectory() as folder:
        database.load(mission.site, bundle := Path(folder, "bundle"))
        site = load_site(settings, unpack(bundle, Path(folder)), quiet=True).with_graph(graphs[-1][1])
    query = (
        "SELECT at - ?1, until - ?1, node, robot, hearsay, action, ok, result FROM visits "
        "WHERE mission = ?2 ORDER BY at"
    )
    visits = [VisitRecord(*row) for row in database.select(query, start, number)]
    robots = database.select(
        "SELECT name, radius, lowest_charge FROM robots WHERE mission = ? ORDER BY name", number
    ).fetchall()
    tracks = {name: track for name, _, _ in robots if len(track := _track(database, mission, name, len(robots)))}
    walks, listening = EdgeWalks(site), statistics.listening
    for visit in visits:
        walks.visit(visit.robot, visit.node, listening.heard(visit.at))
    summary = {"format": 1, "patrold": __version__, "mission": number, "started_at": start}
    summary |= {
        "duration": round(statistics.duration, 1),
        **with_edges(statistics.figures(), walks, listening.heard(statistics.duration)),
        "unreachable": list(site.unreachable),
    }
    summary |= {"not_listening": np.round(statistics.listening.deaf, 1).tolist(), "alerts": _alerts(database, mission)}
    summary |= {
        "actions": [
            {
                "at": round(s.at, 1),
                "robot": s.robot,
                "node": s.node,
                "action": s.action,
                "ok": bool(s.ok),
                "result": s.result,
            }
            for s in visits
            if s.action
        ][-1000:],
        "robots": {name: {} if lowest is None else {"lowest_charge": lowest} for name, _, lowest in robots},
        "settings": json.loads(mission.settings),
    }
    began = datetime.fromtimestamp(start).astimezone().strftime("%Y-%m-%d %H:%M %Z")
    ending = "" if mission.ended_at else ", not ended"
    subtitle = f"{counted(len(robots), 'robot')}, from {began}{ending}, as the monitor heard it"
    messages = "SELECT at - ?, key, payload FROM messages WHERE mission = ? ORDER BY rowid"
    radii = {name: radius for name, radius, _ in robots}
    return RunRecord(
        title=f"mission {number}",
        subtitle=subtitle,
        started_at=start,
        site=site,
        graphs=graphs,
        radii=radii,
        tracks=tracks,
        visits=visits,
        statistics=statistics,
        summary=summary,
        messages=lambda: database.select(messages, start, number),
    )


def _track(database: Database, mission: MissionRow, robot: str, robots: int) -> Floats:
    query = (
        "SELECT at - ?, x, y, z, coalesce(yaw, 0) FROM poses "
        "WHERE mission = ? AND robot = ? ORDER BY rowid DESC LIMIT ?"
    )
    rows = database.select(query, mission.started_at, mission.id, robot, _MOST_POSES // robots)
    track = np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, 5)[::-1].copy()
    track[:, 4] = np.unwrap(track[:, 4])
    return track


def _alerts(database: Database, mission: MissionRow) -> list[dict[str, Any]]:
    start = mission.started_at
    rows = database.select(f"{_ALERTS} WHERE mission = ? ORDER BY at DESC LIMIT 1000", mission.id).fetchall()
    return [
        dict(zip(_ALERT_FIELDS, (*words, round(at - start, 1), over and round(over - start, 1)), strict=True))
        for *words, at, over, _ in reversed(rows)
    ]
