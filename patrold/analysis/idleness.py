"""Computes the average, standard deviation and maximum of idleness, integrated exactly from the times of the visits."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Floats


@dataclass(frozen=True)
class IdlenessFigures:
    """Each array has a row for every node and a column for every window; NaN where the node did not exist."""

    average: Floats
    deviation: Floats
    worst: Floats


class VisitLog:
    """Records the gaps between visits to each node. Idleness is integrated exactly over these gaps."""

    def __init__(self, priorities: Sequence[float] = ()) -> None:
        self.priorities: list[float] = []
        self.last_visit: list[float] = []
        self.is_open: list[bool] = []
        self._gaps: list[array[float]] = []
        """For each node, the start and end times of its gaps as one flat array: start, end, start, end and so on."""
        self._lives: list[list[float]] = []
        """For each node, the times at which it was added to the graph and removed from it, in the same flat form."""
        for priority in priorities:
            self.open(len(self.priorities), priority, 0.0)

    def open(self, node: int, priority: float, at: float) -> None:
        """Add a node at time `at`, or change its priority. The latest priority weights the node's whole history."""
        if node == len(self.priorities):
            self.priorities.append(priority)
            self.last_visit.append(at)
            self.is_open.append(False)
            self._gaps.append(array("d"))
            self._lives.append([])
        if not self.is_open[node]:
            self._lives[node] += [at, math.inf]
            self.is_open[node], self.last_visit[node] = True, at
        self.priorities[node] = priority

    def close(self, node: int, at: float) -> None:
        if self.is_open[node]:
            self.add(node, at, at)
            self.is_open[node], self._lives[node][-1] = False, at

    def add(self, node: int, arrival: float, departure: float) -> None:
        """Record a visit. Visits must be added in order of time."""
        if self.is_open[node]:
            if arrival > self.last_visit[node]:
                self._gaps[node].extend((self.last_visit[node], arrival))
            self.last_visit[node] = max(departure, self.last_visit[node])

    def forget(self, before: float) -> None:
        for gaps in self._gaps:
            del gaps[: bisect_left(gaps, before) // 2 * 2]

    def figures(self, starts: Floats, ends: Floats) -> IdlenessFigures:
        rows = [self._of_node(node, starts, ends) for node in range(len(self.priorities))]
        return IdlenessFigures(*(np.array(column) for column in zip(*rows, strict=True)))

    def _of_node(self, node: int, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
        latest = [self.last_visit[node], np.inf] if self.is_open[node] else []
        left, back = np.append(self._gaps[node], latest).reshape(-1, 2).T
        births, deaths = np.reshape(self._lives[node], (-1, 2, 1)).swapaxes(0, 1)
        lived = np.maximum(np.minimum(deaths, ends) - np.maximum(births, starts), 0).sum(axis=0)
        average, deviation, worst = np.full((3, len(starts)), np.nan)
        for k in np.flatnonzero(lived):
            inside = slice(np.searchsorted(back, starts[k], "right"), np.searchsorted(left, ends[k]))
            low, high = np.maximum(starts[k] - left[inside], 0), np.minimum(back[inside], ends[k]) - left[inside]
            average[k] = (high**2 - low**2).sum() / 2 / lived[k]
            square = (high**3 - low**3).sum() / 3 / lived[k]
            deviation[k], worst[k] = np.sqrt(max(0.0, square - average[k] ** 2)), high.max(initial=0)
        weight = self.priorities[node]
        return weight * average, weight * deviation, weight * worst


class ListeningClock:
    """A clock that stops while the monitor is not listening, so that such time does not count as idleness."""

    def __init__(self) -> None:
        self.deaf: list[tuple[float, float]] = []
        self._lost = [0.0]

    def miss(self, start: float, end: float) -> None:
        """Record a period in which the monitor was not listening. Periods must be added in order of time."""
        if self.deaf and start <= self.deaf[-1][1]:
            start, _ = self.deaf.pop()
            self._lost.pop()
        self.deaf.append((start, end))
        self._lost.append(self._lost[-1] + end - start)

    def heard(self, time: float) -> float:
        """Return the total time spent listening up to `time`."""
        count = bisect_right(self.deaf, (time, math.inf))
        return (max(time, self.deaf[count - 1][1]) if count else time) - self._lost[count]

    def forget(self, before: float) -> None:
        while self.deaf and self.heard(self.deaf[0][1]) < before:
            del self.deaf[0], self._lost[0]
