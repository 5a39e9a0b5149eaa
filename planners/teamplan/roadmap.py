"""The roadmap: planned paths (legs) between nearby nodes, and the shortest routes over them between all nodes.

Legs are found on the terrain, whether or not the patrol graph has an edge there.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from mapping.kernels import Floats, Ints, Mask, Point, as_point
from mapping.terrain.surface import cells_within, nearest_drivable
from planners.goal import GOAL_INSET
from planners.navigation.obstacles.surroundings import MIN_CLEARANCE
from planners.search import overlay
from planners.search.flood_fill import territories
from planners.search.path_finder import PathFinder
from planners.search.polyline import Polyline
from planners.settings import Tuning
from planners.site import Site, passing_beside

_SHORTCUTS = 5
"""Each node also gets a direct leg to this many of its nearest."""
_BRUSHES = 4
_WAY_ROUND = 3.0
"""An edge counts as driven by a way round an obstruction that is at most this much longer, m."""


_Lines: TypeAlias = dict[tuple[int, int], Polyline]


class Legs(NamedTuple):
    """The directed legs as arrays, with a routing table. The second half of the legs are the first half's ways back.

    Against a one-way lane, a leg goes the long way round.
    """

    first: Ints
    """(n, n) the first leg on the way from one node to another; -1 from a node to itself, or if there is no way."""
    to: Ints
    length: Floats
    leaving: Floats
    """(legs, 2) unit vectors along the leg, at its start."""
    arriving: Floats
    passed_nodes: Ints
    """(legs, 4) other nodes at which a robot would be in the way of this leg; -1 for none."""


@dataclass(frozen=True, eq=False)
class Roadmap:
    """The legs and distances for one site and one set of obstructions. Nodes are numbered in the graph's order."""

    site: Site
    obstructions: tuple[Point, ...]
    names: list[str]
    anchors: Floats
    legs: Legs
    lines: list[Polyline]
    """The path of each leg."""
    distance: Floats
    """(n, n) the travel time between nodes, expressed as metres at full speed."""
    part: Ints
    """The number of each node's connected component; -1 for an obstructed node."""
    nearest: Ints
    """For each cell, the node that is closest along the floor, or -1."""
    edges: dict[tuple[int, int], tuple[Point, ...]]
    """The legs that drive an edge of the graph, by their nodes in order, each with its `Goal.beside`."""

    def home(self, position: Point) -> int:
        """The node that is closest to a robot."""
        surface = self.site.surface
        cell = nearest_drivable(surface, position, surface.radius)
        if cell >= 0 and self.nearest[cell] >= 0:
            return int(self.nearest[cell])
        cells = cells_within(surface, position, 2 * surface.radius)
        cells = cells[self.nearest[cells] >= 0]
        if len(cells):
            return int(self.nearest[cells[np.linalg.norm(surface.xyz[cells] - position, axis=1).argmin()]])
        return int((np.linalg.norm(self.anchors - position, axis=1) + 1e9 * (self.part < 0)).argmin())

    def distances_from(self, position: Point) -> Floats:
        """Estimate the distance from `position` to every node.

        Each is the distance from the closest node, less how far the robot already is from that node in the right
        direction.
        """
        return _distances_from(self, position)

    def aim(self, node: int, following: int) -> Point:
        """Return the point to head for after `node`: the first bend of the leg towards `following`, or its end."""
        return self.aim_along(int(self.legs.first[node, following]))

    def aim_along(self, leg: int) -> Point:
        line = self.lines[leg]
        bend = line.arcs[np.searchsorted(line.arcs, min(line.length, 2 * self.site.visit_radius))]
        return line.at(float(bend))


@lru_cache(maxsize=128)  # a teammate's position is looked at more than once
def _distances_from(roadmap: Roadmap, position: Point) -> Floats:
    home = roadmap.home(position)
    offset, first = np.subtract(position, roadmap.anchors[home])[:2], roadmap.legs.first[home]
    distances = roadmap.distance[home] - np.where(first >= 0, roadmap.legs.leaving[first] @ offset, 0)
    distances[home] = math.hypot(*offset)
    return np.asarray(np.maximum(distances, 0))


@lru_cache(maxsize=6)  # the robots of one simulation share the work
def build_roadmap(
    site: Site, tuning: Tuning, obstructions: tuple[Point, ...] = (), *, with_edges: bool = False
) -> Roadmap:
    """With `with_edges`, each edge of the graph is a leg too, unless an obstruction leaves only a long way round."""
    finder, names = site.route_finder(), list(site.graph.nodes)
    blocked = overlay.around(np.array(obstructions).reshape(-1, 3), tuning.robot.half_width + MIN_CLEARANCE)
    cells = np.array([_free_anchor(site, name, blocked) for name in names])
    anchors = site.surface.xyz[
        [cell if cell >= 0 else site.anchors[name] for cell, name in zip(cells, names, strict=True)]
    ]
    nearest, borders, _ = territories(site.route_surface, finder.costs, blocked, finder.scratch, cells)
    known = _open_lines(site, tuning, with_edges) if obstructions else {}

    lines: _Lines = {}
    ways_back: _Lines = {}

    def path(a: int, b: int) -> Polyline | None:
        start, end = as_point(anchors[a]), as_point(anchors[b])
        line = known.get((start, end))
        is_open = line is not None and overlay.first_entry(blocked, *line, math.inf)[1] < 0
        return line if is_open else PathFinder.to_goal_region(finder, start, end, 1e-6, end, blocked)

    def lay(a: int, b: int) -> None:
        line = path(a, b)
        back = path(b, a) if line and site.one_ways else None
        if line and (back or not site.one_ways):
            lines[a, b] = line
            ways_back.update({(b, a): back} if back else {})

    for a, b in np.unique(borders, axis=0).tolist():
        lay(a, b)
    for a, b in _rides(site, nearest):
        lay(a, b)
    for a, b in _shortcuts(site, lines, anchors):
        lay(a, b)
        if (a, b) in lines and _passes(lines[a, b], anchors, site.visit_radius, (a, b)):
            del lines[a, b]  # it passes another node: the legs via that node are as good, and count a visit
    edges: dict[tuple[int, int], tuple[Point, ...]] = {}
    for a, b in _graph_edges(site) if with_edges else ():
        if is_new := (a, b) not in lines and min(cells[a], cells[b]) >= 0:
            lay(a, b)
        longest = site.graph.cost(names[a], names[b]) + _WAY_ROUND if obstructions else math.inf
        if (a, b) in lines and site.one_ways:
            edges |= {(a, b): ()} if min(lines[a, b].length, ways_back[b, a].length) < longest else {}
        elif (a, b) in lines and lines[a, b].length < longest:
            lines[a, b], edges[a, b] = _beside_other_nodes(site, finder, blocked, lines[a, b], (a, b))
        elif is_new:
            lines.pop((a, b), None)
    return _assemble(site, tuning, obstructions, anchors, lines, ways_back, nearest, cells >= 0, edges)


def _rides(site: Site, nearest: Ints) -> list[tuple[int, int]]:
    """Pair the nodes nearest to a lift's landings, so that a ride need not stop at the levels in between."""
    pairs = set()
    for shaft in site.layout.shafts.values():
        cells = [nearest_drivable(site.surface, landing.point(site.surface.radius), 1.0) for landing in shaft.landings]
        pairs |= set(combinations(sorted({int(nearest[cell]) for cell in cells if cell >= 0} - {-1}), 2))
    return sorted(pairs)


def _beside_other_nodes(
    site: Site, finder: PathFinder, blocked: Floats, line: Polyline, ends: tuple[int, int]
) -> tuple[Polyline, tuple[Point, ...]]:
    """Return an edge's line, led beside the other nodes on it if there is room, and the nodes that it passes beside."""
    places, radius = site.positions, site.visit_radius
    near = tuple(as_point(places[k]) for k in _passes(line, places, 2 * radius, ends))
    if not _passes(line, places, radius, ends):
        return line, near
    start, end = line.at(0.0), line.at(math.inf)
    other = finder.to_goal_region(start, end, 1e-6, end, overlay.join(blocked, passing_beside(near, radius)))
    return (other, near) if other and not _passes(other, places, radius, ends) else (line, ())


def _graph_edges(site: Site) -> list[tuple[int, int]]:
    number = {name: k for k, name in enumerate(site.graph.nodes)}
    pairs = ((number[a], number[b]) for a, b in site.whole_graph.edges if a in number and b in number)
    return sorted((min(pair), max(pair)) for pair in pairs)


def _open_lines(site: Site, tuning: Tuning, with_edges: bool) -> dict[tuple[Point, Point], Polyline]:
    roadmap = build_roadmap(site, tuning, (), with_edges=True) if with_edges else build_roadmap(site, tuning, ())
    return {(line.at(0.0), line.at(math.inf)): line for line in roadmap.lines}


def _free_anchor(site: Site, name: str, blocked: Floats) -> int:
    surface, position = site.surface, site.graph.nodes[name].position
    if overlay.room_at(blocked, *surface.xyz[site.anchors[name]]) >= 0:
        return site.anchors[name]
    cells = cells_within(surface, position, site.visit_radius - GOAL_INSET)
    room = {int(cell): overlay.room_at(blocked, *surface.xyz[cell]) for cell in cells if surface.room[cell] >= 0}
    return max((cell for cell in room if room[cell] >= 0), key=room.__getitem__, default=-1)


def _shortest(site: Site, lines: _Lines, count: int, *, is_directed: bool = False) -> tuple[Floats, Ints]:
    """Return all shortest distances, and for each destination and start the next node on the way.

    Lengths are rounded so that all machines choose the same routes.
    """
    ends = np.array(list(lines), np.int32).reshape(-1, 2)
    lengths = [max(1, round(site.full_speed_length(line) * 64)) / 64 for line in lines.values()]
    if is_directed:  # a way round must not win over the legs between the nodes that it passes
        lengths = [
            length + 2 * site.visit_radius * len(_passes(line, site.positions, site.visit_radius, pair))
            for length, (pair, line) in zip(lengths, lines.items(), strict=True)
        ]
    matrix = coo_array((lengths, (ends[:, 0], ends[:, 1])), shape=(count, count)).tocsr()
    distance, previous = dijkstra(matrix.T.tocsr() if is_directed else matrix, is_directed, return_predecessors=True)
    return np.ascontiguousarray(distance.T) if is_directed else distance, previous


def _shortcuts(site: Site, lines: _Lines, anchors: Floats) -> list[tuple[int, int]]:
    distance, _ = _shortest(site, lines, len(anchors))
    closest = np.argsort(distance, axis=1, kind="stable")[:, 1 : 1 + _SHORTCUTS].tolist()
    pairs = {(min(a, b), max(a, b)) for a, row in enumerate(closest) for b in row} - lines.keys()
    return sorted(
        (a, b) for a, b in pairs if math.dist(anchors[a], anchors[b]) + site.visit_radius < distance[a, b] < math.inf
    )


def _passes(line: Polyline, anchors: Floats, reach: float, ends: tuple[int, int]) -> list[int]:
    """The other nodes within `reach` of a line, closest first."""
    near = np.flatnonzero(np.linalg.norm(anchors - line.at(line.length / 2), axis=1) < line.length / 2 + reach)
    gaps = [(line.locate(as_point(anchors[k]), 0.0, math.inf)[1], k) for k in near.tolist() if k not in ends]
    return [k for gap, k in sorted(gaps) if gap < reach]


def _assemble(
    site: Site,
    tuning: Tuning,
    obstructions: tuple[Point, ...],
    anchors: Floats,
    lines: _Lines,
    ways_back: _Lines,
    nearest: Ints,
    is_open: Mask,
    edges: dict[tuple[int, int], tuple[Point, ...]],
) -> Roadmap:
    count, radius = len(anchors), site.visit_radius
    directed = lines | {
        (b, a): ways_back.get((b, a)) or Polyline.through(line.points[::-1]) for (a, b), line in lines.items()
    }
    distance, previous = _shortest(site, directed if ways_back else lines, count, is_directed=bool(ways_back))
    number = np.full((count, count + 1), -1, np.int32)
    passed_nodes = np.full((len(directed) + 1, _BRUSHES), -1, np.int32)
    leaving, arriving = np.zeros((2, len(directed) + 1, 2))
    for k, ((a, b), line) in enumerate(directed.items()):
        number[a, b] = k
        driven = line.cut(min(radius, line.length / 2), max(line.length - radius, line.length / 2))
        brushed = _passes(driven, anchors, tuning.robot.safety_distance - radius / 2, (a, b))[:_BRUSHES]
        passed_nodes[k, : len(brushed)] = brushed
        leaving[k], arriving[k] = _heading(line, 0.0, 3 * radius), _heading(line, line.length - 3 * radius, math.inf)
    legs = Legs(
        first=np.ascontiguousarray(np.take_along_axis(number, np.maximum(previous.T, -1), axis=1)),
        to=np.array([b for _, b in directed], np.int32),
        length=np.array(
            [
                distance[a, b] if previous[a, b] == a and not ways_back else round(site.full_speed_length(line), 2)
                for (a, b), line in directed.items()
            ]
        ),
        leaving=leaving,
        arriving=arriving,
        passed_nodes=passed_nodes,
    )
    part = np.where(is_open, connected_components(np.isfinite(distance), directed=False)[1], -1)
    names = list(site.graph.nodes)
    return Roadmap(site, obstructions, names, anchors, legs, list(directed.values()), distance, part, nearest, edges)


def _heading(line: Polyline, start: float, end: float) -> Floats:
    step = np.subtract(line.at(end), line.at(start))[:2]
    return np.round(step / (math.hypot(*step) + 1e-9), 3)
