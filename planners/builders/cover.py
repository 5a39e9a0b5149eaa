"""The coverage graph builder, which places nodes so that all reachable floor is within a given drive of one."""

from dataclasses import replace

import numpy as np

from mapping import InputError, Terrain
from mapping.kernels import Point, as_point
from mapping.terrain.regions import main_region
from mapping.terrain.surface import cells_within, nearest_drivable
from planners.building.layout import Layout
from planners.building.shafts import joined_by_lifts
from planners.graph import Node
from planners.graph.model import MAX_NODES
from planners.graph.partial import PartialGraph
from planners.graph.rules import NO_RULES, Rules
from planners.search.cost import make_costs, make_scratch
from planners.search.flood_fill import territories, within_reach
from planners.search.overlay import EMPTY
from planners.settings import PlannerSettings, RobotSettings
from planners.zone_costs import lay_out

_BY_LENGTH = PlannerSettings(climb_weight=0, traversability_weight=0)
_AMPLE_ROOM = 0.6
_LONGEST_EDGE = 1.8
"""Nodes whose floor adjoins are joined, if the drive between them is at most this many times the distance."""
_SPREAD, _CLOSEST = 0.7, 1.01
"""No two nodes are closer than this share of the distance by driving, or than this many metres in a straight line."""


def cover_site(
    terrain: Terrain, rules: Rules, robot: RobotSettings, distance: float, start: Point | None = None
) -> PartialGraph:
    """Cover the floor that the zones allow, on all the levels that lifts join. No node is put in a car or a doorway."""
    layout = Layout(rules, terrain)
    allowed = joined_by_lifts(lay_out(terrain, rules, robot).terrain, layout)
    if not layout:
        return cover(allowed, distance, start)
    closed = lay_out(allowed, NO_RULES, robot, (shaft.zone for shaft in layout.shafts.values())).terrain
    is_clear = closed.seen.copy()
    for door in layout.doorways:
        near = cells_within(closed.surface, door.point(), door.width + door.swing + 2 * robot.radius)
        is_clear[near] &= door.distances(closed.surface.xyz[near]) > door.swing + 2 * robot.radius
    regions = np.where(closed.regions >= 0, allowed.regions, -1)
    return cover(replace(closed, regions=regions, seen=is_clear), distance, start)


def cover(terrain: Terrain, distance: float, start: Point | None = None) -> PartialGraph:
    """Place nodes over the region around `start`, or by default the terrain's main region. `distance` is in metres."""
    surface, region = terrain.surface, main_region(terrain)
    if start is not None:
        if (cell := nearest_drivable(surface, start, 1.0)) < 0:
            raise InputError(f"no robot can stand within 1 m of {start}")
        region = int(terrain.regions[cell])
    if region is None:
        raise InputError("the map has no floor that this robot fits on; `patrolctl map info` may say why")
    tools = surface, make_costs(surface, _BY_LENGTH), EMPTY, make_scratch(surface)
    left = terrain.regions == region
    is_vacant = left & terrain.seen
    nodes, anchors = list[Node](), list[int]()
    for cell in np.flatnonzero(left).tolist():
        if left[cell]:
            # Among the cells that would cover this one, prefer one with good clearance, deep in the uncovered floor.
            near = within_reach(*tools, cell, 0.99 * distance)
            middle = surface.xyz[near[left[near]]].mean(axis=0)
            near = near[is_vacant[near]]
            if not len(near):
                continue
            onward = np.linalg.norm(surface.xyz[near] - (2 * middle - surface.xyz[cell]), axis=1)
            chosen = int(near[(onward / distance - 1.5 * np.minimum(surface.room[near], _AMPLE_ROOM)).argmin()])
            left[within_reach(*tools, chosen, distance)] = False
            is_vacant[within_reach(*tools, chosen, _SPREAD * distance)] = False
            is_vacant[cells_within(surface, as_point(surface.xyz[chosen]), _CLOSEST)] = False
            nodes.append(Node(f"n{len(nodes) + 1}", as_point(surface.xyz[chosen].round(3))))
            anchors.append(chosen)
            if len(nodes) > MAX_NODES:
                raise InputError(
                    f"covering the floor to {distance:g} m takes over {MAX_NODES} nodes; give a longer distance"
                )
    if not nodes:
        raise InputError("the map has no known floor that this robot fits on; `patrolctl map info` may say why")
    _, pairs, ways = territories(*tools, np.array(anchors))
    neighbours = np.unique(np.sort(pairs[ways <= _LONGEST_EDGE * distance]), axis=0)
    return PartialGraph(nodes, [(nodes[a].name, nodes[b].name) for a, b in neighbours])
