"""The patrol monitor, which turns one mission's coordination messages into database rows and live statistics.

This module does no I/O. Times are passed in on the core's wall clock, and the statistics count from the mission's
start.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from patrold.analysis.interpolation import positions_at
from patrold.analysis.statistics import CHECK_PERIOD, WINDOW, RunStatistics
from patrold.operator.core.database import Row
from planners import PatrolGraph
from planners.graph.files import graph_text
from planners.idleness import SharedIdleness
from protocol.message_filter import MAX_SENDERS
from protocol.messages import Acted, Envelope, Idleness, Path, Reached, Visit, Visited

MAX_LISTENING_GAP = 3.0
"""If no robot is heard for longer than this, the gap counts as time in which the monitor was not listening, s."""
PLOTTED = 1800.0
_PLOT_STEP = 10.0
_SAME_STAY = 3.0
"""Two visits of one robot to a node that are less than this apart count as one stay, s.

A robot that stays at a node reports its visit more often than that.
"""
_POSES_SETTLE = 2.0


class MissionRow(NamedTuple):
    id: int
    started_at: float
    ended_at: float | None
    start_order: str | None
    site: str
    settings: str
    collisions: int = 0
    closest: float | None = None


class _Stay(NamedTuple):
    """A robot's time at a node. The boot id and number of its first visit identify it."""

    boot: int
    number: int
    arrived: float
    left: float


class _Robot:
    def __init__(self, radius: float, keep: float, lowest_charge: float | None) -> None:
        self.radius, self.keep, self.lowest_charge = radius, keep, lowest_charge
        self.poses: deque[tuple[float, ...]] = deque(maxlen=64)
        self.stays: dict[str, _Stay] = {}
        """For each node that it has just visited."""


class Monitor:
    def __init__(
        self,
        mission: MissionRow,
        graph: PatrolGraph,
        safety_distance: float,
        past: RunStatistics | None = None,
        charges: dict[str, float | None] | None = None,
    ) -> None:
        """To resume a stored mission, pass its statistics as `past` and each robot's lowest charge as `charges`."""
        self.mission, self.graph = mission, graph
        self.rows: list[Row] = [] if past else [("graphs", (mission.id, mission.started_at, graph_text(graph)))]
        self.statistics = past or RunStatistics(graph)
        self._idleness = SharedIdleness(graph, mission.started_at)
        self._keep, self._charges = safety_distance, charges or {}
        self._robots: dict[str, _Robot] = {}
        self._since: float | None = None
        """When the current period of uninterrupted listening began."""
        self._checked = self.statistics.duration
        self._plot: dict[float, tuple[float | None, float | None]] = {}

    def edit(self, graph: PatrolGraph, now: float) -> None:
        self.graph = graph
        self.statistics.edit(graph, now - self.mission.started_at)
        self._idleness.switch_site(graph, now)
        self.rows.append(("graphs", (self.mission.id, now, graph_text(graph))))

    def listen(self, now: float) -> None:
        """Note that a robot was heard at `now`, which extends the current listening period or starts a new one."""
        statistics, elapsed = self.statistics, now - self.mission.started_at
        if self._since is None or elapsed - statistics.duration > MAX_LISTENING_GAP:
            self._store_listening_period()
            self._since = self.mission.started_at if elapsed <= MAX_LISTENING_GAP and not statistics.duration else now
            if self._since == now:
                statistics.listening.miss(statistics.duration, elapsed)
            self._checked = elapsed
        statistics.duration = max(statistics.duration, elapsed)

    def on_rows_lost(self) -> None:
        """Start a new listening period after rows were discarded, so that the lost time does not count as heard.

        The graph is written again, in case it was among the lost rows.
        """
        self._since = None
        self.rows.append(("graphs", (self.mission.id, self._latest, graph_text(self.graph))))

    def hear(self, envelope: Envelope, now: float) -> None:
        message = envelope.message
        self.listen(now)
        if type(message) is Path:
            self._note_pose(envelope.robot, message, now)
        elif type(message) is Reached or type(message) is Visited:
            visit = Visit(message.node, envelope.robot, envelope.boot, message.visit, 0.0)
            if self._idleness.merge([visit], now):
                self._note_stay(visit, now)
        elif type(message) is Idleness:
            for visit in message.visits:
                self._note_hearsay(visit, now)
        elif type(message) is Acted and (at := now - message.age) >= self.mission.started_at:
            visit = Visit(message.node, envelope.robot, envelope.boot, message.visit, message.age)
            self._store(visit, at, at, True, message.action, message.ok, message.result)

    def note_charge(self, name: str, charge: float) -> None:
        if (robot := self._robots.get(name)) and (robot.lowest_charge is None or charge < robot.lowest_charge):
            robot.lowest_charge = charge
            self.rows.append(("robots", (self.mission.id, name, robot.radius, charge)))

    def take_rows(self) -> list[Row]:
        """Return the rows gathered since the last call. Call this about once a second."""
        self._check_separation()
        self._store_listening_period()
        closest = self.statistics.closest if math.isfinite(self.statistics.closest) else None
        rows, self.rows = self.rows, []
        return [("missions", self.mission._replace(collisions=self.statistics.collisions, closest=closest)), *rows]

    def overview(self, now: float) -> dict[str, Any]:
        statistics, elapsed = self.statistics, now - self.mission.started_at
        first = math.ceil(max(elapsed - PLOTTED, 1) / _PLOT_STEP) * _PLOT_STEP
        grid = np.arange(first, elapsed, _PLOT_STEP).tolist()
        due = [time for time in reversed(grid) if time not in self._plot and time <= statistics.duration][:20]
        average, deviation, worst = statistics.series(np.array([*due, max(statistics.duration, 1e-3)]))
        points = [(_shown(a), _shown(w)) for a, w in zip(average.tolist(), worst.tolist(), strict=True)]
        self._plot = {time: self._plot[time] for time in grid if time in self._plot} | dict(
            zip(due, points, strict=False)
        )
        series = [(time, *self._plot.get(time, (None, None))) for time in grid]
        series.append(
            (round(elapsed, 1), *(points[-1] if elapsed - statistics.duration < MAX_LISTENING_GAP else (None, None)))
        )
        figures = {"average_idleness": average[-1], "idleness_deviation": deviation[-1], "worst_idleness": worst[-1]}
        figures |= {"interferences": sum(n for at, n in statistics.interferences.items() if at > elapsed - WINDOW)}
        figures |= {"not_listening": elapsed - statistics.listening.heard(statistics.duration)}
        statistics.forget(elapsed - PLOTTED)
        return {
            "mission": self.mission.id,
            "started_at": self.mission.started_at,
            "figures": {name: round(float(value), 2) for name, value in figures.items() if math.isfinite(value)},
            "series": series,
        }

    @property
    def _latest(self) -> float:
        return self.mission.started_at + self.statistics.duration

    def _store_listening_period(self) -> None:
        if self._since is not None:
            self.rows.append(("listening", (self.mission.id, self._since, self._latest)))

    def _note_pose(self, name: str, path: Path, now: float) -> None:
        if name not in self._robots and len(self._robots) < MAX_SENDERS:
            self._robots[name] = _Robot(path.radius, self._keep, self._charges.get(name))
            self.rows.append(("robots", (self.mission.id, name, path.radius, self._charges.get(name))))
        if robot := self._robots.get(name):
            robot.keep = (path.way and path.way.keep) or robot.keep
            robot.poses.append((now - self.mission.started_at, *path.points[0]))
            self.rows.append(("poses", (self.mission.id, now, name, *path.points[0], path.yaw)))

    def _note_stay(self, visit: Visit, now: float) -> None:
        robot = self._robots.get(visit.robot) or _Robot(0, 0, None)
        robot.stays = {node: stay for node, stay in robot.stays.items() if now - stay.left < _SAME_STAY}
        boot, number, came, left = robot.stays.get(visit.node, _Stay(visit.boot, visit.number, now, now))
        robot.stays[visit.node] = _Stay(boot, number, came, now)
        self.statistics.visit(visit.node, left - self.mission.started_at, now - self.mission.started_at)
        self._store(visit._replace(boot=boot, number=number), came, now, False)

    def _note_hearsay(self, visit: Visit, now: float) -> None:
        """Record a visit that the monitor missed. It comes from a robot's list of the latest visit to each node."""
        at = now - visit.age
        if at > self.mission.started_at and self._idleness.merge([visit], now):
            self.statistics.visit(visit.node, at - self.mission.started_at, at - self.mission.started_at)
            self._store(visit, at, at, True)

    def _store(self, visit: Visit, at: float, until: float, hearsay: bool, *action: Any) -> None:
        identity = self.mission.id, visit.robot, visit.boot, visit.number
        self.rows.append(("visits", (*identity, visit.node, at, until, hearsay, *(action or (None, None, None)))))

    def _check_separation(self) -> None:
        statistics, robots = self.statistics, list(self._robots.values())
        first, last = (math.floor(t / CHECK_PERIOD) + 1 for t in (self._checked, statistics.duration - _POSES_SETTLE))
        if last <= first or len(robots) < 2:
            self._checked = max(self._checked, statistics.duration - _POSES_SETTLE)
            return
        times = np.arange(first, last) * CHECK_PERIOD
        positions = np.stack([positions_at(np.array(robot.poses), times) for robot in robots], axis=1)
        statistics.separate(times, positions, *np.array([(robot.radius, robot.keep) for robot in robots]).T)
        self._checked = float(times[-1])
        for second in {int(time) for time in times} & statistics.interferences.keys():
            row = self.mission.id, self.mission.started_at + second, statistics.interferences[second]
            self.rows.append(("interferences", row))


def _shown(value: float) -> float | None:
    return round(value, 1) if math.isfinite(value) else None
