"""Designs the team's tours on a roadmap: one territory per robot, or one ring shared by all if that is better."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from mapping.kernels import Floats, Ints
from planners.settings import Tuning
from planners.teamplan.annealing import anneal
from planners.teamplan.roadmap import Roadmap
from planners.teamplan.tour_cost import make_demands, make_ledger, motion_model, objective, timetable
from planners.teamplan.travelling_salesman import best_cuts, shortest_circuit

_EFFORT = 25_000_000
"""The most tour stops evaluated in designing one plan. This bounds the run time for any site and team."""
_MOVES_PER_NODE = 1500
_MOST_RESTARTS = 8
_NEAR = 8
_RING_HANDICAP = 1.15
"""The penalty factor for a shared ring, whose timetable omits the waiting that keeps robots evenly spaced."""


@dataclass(frozen=True)
class Tour:
    stops: tuple[int, ...]
    """The nodes visited in one lap, in order. With a single stop, the robot stays there."""
    times: tuple[float, ...]
    """The time of each visit from the start of the lap, s. The last is the lap time."""
    robots: int = 1

    @property
    def period(self) -> float:
        return self.times[-1]

    def longest_gap(self, node: int) -> float:
        times = [time for stop, time in zip(self.stops, self.times, strict=True) if stop == node]
        return min(self.period / self.robots, max(np.diff([*times, times[0] + self.period]).tolist()))


@dataclass(frozen=True, eq=False)
class TeamPlan:
    """The tours for the robots in one connected part of a roadmap."""

    roadmap: Roadmap
    part: int
    robots: int
    tours: tuple[Tour, ...]
    others: dict[int, float] = field(default_factory=dict)
    """The nodes of this part that other kinds of robot patrol, each with its expected visit interval, s."""

    @cached_property
    def digest(self) -> int:
        return zlib.crc32(repr([(tour.stops, tour.robots) for tour in self.tours]).encode())

    @cached_property
    def intervals(self) -> dict[int, float]:
        """For each node, the longest planned time between two visits, s."""
        return self.others | {node: tour.period / tour.robots for tour in self.tours for node in tour.stops}

    @cached_property
    def deadlines(self) -> dict[int, float]:
        nodes = list(self.roadmap.site.graph)
        return {node: nodes[node].deadline for node in self.intervals if nodes[node].every_minutes}

    @cached_property
    def territories(self) -> tuple[Ints, Ints, Ints]:
        """The nodes of all tours in one array, with the start index and the node count of each tour."""
        nodes = [sorted(set(tour.stops)) for tour in self.tours]
        sizes = np.array([len(row) for row in nodes])
        return np.concatenate(nodes), np.cumsum(sizes) - sizes, sizes

    @cached_property
    def walks(self) -> list[list[str]]:
        """Each tour's stops as node names, which stay valid when a graph edit renumbers the nodes."""
        return [[self.roadmap.names[stop] for stop in tour.stops] for tour in self.tours]


@lru_cache(maxsize=16)  # the robots of one simulation share the work
def design_tours(
    roadmap: Roadmap,
    tuning: Tuning,
    part: int,
    robots: int,
    *,
    ring_only: bool = False,
    share: tuple[int, ...] | None = None,
) -> TeamPlan:
    """Design tours for `robots` robots over the nodes in `share`, or by default all nodes of the connected `part`."""
    nodes = np.flatnonzero(roadmap.part == part) if share is None else np.array(share, np.int64)
    if part < 0 or not len(nodes):
        return TeamPlan(roadmap, part, robots, ())
    designer = _Designer(roadmap, tuning, nodes)
    if ring_only:
        return TeamPlan(roadmap, part, robots, (designer.tour(designer.circuit(0), robots),))
    territories, rating = designer.territories(min(robots, len(designer.nodes)))
    if 1 < robots < len(designer.nodes):
        ring, ring_rating = designer.ring(robots)
        if ring_rating * _RING_HANDICAP < rating:
            return TeamPlan(roadmap, part, robots, (ring,))
    return TeamPlan(roadmap, part, robots, territories)


class _Designer:
    def __init__(self, roadmap: Roadmap, tuning: Tuning, nodes: Ints) -> None:
        graph = roadmap.site.graph
        self.nodes = nodes
        self._legs = roadmap.legs
        self._directed: Floats = roadmap.distance[np.ix_(self.nodes, self.nodes)]
        self._distance: Floats = np.ascontiguousarray(np.minimum(self._directed, self._directed.T))
        """The first draft of a circuit needs distances that are the same both ways."""
        self._demands = make_demands(graph)
        self._ledger = make_ledger(len(graph))
        closest = np.argsort(self._distance - np.eye(len(nodes)), axis=1, kind="stable")[:, 1 : 1 + _NEAR]
        self._near = np.zeros((len(graph), closest.shape[1]), np.int64)
        self._near[nodes] = nodes[closest]
        self._pace = motion_model(tuning)

    def circuit(self, start: int) -> Ints:
        return self.nodes[self._order(start)]

    def _order(self, start: int) -> Ints:
        """Return a short circuit, in the direction that one-way lanes favour."""
        order = shortest_circuit(self._distance, start)
        onward, back = self._directed[order, np.roll(order, -1)].sum(), self._directed[np.roll(order, -1), order].sum()
        return order[::-1].copy() if back < onward - 1e-3 else order

    def tour(self, stops: Ints, robots: int = 1) -> Tour:
        nodes, times, _, _ = timetable(self._legs, self._pace, self._demands, self._ledger, stops)
        return (
            Tour(tuple(nodes.tolist()), tuple(times.tolist()), robots)
            if len(nodes)
            else Tour((int(stops[0]),), (0.0,), robots)
        )

    def territories(self, count: int) -> tuple[tuple[Tour, ...], float]:
        """Return `count` tours and their badness: the best of several searches, each from a differently cut circuit."""
        size = len(self.nodes)
        if count == size:
            return tuple(self.tour(self.nodes[k : k + 1]) for k in range(size)), 0.0
        affordable = _EFFORT // (3 * size // count + 8)
        moves = min(_MOVES_PER_NODE * size, affordable)
        restarts = min(_MOST_RESTARTS, affordable // moves)
        tours, sizes, rating = min(
            (self._search(count, moves, k, restarts) for k in range(restarts)), key=lambda r: r[2]
        )
        return tuple(self.tour(row[:length]) for row, length in zip(tours, sizes, strict=True)), rating

    def ring(self, robots: int) -> tuple[Tour, float]:
        """Return one tour for all robots, and its badness, which includes head-on meetings where it doubles back."""
        stops = self.circuit(0)
        demands = self._demands._replace(deadlines=self._demands.deadlines * robots)
        nodes, times, average, worst = timetable(self._legs, self._pace, demands, self._ledger, stops)
        meetings = 2 * (robots - 1) * (len(nodes) - len(stops)) * 2 / len(nodes)
        stretch = (1 + meetings * 2 * self._pace.meeting / times[-1]) / robots
        worst *= (stretch * stretch) * (stretch * stretch) * (stretch * stretch) * (stretch * stretch)
        return self.tour(stops, robots), objective(average * stretch, worst)

    def _search(self, count: int, moves: int, attempt: int, attempts: int) -> tuple[Ints, Ints, float]:
        size = len(self.nodes)
        order = np.roll(self._order(attempt * size // attempts), attempt * size // (attempts * count))
        bounds = best_cuts(
            self._distance, self._demands.priorities[self.nodes], order, count, 4 * self._pace.visit_radius
        )
        tours, sizes = np.zeros((count, 3 * size + 8), np.int64), np.diff(bounds)
        for row, (start, end) in zip(tours, pairwise(bounds), strict=True):
            row[: end - start] = self.nodes[order[start:end]]
        tools = self._legs, self._pace, self._demands, self._ledger, self._near, self.nodes
        return tours, sizes, anneal(*tools, tours, sizes, moves, 2.0 / size, attempt)
