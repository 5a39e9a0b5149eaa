"""The paper's figures of merit, from visits and positions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Floats

WINDOW = 600.0
"""Width of the paper's moving window, s. The summary leaves out as much at the start, up to a quarter of the run."""


@dataclass(frozen=True)
class IdlenessFigures:
    """Each array has a row for every node and a column for every window."""

    average: Floats
    deviation: Floats
    worst: Floats


class VisitLog:
    """When each node was left alone. Idleness is integrated exactly from these gaps."""

    def __init__(self, priorities: Sequence[float]) -> None:
        self.priorities = list(priorities)
        self.last_visit = [0.0] * len(priorities)
        self.gaps: list[list[tuple[float, float]]] = [[] for _ in priorities]

    def add(self, node: int, arrival: float, departure: float) -> None:
        """Visits must come in order of time."""
        if arrival > self.last_visit[node]:
            self.gaps[node].append((self.last_visit[node], arrival))
        self.last_visit[node] = max(departure, self.last_visit[node])

    def figures(self, starts: Floats, ends: Floats) -> IdlenessFigures:
        rows = [self._of_node(node, starts, ends) for node in range(len(self.priorities))]
        return IdlenessFigures(*(np.array(column) for column in zip(*rows, strict=True)))

    def _of_node(self, node: int, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
        left, back = np.array([*self.gaps[node], (self.last_visit[node], np.inf)]).T
        average, deviation, worst = np.zeros((3, len(starts)))
        for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
            inside = slice(np.searchsorted(back, start, "right"), np.searchsorted(left, end))
            low, high = np.maximum(start - left[inside], 0), np.minimum(back[inside], end) - left[inside]
            average[k] = (high**2 - low**2).sum() / 2 / (end - start)
            square = (high**3 - low**3).sum() / 3 / (end - start)
            deviation[k], worst[k] = np.sqrt(max(0.0, square - average[k] ** 2)), high.max(initial=0)
        weight = self.priorities[node]
        return weight * average, weight * deviation, weight * worst


def warm_up(duration: float) -> float:
    return min(WINDOW, duration / 4)
