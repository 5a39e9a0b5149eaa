"""The places that a guard watches, and the moves between them, as arrays for the search.

A place is a node, or a way between two nodes. Nodes are numbered first, in the graph's order, and then come the
roadmap's ways. A way that is no edge of the graph may be driven, but is not watched.

A move is one of the roadmap's legs, or, numbered after those, a short wait at a node to let a teammate by.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Mask, Point
from planners.graph.model import edge_key
from planners.guard.conflicts import Conflicts, find_conflicts
from planners.search.polyline import Polyline
from planners.site import Site
from planners.teamplan.roadmap import Legs, Roadmap, build_roadmap
from planners.teamplan.tour_cost import MotionModel, make_demands, motion_model

_EDGE_PRIORITY = 0.2
"""An edge's idleness counts this much, where a node's counts 1 by default."""


class Network(NamedTuple):
    legs: Legs
    pace: MotionModel
    exits: Ints
    """(nodes, most) the legs that start at each node, padded with -1."""
    to: Ints
    """The node at which each move ends."""
    ways: Ints
    """The way that each move visits. A wait visits only its node."""
    durations: Floats
    ends: Ints
    """(places, 2) the two nodes of a way, or a node twice."""
    is_one_way: Mask
    """Which places are visited only by a drive from their first node to their second."""
    priorities: Floats
    stays: Floats
    """The time spent at each node, s."""
    times: Floats
    """(nodes, nodes) the driving time between nodes, s."""


@dataclass(frozen=True, eq=False)
class Places:
    roadmap: Roadmap
    network: Network
    conflicts: Conflicts
    deadlines: Floats
    """The longest that each place may go without a visit, s."""
    numbers: dict[str, int]
    moves: dict[tuple[int, int], int]
    """The move from one node to another, where there is a direct one, or to itself."""
    edges: dict[int, str]
    """The key of each way that is an edge of the graph."""
    step_time: float
    """The typical time from one node to the next, s."""

    def time_to(self, node: int, which: Ints | slice = slice(None)) -> Floats:
        """The time from a node until each place has been visited. A way is visited once it is driven to its end."""
        times, (a, b) = self.network.times, self.network.ends[which].T
        by_b = np.where(self.network.is_one_way[which], math.inf, times[node, b])
        return np.asarray(np.minimum(times[node, a], by_b) + times[a, b])


@lru_cache(maxsize=6)  # the robots of one simulation share the work
def find_places(site: Site, obstructions: tuple[Point, ...] = ()) -> Places:
    roadmap = build_roadmap(site, site.tuning, obstructions, with_edges=True)
    names, count, graph = roadmap.names, len(roadmap.names), site.whole_graph
    starts, targets = np.roll(roadmap.legs.to, len(roadmap.lines) // 2).tolist(), roadmap.legs.to.tolist()
    legs = {pair: leg for leg, pair in enumerate(zip(starts, targets, strict=True))}
    ways = list(legs)[: len(legs) // 2]
    exits = np.full((count, np.bincount(starts, minlength=1).max(initial=1)), -1, np.int64)
    is_way_round = _ways_round(roadmap)
    for (start, _), leg in legs.items():
        exits[start, (exits[start] >= 0).sum()] = -1 if is_way_round[leg] else leg

    demands, pace = make_demands(site.graph), motion_model(site.tuning)
    priorities = np.append(demands.priorities, np.zeros(len(ways)))
    deadlines, edges = np.append(demands.deadlines, np.full(len(ways), math.inf)), {}
    for place, (a, b) in enumerate(ways, count):
        if (a, b) in roadmap.edges:
            edges[place] = edge_key(names[a], names[b])
            priorities[place] = _EDGE_PRIORITY
            deadlines[place] = graph.edge_deadline(names[a], names[b])
    ends = np.array([*((node, node) for node in range(count)), *ways], np.int64)
    is_one_way = np.append(np.zeros(count, np.bool_), is_way_round.reshape(2, -1).any(axis=0))
    ends[count:] = np.where(is_way_round[: len(ways), None], ends[count:, ::-1], ends[count:])
    shortest = [roadmap.legs.length[row[row >= 0]].min() for row in exits if row[0] >= 0]
    step_time = max(1.0, float(np.mean(shortest or [0.0])) / pace.speed)
    moves = legs | {(node, node): len(legs) + node for node in range(count)}
    network = Network(
        legs=roadmap.legs,
        pace=pace,
        exits=exits,
        to=np.array([b for _, b in moves], np.int64),
        ways=np.concatenate([count + np.tile(np.arange(len(ways)), 2), np.arange(count)]),
        durations=np.append(roadmap.legs.length / pace.speed, np.full(count, step_time / 2)),
        ends=ends,
        is_one_way=is_one_way,
        priorities=priorities,
        stays=demands.stays,
        times=roadmap.distance / pace.speed,
    )
    lines = roadmap.lines + [Polyline.through(at[None]) for at in roadmap.anchors]
    keep = site.tuning.robot.safety_distance
    conflicts = find_conflicts(lines, network.durations, keep, 2 * keep / pace.speed)
    numbers = {name: k for k, name in enumerate(names)}
    return Places(roadmap, network, conflicts, deadlines, numbers, moves, edges, step_time)


def _ways_round(roadmap: Roadmap) -> Mask:
    """Mark the legs that go round against a one-way lane. A guard drives those only if they are the quickest way."""
    length, to = roadmap.legs.length, roadmap.legs.to
    if not roadmap.site.one_ways:
        return np.zeros(len(to), np.bool_)
    is_quickest = roadmap.legs.first[np.roll(to, len(to) // 2), to] == np.arange(len(to))
    return np.asarray((length > np.roll(length, len(to) // 2) + 2 * roadmap.site.visit_radius) & ~is_quickest)
