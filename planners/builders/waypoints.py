"""The paper's first graph builder, which adds edges between waypoints.

Two waypoints are joined if they are close together, in line of sight, not too steeply above each other, and connected
by a traversable path.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import networkx as nx
import numpy as np
from scipy.spatial import cKDTree

from mapping import InputError, Terrain
from mapping.kernels import Point
from mapping.terrain.regions import is_roof, main_region, sizeable_regions
from planners.builders.settings import GraphSettings
from planners.goal import GOAL_INSET
from planners.graph import Node, PatrolGraph
from planners.graph.partial import PartialGraph
from planners.search.cost import make_costs, make_scratch
from planners.search.flood_fill import territories
from planners.search.overlay import EMPTY
from planners.settings import Tuning
from planners.site import Site

_ANOTHER_FLOOR = 1.0


def complete(
    partial_graph: PartialGraph,
    terrain: Terrain,
    tuning: Tuning,
    settings: GraphSettings,
    is_floor: Callable[[Point], bool] = lambda _: False,
) -> tuple[PatrolGraph, list[str]]:
    """Fill in missing heights and edges. Return the graph, and a message for each node that cannot be used.

    Edges that `partial_graph` already has are kept.
    """
    nodes = _with_heights(partial_graph.nodes, terrain, tuning.patrol.visit_radius - GOAL_INSET)
    site = Site(terrain, PatrolGraph(nodes, (), partial_graph.rules), tuning, is_floor=is_floor)
    graph: nx.Graph[str] = nx.Graph(partial_graph.edges or ())
    if loose := {node.name for node in nodes} - set(graph):
        graph.add_edges_from(_paper_edges(site, tuning, settings, loose))
    graph.add_nodes_from(node.name for node in nodes)
    problems = list(site.unreachable.values())
    if settings.paper_rule:
        kept = max(nx.connected_components(graph), key=len)
        cure = f"is not joined to the rest by the paper's rule; add waypoints at most {settings.max_edge:g} m apart"
        problems += [f"node {name!r} {cure}" for name in site.graph.nodes if name not in kept]
        return PatrolGraph(
            (node for node in nodes if node.name in kept), graph.subgraph(kept).edges, partial_graph.rules
        ), problems
    _join_by_shortest_drives(graph, site, tuning)
    for name in site.unreachable:  # keep the user's node, joined to the nearest so that the graph stays connected
        at = site.whole_graph.nodes[name].position
        if not nx.has_path(graph, name, next(iter(site.anchors))):
            graph.add_edge(name, min(site.graph, key=lambda node: math.dist(node.position, at)).name)
    result = PatrolGraph(nodes, graph.edges, partial_graph.rules)
    result.check_directions()
    return result, problems


def _with_heights(nodes: list[Node], terrain: Terrain, reach: float) -> list[Node]:
    """Give each node without a height that of the floor there. Roofs and tops of walls or furniture do not count."""
    if not any(math.isnan(node.position[2]) for node in nodes):
        return nodes
    xyz, regions = terrain.surface.xyz, sizeable_regions(terrain)
    main = main_region(terrain)
    usable = np.isin(terrain.regions, [k for k in regions if k == main or not is_roof(terrain, k, regions)])
    index, heights = cKDTree(xyz[usable, :2]), xyz[usable, 2]

    def height_at(node: Node) -> float:
        x, y, z = node.position
        if not math.isnan(z) or not len(heights):
            return 0.0 if math.isnan(z) else z
        levels = np.sort(heights[index.query_ball_point((x, y), reach)])
        floors = np.split(levels, np.flatnonzero(np.diff(levels) > _ANOTHER_FLOOR) + 1)
        if len(floors) > 1:
            choices = ", ".join(f"{np.median(floor):.2f}" for floor in floors)
            raise InputError(
                f"node {node.name!r} is ambiguous: it has no height, and there are floors at z = {choices}; give one"
            )
        return round(float(heights[index.query((x, y))[1]]), 3)

    return [replace(node, position=(*node.position[:2], height_at(node))) for node in nodes]


def _paper_edges(site: Site, tuning: Tuning, settings: GraphSettings, loose: set[str]) -> list[tuple[str, str]]:
    """Return the edges that the paper's rule gives to the `loose` nodes, which have none yet.

    The rule's fourth condition, a traversable path, needs no check: it holds between any two reachable nodes.
    """
    names, cell = list(site.graph.nodes), site.surface.grid.cell
    places = site.surface.xyz[[site.anchors[name] for name in names]]
    pairs = sorted(cKDTree([node.position for node in site.graph]).query_pairs(settings.max_edge))
    pairs = [(a, b) for a, b in pairs if names[a] in loose or names[b] in loose]
    walls, floors = site.terrain.walls, site.surface.xyz
    wall_index, floor_index = (cKDTree(points, 32, balanced_tree=False) for points in (walls[:, :2], floors))
    eye = np.array([0, 0, max(tuning.robot.height / 2, tuning.robot.max_step + cell)])

    def is_in_sight(a: int, b: int) -> bool:
        line = np.linspace(places[a], places[b], 2 + int(2 * math.dist(places[a], places[b]) / cell)) + eye
        for z, columns in zip(line[:, 2], wall_index.query_ball_point(line[:, :2], 0.71 * cell), strict=True):
            if any(walls[k, 2] <= z <= walls[k, 3] for k in columns):
                return False
        return bool(np.isinf(floor_index.query(line, distance_upper_bound=0.75 * cell)[0]).all())

    def elevation(a: int, b: int) -> float:
        return math.degrees(math.atan2(abs(places[a, 2] - places[b, 2]), math.dist(places[a, :2], places[b, :2])))

    return [(names[a], names[b]) for a, b in pairs if elevation(a, b) < settings.max_elevation and is_in_sight(a, b)]


def _join_by_shortest_drives(graph: "nx.Graph[str]", site: Site, tuning: Tuning) -> None:
    """Connect the graph's components with the fewest edges, cheapest drives first (Kruskal's algorithm)."""
    names = list(site.graph.nodes)
    parts = nx.utils.UnionFind(names)
    for a, b in graph.subgraph(names).edges:
        parts.union(a, b)
    if len({parts[name] for name in names}) > 1:
        tools = site.route_surface, make_costs(site.surface, tuning.planner), EMPTY, make_scratch(site.surface)
        _, pairs, ways = territories(*tools, np.array([site.anchors[name] for name in names]))
        for i, j in dict.fromkeys(map(tuple, pairs[np.argsort(ways, kind="stable")].tolist())):
            if parts[names[i]] != parts[names[j]]:
                parts.union(names[i], names[j])
                graph.add_edge(names[i], names[j])
