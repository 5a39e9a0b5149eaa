"""Counts how often each edge of the graph is walked, from the order in which each robot visits the nodes."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

from planners.site import Site

_LONGEST_TRAIL = 12
"""An edge that passes more nodes than this is not recognised."""


@dataclass
class _Tally:
    last: float
    walks: int = 0
    longest_gap: float = 0.0
    missed: int = 0


class EdgeWalks:
    """An edge is walked when a robot visits both its ends, and between them no node but those that lie on the edge."""

    def __init__(self, site: Site) -> None:
        self._tallies: dict[frozenset[str], _Tally] = {}
        self._trails: dict[str, deque[str]] = defaultdict(lambda: deque(maxlen=_LONGEST_TRAIL))
        self.switch_site(site, 0.0)

    def switch_site(self, site: Site, at: float) -> None:
        self._site = site
        self._tallies = {ends: self._tallies.get(ends) or _Tally(at) for ends in map(frozenset, site.whole_graph.edges)}

    def visit(self, robot: str, node: str, at: float) -> None:
        """Record a visit. Visits must be added in order of time."""
        trail, between = self._trails[robot], set[str]()
        if trail and trail[-1] == node:
            return
        for start in reversed(trail):
            if start == node:
                break
            tally = self._tallies.get(frozenset((start, node)))
            if tally and start not in between and (not between or between <= self._site.nodes_along(start, node)):
                tally.missed += at - tally.last > self._site.whole_graph.edge_deadline(start, node)
                tally.walks, tally.longest_gap, tally.last = (
                    tally.walks + 1,
                    max(tally.longest_gap, at - tally.last),
                    at,
                )
            between.add(start)
        trail.append(node)

    def figures(self, end: float) -> list[dict[str, Any]]:
        graph, rows = self._site.whole_graph, []
        for ends in graph.edges:
            tally, deadline = self._tallies[frozenset(ends)], graph.edge_deadline(*ends)
            gap = max(tally.longest_gap, end - tally.last)
            rows.append({"ends": list(ends), "walks": tally.walks, "longest_gap": round(gap, 1)})
            if deadline < math.inf:
                rows[-1]["missed_deadlines"] = tally.missed + (end - tally.last > deadline)
        return rows


def with_edges(figures: dict[str, Any], walks: EdgeWalks, end: float) -> dict[str, Any]:
    """Add the edges to a run's figures, and their missed deadlines to those of the nodes."""
    edges = walks.figures(end)
    missed = figures["missed_deadlines"] + sum(edge.get("missed_deadlines", 0) for edge in edges)
    return figures | {"missed_deadlines": missed, "edges": edges}
