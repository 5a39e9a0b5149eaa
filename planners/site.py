"""The site, which is a patrol graph placed on a terrain for one kind of robot, and the goals that it hands out."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from mapping import InputError, PointMap, Terrain
from mapping.kernels import Floats, Ints, Mask, Point, as_point
from mapping.terrain import TURNING_MARGIN
from mapping.terrain.surface import Surface, cell_at, cells_within, nearest_drivable
from planners.building.layout import Layout
from planners.building.shafts import joined_by_lifts, through_lifts
from planners.goal import GOAL_INSET, Goal
from planners.graph import Node, PatrolGraph
from planners.graph.partial import PartialGraph
from planners.graph.rules import NO_RULES, Rules
from planners.lane_rules import OneWayFinder, lay_lanes
from planners.search.astar import NO_GUIDE, Guide, exact_search
from planners.search.guides import LONG_PATH, make_guides
from planners.search.overlay import EMPTY, around
from planners.search.path_finder import ANYWHERE, PathFinder
from planners.search.polyline import Polyline
from planners.settings import Tuning
from planners.zone_costs import lay_out

DOCK_REACH = 0.5
"""How far from a dock's position a robot may stop if it does not fit on the position itself, m."""
_EXACT = 0.05
_HINT_REACH = 5.0
_SAMPLE = 0.2
_BERTH, _TOLL = 0.1, 4.0


class Site:
    """A patrol graph placed on a terrain: the nodes and docks that this kind of robot can reach, and where."""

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
        """Raise `InputError` if a node is off the floor. A node that is on the floor but unreachable is left out.

        The site lies in the connected region of the terrain that reaches most nodes, or in the one `near` a robot.
        `is_floor` can confirm that a position is on the floor although this robot's terrain has none there, such as
        under a low beam.
        """
        self.tuning = Tuning(robot=tuning.robot, patrol=tuning.patrol, planner=tuning.planner)
        self.cloud = cloud
        """The point map that the terrain was extracted from, if the robot is to localize in it."""
        self.visit_radius = tuning.patrol.visit_radius
        self.whole_graph = graph
        self.given_graph = PartialGraph.of(graph)
        """The graph as the user gave it, which is the same for robots of any size."""
        self.has_deadlines = any(node.every_minutes for node in graph)
        self._near = near
        self._lay_out(terrain, graph.rules)
        self.anchors = {node.name: cell for node in graph if (cell := self._anchor(node.position)) >= 0}
        """For each node that can be reached, the drivable cell closest to it."""
        unanchored = [node for node in graph if node.name not in self.anchors]
        self._refuse_nodes_off_the_floor(unanchored, is_floor)
        self.unreachable = {node.name: self._why_not(node) for node in unanchored}
        """For each node that cannot be reached, the reason."""
        if not self.anchors:
            raise InputError(f"no node can be reached; for one, {next(iter(self.unreachable.values()))}")
        self.docks = {
            dock.name: self.goal_on_cell(dock.name, cell)
            for dock in graph.rules.docks
            if (cell := self._anchor(dock.position, DOCK_REACH)) >= 0
        }
        """A goal for each dock that can be reached."""
        self.graph = graph.without(self.unreachable)
        self._drives: dict[frozenset[str], Polyline] = {}
        self._measure_edges()
        self.guides = self.make_guides()
        """For the position of each node that is slow to search for, what speeds the search up."""
        self._buckets: dict[tuple[int, int], list[Node]] = defaultdict(list)
        for node in self.graph:
            i, j = self._bucket(node.position)
            for di, dj in product((-1, 0, 1), repeat=2):
                self._buckets[i + di, j + dj].append(node)

    def with_terrain(self, terrain: Terrain, rules: Rules | None = None) -> "Site":
        """Return a copy with the same nodes on a changed terrain, for use by a path planner.

        The copy has no `anchors`, because the new terrain numbers its cells differently.
        """
        changed = copy(self)
        changed.guides = {}
        changed._lay_out(terrain, rules or self.whole_graph.rules)
        for name in ("anchors", "unzoned", "with_open_lifts"):
            vars(changed).pop(name, None)
        return changed

    def with_graph(self, graph: PatrolGraph, near: Point | None = None) -> "Site":
        """Return a site for another graph on the same terrain.

        Whoever made the graph has already validated it, so a node with no floor is treated as unreachable for this
        robot, not as an error.
        """
        return Site(self.ground, graph, self.tuning, self.cloud, near=near, is_floor=lambda _: True)

    def around(self, position: Point) -> "Site | None":
        """Return the site as seen by a robot at `position`, or `None` if no node can be reached from there."""
        try:
            site = self.with_graph(self.whole_graph, position)
        except InputError:
            return None
        site.given_graph = self.given_graph
        return site

    @property
    def ground_region(self) -> int:
        """The connected region of `ground` (the terrain without zones) that the site lies in."""
        return int(self.ground.regions[next(iter(self.anchors.values()))])

    @property
    def drives(self) -> list[Polyline]:
        """The planned path along each edge. Its length is the edge's cost."""
        return list(self._drives.values())

    @property
    def one_way_drives(self) -> list[Polyline]:
        rules = self.graph.edge_rules
        return [drive for ends, drive in self._drives.items() if ends in rules and rules[ends].one_way]

    def nodes_along(self, a: str, b: str) -> set[str]:
        """Return the nodes that a robot may visit on its way along an edge, however it smooths the path."""
        drive = self._drives.get(frozenset((a, b)))
        gaps = cKDTree(drive.points).query(self.positions)[0] if drive else np.full(len(self.graph), math.inf)
        return {name for name, gap in zip(self.graph.nodes, gaps, strict=True) if gap < 2 * self.visit_radius}

    @cached_property
    def positions(self) -> Floats:
        return np.array([node.position for node in self.graph])

    @cached_property
    def bits(self) -> list[int]:
        """For each node of `graph`, its bit in a mask over the nodes of `whole_graph`."""
        return [1 << k for k, name in enumerate(self.whole_graph.nodes) if name in self.graph.nodes]

    @cached_property
    def unzoned(self) -> "Site":
        return self.with_terrain(self.ground, self.whole_graph.rules.model_copy(update={"zones": (), "layers": ()}))

    @cached_property
    def with_open_lifts(self) -> "Site":
        """A copy for the path planner that drives into and out of a lift, in which the cars are floor."""
        changed = copy(self)
        changed.terrain, changed.surface, changed.one_ways = self._open_terrain, self._open_terrain.surface, None
        changed.guides = {}
        return changed

    def finder(self, bays: Mask = ANYWHERE) -> PathFinder:
        """Return a new finder of the paths that a robot drives. They obey one-way lanes, and stay out of lifts."""
        return self._finder_on(self.surface, bays, self.guides)

    def route_finder(self) -> PathFinder:
        """Return a new finder of whole routes. Where they ride a lift, they go straight up or down."""
        return self._finder_on(self.route_surface, ANYWHERE, {})

    def _finder_on(self, surface: Surface, bays: Mask, guides: dict[Point, Guide]) -> PathFinder:
        finder = PathFinder(surface, self.tuning.planner, self.task, bays, guides)
        return OneWayFinder(finder, self.one_ways, self.one_ways.applied_to(surface)) if self.one_ways else finder

    def lies_elsewhere(self, position: Point) -> bool:
        """Whether a robot at `position` is cut off from this site by the terrain itself, but can reach other nodes."""
        cell = nearest_drivable(self.ground.surface, position, self.surface.radius) if self.unreachable else -1
        region = int(self.ground.regions[cell])
        return cell >= 0 and region != self.ground_region and region in self._other_regions

    @cached_property
    def _other_regions(self) -> set[int]:
        """The regions of `ground` that hold unreachable nodes, not counting floor inside keep-out zones."""
        cells = np.concatenate([self._cells_at(self.whole_graph.nodes[name].position) for name in self.unreachable])
        return set(self.ground.regions[cells[self.terrain.regions[cells] >= 0]].tolist())

    def are_on_one_floor(self, a: Point, b: Point) -> bool:
        """Whether a robot can drive from one position to the other with no lift."""
        cells = [nearest_drivable(self.surface, at, self.surface.radius) for at in (a, b)]
        return min(cells) >= 0 and bool(self._floors[cells[0]] == self._floors[cells[1]])

    def goal(self, node: str) -> Goal:
        anchor = as_point(self.surface.xyz[self.anchors[node]])
        return Goal(node, self.graph.nodes[node].position, self.visit_radius, anchor)

    def goal_at(self, place: str | Point) -> Goal:
        """Return the goal for a node name or a position from a user. Raise `InputError` if it cannot be reached."""
        if isinstance(place, str) and place in self.whole_graph.off_route:
            return replace(self.goal_at(self.whole_graph.off_route[place]), name=place)
        if isinstance(place, str):
            if place not in self.anchors:
                raise InputError(self.unreachable.get(place, f"the graph has no node {place!r}"))
            return self.goal(place)
        if (cell := self._anchor(place)) < 0:
            raise InputError(f"no robot can get within {self.visit_radius} m of {shown(place)}{self._hint(place)}")
        return Goal(shown(place), place, self.visit_radius, as_point(self.surface.xyz[cell]))

    def goal_near(self, position: Point, reach: float) -> Goal:
        """Return `goal_at` a position, or if the robot does not fit there, at the closest spot within `reach`."""
        cell = self._anchor(position, reach) if self._anchor(position) < 0 else -1
        return replace(self.goal_at(as_point(self.surface.xyz[cell]) if cell >= 0 else position), name=shown(position))

    def goal_on_cell(self, name: str, cell: int) -> Goal:
        """Return a goal on the given cell, with the smallest radius that the map's resolution allows."""
        at = as_point(self.surface.xyz[cell])
        return Goal(name, at, GOAL_INSET + self.surface.grid.cell, at)

    def exact_goal(self, node: str) -> Goal:
        """Return a goal for stopping on the node itself, or on the nearest cell where the robot fits."""
        (x, y, _), anchor = self.graph.nodes[node].position, as_point(self.surface.xyz[self.anchors[node]])
        fits = max(abs(x - anchor[0]), abs(y - anchor[1])) < 0.51 * self.surface.grid.cell
        return Goal(node, (x, y, anchor[2]) if fits else anchor, _EXACT, anchor, is_exact=True)

    def nodes_at(self, position: Point, margin: float = 0.0) -> list[str]:
        """Return the nodes that a robot at `position` is visiting, allowing for a pose error of `margin` metres."""
        near = self._buckets.get(self._bucket(position), ())
        names = [node.name for node in near if math.dist(node.position, position) <= self.visit_radius]
        return [name for name in names if self.goal(name).is_reached(position, margin)] if margin else names

    @property
    def room_to_turn(self) -> Mask:
        """A mask of the cells on which a robot with a footprint can turn on the spot. It is empty for a round robot."""
        robot = self.tuning.robot
        room = self.surface.room if robot.footprint else self.surface.room[:0]
        return room >= robot.radius - robot.half_width + TURNING_MARGIN

    def speeds_along(self, line: Polyline) -> Floats:
        """Return the speed limit at evenly spaced points along a line, m/s; a single value without slow zones."""
        top = self.tuning.robot.max_speed
        if self.speed_limits is None:
            return np.array([top])
        arcs = np.linspace(0, line.length, 2 + int(line.length / _SAMPLE)).tolist()
        cells = np.array([cell_at(self.surface, *line.at(arc), 0.5) for arc in arcs])
        return np.where(cells >= 0, self.speed_limits[cells], top)

    def full_speed_length(self, line: Polyline) -> float:
        """Return the metres at full speed that would take as long as a line, with its slow zones, doors and lifts."""
        top = self.tuning.robot.max_speed
        waits = top * self.layout.delay_along(line, top)
        if self.speed_limits is None:
            return line.length + waits
        slowdowns = top / self.speeds_along(line)
        return line.length * math.fsum(slowdowns) / len(slowdowns) + waits

    def _lay_out(self, terrain: Terrain, rules: Rules) -> None:
        robot, self.layout = self.tuning.robot, Layout(rules, terrain)
        self.ground = joined_by_lifts(terrain, self.layout)
        """The terrain without any zones applied."""
        zoned, self.speed_limits, self.task = lay_out(self.ground, rules, robot)
        self.terrain = self._open_terrain = zoned if zoned is self.ground else joined_by_lifts(zoned, self.layout)
        self._floors = zoned.regions
        if self.layout.shafts:
            closed = lay_out(zoned, NO_RULES, robot, (shaft.zone for shaft in self.layout.shafts.values())).terrain
            self._floors = closed.regions
            self.terrain = replace(closed, regions=np.where(closed.regions >= 0, self._open_terrain.regions, -1))
        self.surface, self.route_surface = self.terrain.surface, through_lifts(zoned.surface, self.layout)
        self.one_ways, limits = lay_lanes(
            self.route_surface, self.whole_graph.for_all_hours or self.whole_graph, self.tuning
        )
        if limits is not None:
            before = np.float32(robot.max_speed) if self.speed_limits is None else self.speed_limits
            self.speed_limits = np.minimum(before, limits)
            self.task = np.maximum(before / self.speed_limits * (1 if self.task is None else self.task), 1)
        self.region = self._main_region()

    def _bucket(self, position: Point) -> tuple[int, int]:
        return math.floor(position[0] / self.visit_radius), math.floor(position[1] / self.visit_radius)

    def _cells_at(self, position: Point) -> Ints:
        return cells_within(self.surface, position, self.visit_radius - GOAL_INSET)

    def _main_region(self) -> int:
        home = nearest_drivable(self.ground.surface, self._near, self.surface.radius) if self._near else -1
        votes: Counter[int] = Counter()
        for node in self.whole_graph:
            cells = self._cells_at(node.position)
            cells = cells[self.ground.regions[cells] == self.ground.regions[home]] if home >= 0 else cells
            votes.update(sorted(set(self.terrain.regions[cells].tolist()) - {-1}))
        return votes.most_common(1)[0][0] if votes else -2

    def _anchor(self, position: Point, reach: float | None = None) -> int:
        cells = cells_within(self.surface, position, reach or self.visit_radius - GOAL_INSET)
        return self._closest(cells[self.terrain.regions[cells] == self.region], position)

    def _closest(self, cells: Ints, position: Point) -> int:
        return int(cells[((self.surface.xyz[cells] - position) ** 2).sum(axis=1).argmin()]) if len(cells) else -1

    def _refuse_nodes_off_the_floor(self, nodes: list[Node], is_floor: Callable[[Point], bool]) -> None:
        off = [node for node in nodes if not len(cells_within(self.surface, node.position, self.visit_radius))]
        if off := [node for node in off if not is_floor(node.position)]:
            at, others = off[0].position, ", ".join(repr(node.name) for node in off[1:6]) + ", ..." * (len(off) > 6)
            raise InputError(
                f"node {off[0].name!r} at {shown(at)} is off the drivable surface: "
                f"no floor lies within {self.visit_radius} m{self._hint(at)}"
                + "; check that the graph belongs to this map" * (self._anchor(at, _HINT_REACH) < 0)
                + f". Also off it: {others}" * bool(others)
            )

    def _why_not(self, node: Node) -> str:
        subject = f"node {node.name!r} at {shown(node.position)}"
        if nearest_drivable(self.ground.surface, node.position, self.visit_radius - GOAL_INSET) < 0:
            size = (
                f"{2 * self.surface.radius:g} m wide"
                if self.tuning.robot.footprint
                else f"of radius {self.surface.radius} m"
            )
            problem = f"has no room for a robot {size}"
        elif nearest_drivable(self.surface, node.position, self.visit_radius - GOAL_INSET) < 0:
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
        finder = self.route_finder()
        for a, b in ((a, b) if self.graph.may_drive(a, b) else (b, a) for a, b in self.graph.edges):
            tools = finder.surface, finder.costs, EMPTY, finder.scratch
            cells = exact_search(*tools, self.anchors[a], self.goal(b).anchor, 1e-6, NO_GUIDE)
            if len(cells):
                drive = self._drives[frozenset((a, b))] = Polyline.through(self.surface.xyz[cells])
                self.graph.set_cost(a, b, drive.length)

    def make_guides(self) -> dict[Point, Guide]:
        long = [sorted(ends) for ends, drive in self._drives.items() if len(drive.points) >= LONG_PATH]
        pairs = [(self.anchors[a], self.anchors[b]) for a, b in long]
        finder = PathFinder(self.surface, self.tuning.planner, self.task)
        guides = make_guides(finder, [(a, b) for a, b in pairs if self._floors[a] == self._floors[b]])
        return {self.graph.nodes[name].position: guides[cell] for name, cell in self.anchors.items() if cell in guides}


def passing_beside(nodes: tuple[Point, ...], visit_radius: float) -> Floats:
    """Return an overlay that keeps a path out of these nodes' radius, unless that is a long way round."""
    return around(np.reshape(nodes, (-1, 3)), visit_radius + _BERTH, _TOLL)


def shown(point: Point) -> str:
    return "({:.2f}, {:.2f}, {:.2f})".format(*point)
