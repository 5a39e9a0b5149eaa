"""The truth about a trial's network: who has a working way to whom, now and lately."""

import time
from collections.abc import Iterable
from itertools import combinations, pairwise

import networkx as nx

from patrold.sim.realtime.namespaces import HERE


class Reach:
    def __init__(self, names: list[str], topology: str) -> None:
        """In a chain, each robot is in range of its two neighbours alone, and the operator stands by the last."""
        self.hosts = [*names, HERE]
        self.cut: set[tuple[str, str]] = set()
        """Senders and receivers between which no packet gets through."""
        self.down: set[str] = set()
        self.moved: set[str] = set()
        """The operator dials robots at the addresses that it has, so it can reach these only through others."""
        self._in_range = nx.Graph(pairwise(self.hosts) if topology == "chain" else combinations(self.hosts, 2))
        self._history: list[tuple[float, set[str]]] = []

    def in_range_of(self, host: str) -> list[str]:
        return sorted(self._in_range[host])

    def deaf_to(self, host: str) -> list[str]:
        return [other for other in self.hosts if other not in self._in_range[host] or (other, host) in self.cut]

    def note_change(self) -> None:
        self._history.append((time.monotonic(), nx.node_connected_component(self._working(), HERE) - {HERE}))

    def teams(self) -> Iterable[set[str]]:
        """The groups of robots that can reach each other. The operator relays for nobody."""
        return nx.connected_components(self._working().subgraph(set(self.hosts) - {HERE} - self.down))

    def with_operator(self, start: float, end: float) -> set[str]:
        """The robots that had a working way to the operator all the time between these two moments."""
        before = [robots for at, robots in self._history if at <= start][-1:] or [set()]
        return set.intersection(*before, *(robots for at, robots in self._history if start < at <= end))

    def _working(self) -> "nx.Graph[str]":
        """TCP needs both directions."""
        graph = self._in_range.copy()
        graph.remove_edges_from([*self.cut, *((HERE, name) for name in self.moved), *graph.edges(self.down)])
        return graph
