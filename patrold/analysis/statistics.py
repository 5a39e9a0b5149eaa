"""The paper's performance metrics, computed from visits and positions. The simulator and the monitor both use them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mapping.kernels import Floats, Ints, Mask
from patrold.analysis.idleness import ListeningClock, VisitLog
from planners import Node, PatrolGraph

WINDOW = 600.0
"""The width of the paper's moving window, s.

The summary also leaves out this much time at the start of a run, but never more than a quarter of the run.
"""
CHECK_PERIOD = 0.5
"""The time between two checks for interference, s. The paper checks at 2 Hz."""
_TOLERANCE = 0.005
"""How far robots may be inside the safety distance without counting as an interference, m.

It allows for rounding, since positions are kept only to the millimetre.
"""


class RunStatistics:
    """A run's idleness, interferences, collisions and missed deadlines. Times are seconds since its start."""

    def __init__(self, graph: PatrolGraph) -> None:
        self.nodes: dict[str, Node] = {}
        """Every node that the graph has had during the run, including removed ones."""
        self.visits = VisitLog()
        self.listening = ListeningClock()
        self.duration = 0.0
        self.interferences: dict[int, int] = {}
        """The number of interferences in each second of the run that had any."""
        self.collisions = 0
        self.closest = math.inf
        self.missed: dict[str, int] = {}
        """For each node with a deadline, how often a visit came too late."""
        self._numbers: dict[str, int] = {}
        self.edit(graph, 0.0)

    def edit(self, graph: PatrolGraph, at: float) -> None:
        for name in self.nodes.keys() - graph.nodes.keys():
            self.visit(name, at, at)
            self.visits.close(self._numbers[name], self.listening.heard(at))
        for node in graph:
            self.nodes[node.name] = node
            number = self._numbers.setdefault(node.name, len(self._numbers))
            self.visits.open(number, node.priority, self.listening.heard(at))

    def visit(self, node: str, arrival: float, departure: float) -> None:
        if node in self.nodes:
            arrival, departure = self.listening.heard(arrival), self.listening.heard(departure)
            if self._is_late(node, arrival):
                self.missed[node] = self.missed.get(node, 0) + 1
            self.visits.add(self._numbers[node], arrival, departure)

    def separate(
        self,
        times: Floats,
        positions: Floats,
        radii: Floats,
        keeps: Floats,
        overlap: Callable[[Ints, Ints, Ints], Mask] | None = None,
    ) -> None:
        """Count collisions and interferences between the robots, and update their closest approach.

        `positions` has the shape (times, robots, 3), with NaN where unknown. `keeps` holds the robots' safety
        distances.

        Two robots collide when their circles overlap. For robots that are not round, pass `overlap`: it takes the time
        index and the two robot indices of each such case, and returns in which cases the bodies really overlap.
        """
        first, second = np.triu_indices(len(radii), 1)
        gaps = np.linalg.norm(positions[:, first] - positions[:, second], axis=2)
        self.closest = float(np.fmin.reduce(gaps, axis=None, initial=self.closest))
        rows, close = np.nonzero(gaps < radii[first] + radii[second])
        self.collisions += int(overlap(rows, first[close], second[close]).sum()) if overlap and len(rows) else len(rows)
        is_checked = abs(times / CHECK_PERIOD - np.rint(times / CHECK_PERIOD)) < 1e-6
        pairs = (gaps < np.maximum(keeps[first], keeps[second]) - _TOLERANCE).sum(axis=1) * is_checked
        for second_of_run, count in zip(times[pairs > 0].astype(int).tolist(), pairs[pairs > 0].tolist(), strict=True):
            self.interferences[second_of_run] = self.interferences.get(second_of_run, 0) + count

    def forget(self, before: float) -> None:
        """Discard old data, to bound memory in an endless run. Afterwards only `series` of later times is valid."""
        heard = self.listening.heard(before) - WINDOW
        self.visits.forget(heard)
        self.listening.forget(heard)
        self.interferences = {second: count for second, count in self.interferences.items() if second >= before}

    def series(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the average, standard deviation and maximum of idleness over the window that ends at each time.

        They are NaN at times when the monitor was not listening.
        """
        ends = np.array([self.listening.heard(time) for time in times.tolist()])
        idleness = self.visits.figures(np.maximum(ends - WINDOW, 0), ends)
        count = np.isfinite(idleness.average).sum(axis=0).astype(float)
        for start, end in self.listening.deaf:
            count[(times > start) & (times <= end)] = 0
        count[count == 0] = np.nan
        average, deviation = (np.nansum(values, axis=0) / count for values in (idleness.average, idleness.deviation))
        return average, deviation, np.fmax.reduce(idleness.worst) + 0 * count

    def figures(self) -> dict[str, Any]:
        end = max(self.listening.heard(self.duration), 1e-3)
        start = min(WINDOW, end / 4)
        idleness = self.visits.figures(np.array([start]), np.array([end]))
        nodes = {
            name: {"average_idleness": round(float(average), 2), "worst_idleness": round(float(worst), 2)}
            | ({"missed_deadlines": self._missed_by(name, end)} if node.every_minutes else {})
            for (name, node), average, worst in zip(
                self.nodes.items(), idleness.average[:, 0], idleness.worst[:, 0], strict=True
            )
            if math.isfinite(average)
        }
        return {
            "average_idleness": round(float(np.nanmean(idleness.average)), 3),
            "idleness_deviation": round(float(np.nanmean(idleness.deviation)), 3),
            "worst_idleness": round(float(np.nanmax(idleness.worst)), 3),
            "interferences": sum(self.interferences.values()),
            "collisions": self.collisions,
            "missed_deadlines": sum(self._missed_by(name, end) for name in self.nodes),
            "closest_approach": round(self.closest, 3) if math.isfinite(self.closest) else None,
            "warm_up": round(start, 1),
            "unvisited": [name for name in nodes if self.visits.last_visit[self._numbers[name]] < start],
            "nodes": nodes,
        }

    def _is_late(self, node: str, heard: float) -> bool:
        number = self._numbers[node]
        return self.visits.is_open[number] and heard - self.visits.last_visit[number] > self.nodes[node].deadline

    def _missed_by(self, node: str, heard: float) -> int:
        return self.missed.get(node, 0) + self._is_late(node, heard)
