"""A patrol graph set down on a terrain: what every robot of a team is given before it starts."""

import math
from collections import Counter, defaultdict
from copy import copy
from dataclasses import dataclass
from itertools import product

import numpy as np

from mapping import InputError, PointMap, Terrain
from mapping.kernels import Ints, Point, as_point
from mapping.terrain.surface import cells_within, nearest_drivable
from planners.graph import Node, PatrolGraph
from planners.search.cost import make_costs, make_scratch
from planners.search.exact import exact_search
from planners.search.overlay import EMPTY
from planners.search.polyline import Polyline
from planners.settings import Tuning

RIM = 0.04
"""How far inside the visit radius a path must end, so that the robot really gets in, m."""
_HINT_REACH = 5.0


@dataclass(frozen=True, eq=False)
class Goal:
    """An order to the path planner. Each one is new, even if it names the same place as the last."""

    name: str
    position: Point
    """As the user gave it. It is reached from within `radius`."""
    radius: float
    anchor: Point
    """The closest point to `position` on which the robot fits."""
    aim: Point | None = None
    """Where the robot will head afterwards, if that is known: it then only touches the goal's rim."""
    obstructions: tuple[Point, ...] = ()
    """Points that the team knows to be in the way."""


class Site:
    def __init__(self, terrain: Terrain, graph: PatrolGraph, tuning: Tuning, cloud: PointMap | None = None) -> None:
        """Raise `InputError` for a node that is off the floor. One that is only out of reach is left out."""
        self.cloud = cloud
        """The map that the terrain was found in, if it is to be localized in."""
        self.terrain = terrain
        self.surface = terrain.surface
        self.visit_radius = tuning.patrol.visit_radius
        self.whole_graph = graph
        self.region = self._main_region()
        self.anchors = {node.name: cell for node in graph if (cell := self._anchor(node.position)) >= 0}
        """For each node that can be reached, the drivable cell closest to it."""
        self.unreachable = {node.name: self._why_not(node) for node in graph if node.name not in self.anchors}
        """For each of the others, the reason."""
        if not self.anchors:
            raise InputError(f"no node can be reached; for one, {next(iter(self.unreachable.values()))}")
        self.graph = graph.without(self.unreachable)
        self.drives: list[Polyline] = []
        """The way along each edge, which gives it its cost."""
        self._measure_edges(tuning)
        self._buckets: dict[tuple[int, int], list[Node]] = defaultdict(list)
        for node in self.graph:
            i, j = self._bucket(node.position)
            for di, dj in product((-1, 0, 1), repeat=2):
                self._buckets[i + di, j + dj].append(node)

    def with_terrain(self, terrain: Terrain) -> "Site":
        """The same nodes on a changed terrain, for a path planner. Cells are numbered anew: it has no anchors."""
        changed = copy(self)
        changed.terrain, changed.surface = terrain, terrain.surface
        del changed.anchors
        return changed

    def goal(self, node: str) -> Goal:
        anchor = as_point(self.surface.xyz[self.anchors[node]])
        return Goal(node, self.graph.nodes[node].position, self.visit_radius, anchor)

    def goal_at(self, place: str | Point) -> Goal:
        """A goal from a user: a node's name or a position. Raise `InputError` if no robot can get there."""
        if isinstance(place, str):
            if place not in self.anchors:
                raise InputError(self.unreachable.get(place, f"the graph has no node {place!r}"))
            return self.goal(place)
        if (cell := self._anchor(place)) < 0:
            raise InputError(f"no robot can get within {self.visit_radius} m of {shown(place)}{self._hint(place)}")
        return Goal(shown(place), place, self.visit_radius, as_point(self.surface.xyz[cell]))

    def nodes_at(self, position: Point) -> list[str]:
        """The nodes that a robot at this position is visiting."""
        near = self._buckets.get(self._bucket(position), ())
        return [node.name for node in near if math.dist(node.position, position) <= self.visit_radius]

    def _bucket(self, position: Point) -> tuple[int, int]:
        return math.floor(position[0] / self.visit_radius), math.floor(position[1] / self.visit_radius)

    def _main_region(self) -> int:
        """The drivable region that reaches most nodes."""
        votes: Counter[int] = Counter()
        for node in self.whole_graph:
            cells = cells_within(self.surface, node.position, self.visit_radius - RIM)
            votes.update(sorted(set(self.terrain.regions[cells].tolist()) - {-1}))
        return votes.most_common(1)[0][0] if votes else -2

    def _anchor(self, position: Point, reach: float | None = None) -> int:
        cells = cells_within(self.surface, position, reach or self.visit_radius - RIM)
        return self._closest(cells[self.terrain.regions[cells] == self.region], position)

    def _closest(self, cells: Ints, position: Point) -> int:
        return int(cells[((self.surface.xyz[cells] - position) ** 2).sum(axis=1).argmin()]) if len(cells) else -1

    def _why_not(self, node: Node) -> str:
        subject = f"node {node.name!r} at {shown(node.position)}"
        if not len(cells_within(self.surface, node.position, self.visit_radius)):
            raise InputError(
                f"{subject} is off the drivable surface: no floor lies within {self.visit_radius} m"
                + self._hint(node.position)
                + "; check that the graph belongs to this map" * (self._anchor(node.position, _HINT_REACH) < 0)
            )
        if nearest_drivable(self.surface, node.position, self.visit_radius - RIM) < 0:
            problem = f"has no room for a robot of radius {self.surface.radius} m"
        else:
            problem = "is cut off from the other nodes"
        return f"{subject} {problem}{self._hint(node.position)}"

    def _hint(self, position: Point) -> str:
        cell = self._anchor(position, _HINT_REACH)
        if cell < 0 and len(cells := np.flatnonzero(self.terrain.regions == self.region)):
            cell = self._closest(cells, position)
        return f"; the nearest usable spot is {shown(as_point(self.surface.xyz[cell]))}" if cell >= 0 else ""

    def _measure_edges(self, tuning: Tuning) -> None:
        costs, scratch = make_costs(self.surface, tuning.planner), make_scratch(self.surface)
        for a, b in self.graph.edges:
            cells = exact_search(self.surface, costs, EMPTY, scratch, self.anchors[a], self.goal(b).anchor, 1e-6)
            if len(cells):
                self.drives.append(Polyline.through(self.surface.xyz[cells]))
                self.graph.set_cost(a, b, self.drives[-1].length)


def shown(point: Point) -> str:
    return "({:.2f}, {:.2f}, {:.2f})".format(*point)
