"""Shared idleness: what one robot knows of when each node was last visited (Algorithm 1).

The paper merges idleness estimates by taking their minimum. That has two flaws: a robot that has just started wipes the
team's knowledge, and every exchange makes a visit look more recent by the message's delay. So here robots share only
real visits, each identified by robot, boot id and visit number, and a visit that is already known is ignored.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from itertools import islice

from planners.graph.model import PatrolGraph, edge_key
from protocol.messages import MAX_VISITS, Idleness, Visit

_REMEMBERED_VISITORS = 128
_OLDEST = 1e9
_EDGES_AT_ONCE = 24


class _LastVisits:
    """The last known visit to each of some named places."""

    def __init__(self, names: Iterable[str], now: float) -> None:
        self._visited_at = dict.fromkeys(names, now)
        self._last: dict[str, tuple[str, int, int]] = {}
        self._known: dict[str, dict[tuple[str, int], int]] = {name: {} for name in self._visited_at}
        """For each place, the highest visit number received so far from each (robot, boot id)."""
        self._to_share = deque(self._visited_at)

    def knows(self, node: str) -> bool:
        """Whether any visit to the node is known."""
        return node in self._last

    def age(self, node: str, now: float) -> float:
        """Seconds since the last known visit, or since this robot started."""
        return now - self._visited_at[node]

    def merge(self, visits: Iterable[Visit], now: float) -> list[str]:
        """Record visits by this robot or by teammates. Return the nodes whose latest visit has changed."""
        renewed, all_known = [], self._known
        for node, robot, boot, number, age in visits:
            if (known := all_known.get(node)) is None or known.get((robot, boot), -1) >= number:
                continue
            known.pop((robot, boot), None)
            known[robot, boot] = number
            if len(known) > _REMEMBERED_VISITORS:
                del known[next(iter(known))]
            if node not in self._last or now - age >= self._visited_at[node]:
                self._last[node], self._visited_at[node] = (robot, boot, number), now - age
                renewed.append(node)
        return renewed

    def _rename(self, was: Mapping[str, str], now: float) -> None:
        """Keep only the places in `was`, each with the history of the name that it had."""
        self._visited_at = {name: self._visited_at.get(old, now) for name, old in was.items()}
        self._last = {name: self._last[old] for name, old in was.items() if old in self._last}
        self._known = {name: dict(self._known.get(old, {})) for name, old in was.items()}
        self._to_share = deque(was)

    def _next_visits(self, count: int, now: float) -> tuple[Visit, ...]:
        """Return the last visits to the next `count` places, so that successive calls cover all of them in turn."""
        names = [name for name in islice(self._to_share, count) if name in self._last]
        self._to_share.rotate(-count)
        return tuple(Visit(name, *self._last[name], min(round(self.age(name, now), 1), _OLDEST)) for name in names)


class SharedIdleness(_LastVisits):
    def __init__(self, graph: PatrolGraph, now: float) -> None:
        super().__init__(graph.nodes, now)
        self._graph = graph

    def switch_site(self, graph: PatrolGraph, now: float) -> None:
        """Switch to an edited graph.

        A node keeps its visit history if its name is unchanged, or if it was renamed without being moved. The idleness
        of a new node counts from `now`.
        """
        gone = {node.position: node.name for node in self._graph if node.name not in graph.nodes}
        was = {node.name: node.name if node.name in self._known else gone.get(node.position, "") for node in graph}
        self._rename(was, now)
        self._graph = graph

    def of(self, node: str, now: float) -> float:
        """The paper's instantaneous idleness: the age, weighted by the node's priority."""
        return self._graph.nodes[node].priority * self.age(node, now)

    def share(self, now: float) -> Idleness:
        """Build the next idleness message. If the graph is too large for one, successive ones cover it in turn."""
        return Idleness(visits=self._next_visits(MAX_VISITS, now))


class EdgeIdleness(_LastVisits):
    """When each edge was last walked by a robot in the guard style. Edges are named by `edge_key`."""

    def __init__(self, graph: PatrolGraph, now: float) -> None:
        super().__init__((edge_key(*edge) for edge in graph.edges), now)

    def switch_site(self, graph: PatrolGraph, now: float) -> None:
        self._rename({(key := edge_key(*edge)): key for edge in graph.edges}, now)

    def age(self, node: str, now: float) -> float:
        """An edge that has just been removed from the graph has the age 0."""
        return now - self._visited_at.get(node, now)

    def share(self, now: float) -> tuple[Visit, ...]:
        return self._next_visits(_EDGES_AT_ONCE, now)
