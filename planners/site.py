"""A patrol graph set down on a terrain, for one kind of robot."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mapping import InputError, PointMap, Terrain
from mapping.kernels import Floats, Ints, Mask, Point, as_point
from mapping.terrain import TURNING_MARGIN
from mapping.terrain.surface import cell_at, cells_within, nearest_drivable
from planners.graph import Node, PatrolGraph
from planners.graph.foreign_formats import PartialGraph
from planners.graph.rules import NO_RULES, Rules
from planners.search.astar import exact_search
from planners.search.cost import make_costs, make_scratch
from planners.search.overlay import EMPTY
from planners.search.polyline import Polyline
from planners.settings import Tuning
from planners.zoning import lay_out

RIM = 0.04
"""How far inside the visit radius a path must end, so that the robot really gets in, m."""
DOCK_REACH = 0.5
"""How far from a dock's position a robot may stop, if it does not fit on the very spot, m."""
_EXACT = 0.05
_HINT_REACH = 5.0
_SAMPLE = 0.2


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
    stays: bool = False
    """The robot will wait there, so it goes well inside the rim."""
    is_exact: bool = False
    """The robot is to stop on `position` itself."""

    def reach(self, margin: float) -> float:
        """The distance from which it is reached by a pose that must be `margin` inside the rim, if there is room."""
        deepest = math.dist(self.position, self.anchor) + 2 * RIM
        return min(self.radius, max(self.radius - (2.5 * margin if self.stays else margin), deepest))

    def is_reached(self, position: Point, margin: float) -> bool:
        return math.dist(position, self.position) <= self.reach(margin)

    def target(self, margin: float) -> tuple[Point, float]:
        """The ball in which a path to it must end."""
        return (self.anchor, 1e-6) if self.is_exact else (self.position, self.reach(margin) - RIM)

    def finish(self, path: Polyline) -> Polyline:
        """A search ends on the middle of a cell. For an exact goal, this moves the end onto the very spot."""
        if not self.is_exact:
            return path
        return Polyline.through(np.concatenate([path.points[: max(1, len(path.points) - 1)], [self.position]]))


class Site:
    def __init__(
        self,
        terrain: Terrain,
        graph: PatrolGraph,
        tuning: Tuning,
        cloud: PointMap | None = None,
        *,
        near: Point | None = None,
        is_floor: Callable[[Point], bool] = lambda _: False,
    ) -> None:
        """Raise `InputError` for a node that is off the floor. One that is only out of reach is left out.

        The site is the region that reaches most nodes, or the one `near` a robot. `is_floor` may vouch for a place
        at which this robot finds no floor, such as under a low beam.
        """
        self.tuning = Tuning(robot=tuning.robot, patrol=tuning.patrol, planner=tuning.planner)
        self.cloud = cloud
        """The map that the terrain was found in, if it is to be localized in."""
        self.visit_radius = tuning.patrol.visit_radius
        self.whole_graph = graph
        self.given_graph = PartialGraph.of(graph)
        """The graph as the user gave it, which is the same for robots of any size."""
        self.has_deadlines = any(node.every_minutes for node in graph)
        self._near = near
        self._lay_out(terrain, graph.rules)
        self.anchors = {node.name: cell for node in graph if (cell := self._anchor(node.position)) >= 0}
        """For each node that can be reached, the drivable cell closest to it."""
        self.unreachable = {node.name: self._why_not(node, is_floor) for node in graph if node.name not in self.anchors}
        """For each of the others, the reason."""
        if not self.anchors:
            raise InputError(f"no node can be reached; for one, {next(iter(self.unreachable.values()))}")
        self.docks = {
            dock.name: self.spot(dock.name, cell)
            for dock in graph.rules.docks
            if (cell := self._anchor(dock.position, DOCK_REACH)) >= 0
        }
        """Those that can be reached."""
        self.graph = graph.without(self.unreachable)
        self.drives: list[Polyline] = []
        """The way along each edge, which gives it its cost."""
        self._measure_edges()
        self._buckets: dict[tuple[int, int], list[Node]] = defaultdict(list)
        for node in self.graph:
            i, j = self._bucket(node.position)
            for di, dj in product((-1, 0, 1), repeat=2):
                self._buckets[i + di, j + dj].append(node)

    def with_terrain(self, terrain: Terrain, rules: Rules | None = None) -> "Site":
        """The same nodes on a changed terrain, for a path planner. Cells are numbered anew: it has no anchors."""
        changed = copy(self)
        changed._lay_out(terrain, rules or self.whole_graph.rules)
        vars(changed).pop("anchors", None)
        vars(changed).pop("unzoned", None)
        return changed

    def with_graph(self, graph: PatrolGraph, near: Point | None = None) -> "Site":
        """The graph has been checked by whoever made it, so a node with no floor is only out of this robot's reach."""
        return Site(self.ground, graph, self.tuning, self.cloud, near=near, is_floor=lambda _: True)

    def around(self, position: Point) -> "Site | None":
        """The site of a robot that is here; `None` if it can reach no node."""
        try:
            site = self.with_graph(self.whole_graph, position)
        except InputError:
            return None
        site.given_graph = self.given_graph
        return site

    @property
    def ground_region(self) -> int:
        """The region of the ground that the site lies in."""
        return int(self.ground.regions[next(iter(self.anchors.values()))])

    @cached_property
    def unzoned(self) -> "Site":
        return self.with_terrain(self.ground, NO_RULES)

    def lies_elsewhere(self, position: Point) -> bool:
        """Whether a robot here is cut off from the site by the terrain itself, and has other nodes within reach."""
        cell = nearest_drivable(self.ground.surface, position, self.surface.radius) if self.unreachable else -1
        region = int(self.ground.regions[cell])
        return cell >= 0 and region != self.ground_region and region in self._other_regions

    @cached_property
    def _other_regions(self) -> set[int]:
        """Those of the ground in which unreachable nodes lie, outside any keep-out zone."""
        cells = np.concatenate([self._cells_at(self.whole_graph.nodes[name].position) for name in self.unreachable])
        return set(self.ground.regions[cells[self.terrain.regions[cells] >= 0]].tolist())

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

    def spot(self, name: str, cell: int) -> Goal:
        """A goal as tight as the map allows."""
        at = as_point(self.surface.xyz[cell])
        return Goal(name, at, RIM + self.surface.grid.cell, at)

    def exact_goal(self, node: str) -> Goal:
        """On the node itself, or as near as the robot fits."""
        (x, y, _), anchor = self.graph.nodes[node].position, as_point(self.surface.xyz[self.anchors[node]])
        fits = max(abs(x - anchor[0]), abs(y - anchor[1])) < 0.51 * self.surface.grid.cell
        return Goal(node, (x, y, anchor[2]) if fits else anchor, _EXACT, anchor, is_exact=True)

    def nodes_at(self, position: Point, margin: float = 0.0) -> list[str]:
        """The nodes that a robot at this position is visiting, even if it is `margin` further away than it thinks."""
        near = self._buckets.get(self._bucket(position), ())
        names = [node.name for node in near if math.dist(node.position, position) <= self.visit_radius]
        return [name for name in names if self.goal(name).is_reached(position, margin)] if margin else names

    @property
    def room_to_turn(self) -> Mask:
        """The cells on which a robot with a footprint can turn on the spot. It is empty for a round one."""
        robot = self.tuning.robot
        room = self.surface.room if robot.footprint else self.surface.room[:0]
        return room >= robot.radius - robot.half_width + TURNING_MARGIN

    def speeds_along(self, line: Polyline) -> Floats:
        """The top speed on each of the even stretches of a line."""
        top = self.tuning.robot.max_speed
        if self.speed_limits is None:
            return np.array([top])
        arcs = np.linspace(0, line.length, 2 + int(line.length / _SAMPLE)).tolist()
        cells = np.array([cell_at(self.surface, *line.at(arc), 0.5) for arc in arcs])
        return np.where(cells >= 0, self.speed_limits[cells], top)

    def effort(self, line: Polyline) -> float:
        """How many metres at full speed take as long as this line."""
        if self.speed_limits is None:
            return line.length
        slowdowns = self.tuning.robot.max_speed / self.speeds_along(line)
        return line.length * math.fsum(slowdowns) / len(slowdowns)

    def _lay_out(self, terrain: Terrain, rules: Rules) -> None:
        self.ground = terrain
        """As it would be with no zones."""
        self.terrain, self.speed_limits, self.task = lay_out(terrain, rules, self.tuning.robot)
        self.surface = self.terrain.surface
        self.region = self._main_region()

    def _bucket(self, position: Point) -> tuple[int, int]:
        return math.floor(position[0] / self.visit_radius), math.floor(position[1] / self.visit_radius)

    def _cells_at(self, position: Point) -> Ints:
        return cells_within(self.surface, position, self.visit_radius - RIM)

    def _main_region(self) -> int:
        home = nearest_drivable(self.ground.surface, self._near, self.surface.radius) if self._near else -1
        votes: Counter[int] = Counter()
        for node in self.whole_graph:
            cells = self._cells_at(node.position)
            cells = cells[self.ground.regions[cells] == self.ground.regions[home]] if home >= 0 else cells
            votes.update(sorted(set(self.terrain.regions[cells].tolist()) - {-1}))
        return votes.most_common(1)[0][0] if votes else -2

    def _anchor(self, position: Point, reach: float | None = None) -> int:
        cells = cells_within(self.surface, position, reach or self.visit_radius - RIM)
        return self._closest(cells[self.terrain.regions[cells] == self.region], position)

    def _closest(self, cells: Ints, position: Point) -> int:
        return int(cells[((self.surface.xyz[cells] - position) ** 2).sum(axis=1).argmin()]) if len(cells) else -1

    def _why_not(self, node: Node, is_floor: Callable[[Point], bool]) -> str:
        subject = f"node {node.name!r} at {shown(node.position)}"
        if not len(cells_within(self.surface, node.position, self.visit_radius)) and not is_floor(node.position):
            raise InputError(
                f"{subject} is off the drivable surface: no floor lies within {self.visit_radius} m"
                + self._hint(node.position)
                + "; check that the graph belongs to this map" * (self._anchor(node.position, _HINT_REACH) < 0)
            )
        if nearest_drivable(self.ground.surface, node.position, self.visit_radius - RIM) < 0:
            size = (
                f"{2 * self.surface.radius:g} m wide"
                if self.tuning.robot.footprint
                else f"of radius {self.surface.radius} m"
            )
            problem = f"has no room for a robot {size}"
        elif nearest_drivable(self.surface, node.position, self.visit_radius - RIM) < 0:
            problem = "is in or too near a keep-out zone"
        else:
            problem = "is cut off from the other nodes"
        return f"{subject} {problem}{self._hint(node.position)}"

    def _hint(self, position: Point) -> str:
        cell = self._anchor(position, _HINT_REACH)
        if cell < 0 and len(cells := np.flatnonzero(self.terrain.regions == self.region)):
            cell = self._closest(cells, position)
        return f"; the nearest usable spot is {shown(as_point(self.surface.xyz[cell]))}" if cell >= 0 else ""

    def _measure_edges(self) -> None:
        costs, scratch = make_costs(self.surface, self.tuning.planner, self.task), make_scratch(self.surface)
        for a, b in self.graph.edges:
            cells = exact_search(self.surface, costs, EMPTY, scratch, self.anchors[a], self.goal(b).anchor, 1e-6)
            if len(cells):
                self.drives.append(Polyline.through(self.surface.xyz[cells]))
                self.graph.set_cost(a, b, self.drives[-1].length)


def shown(point: Point) -> str:
    return "({:.2f}, {:.2f}, {:.2f})".format(*point)
