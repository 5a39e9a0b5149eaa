"""Applies one-way lanes and lanes' speed limits to the floor.

A lane covers the floor that is nearer to it than to any other edge of the graph, up to 3 m to each side. So a lane in
an aisle covers the whole aisle, and two lanes side by side share it. On a one-way lane's floor, the links that lead
against it are cut, which every search then obeys without knowing of it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mapping.kernels import Floats, Ints, Mask, Point, as_point
from mapping.terrain.surface import Surface, cell_at, nearest_drivable
from mapping.terrain.vertical_spans import DX, DY
from planners.graph import PatrolGraph
from planners.graph.rules import EdgeRule
from planners.search.flood_fill import territories
from planners.search.overlay import EMPTY
from planners.search.path_finder import PathFinder
from planners.search.polyline import Polyline
from planners.settings import PlannerSettings, Tuning

_HALF_WIDTH = 3.0
_SPACING, _MOST_SAMPLES = 0.25, 24_000
_AGAINST = -0.3
"""A step leads against a lane if the cosine between them is below this. Steps across it stay, but gain no way back."""
_SAME_LINE = 0.4
"""Two lanes that run the same way within this distance lie on top of each other, m."""
_BY_LENGTH = PlannerSettings(climb_weight=0, traversability_weight=0)
_STEPS = np.column_stack([DX, DY]) / np.hypot(DX, DY)[:, None]


class Lane(NamedTuple):
    line: Polyline
    rule: EdgeRule | None


class OneWays(NamedTuple):
    cut: Mask
    """(n, 8) the links that lead against a lane."""
    lane_at: Ints
    """For each cell, the one-way lane that covers it, or -1."""
    entrances: dict[int, list[Point]]
    """For each one-way lane, where it starts, and then where the one-way lanes start that lead to it."""

    def applied_to(self, surface: Surface) -> Surface:
        return surface._replace(links=np.where(self.cut, np.int32(-1), surface.links))


def lay_lanes(surface: Surface, graph: PatrolGraph, tuning: Tuning) -> tuple[OneWays | None, Floats | None]:
    """Return the one-way floor, and each cell's speed limit. Each is `None` if the graph has no such lane."""
    if not any(rule.is_about_driving for rule in graph.rules.edge_rules):
        return None, None
    finder, top = PathFinder(surface, _BY_LENGTH), tuning.robot.max_speed
    lanes = _lanes(PathFinder(surface, tuning.planner), graph, tuning.patrol.visit_radius)
    cells, owners, headings = _samples(surface, lanes, tuning.patrol.visit_radius)
    is_plain = np.array([not _is_ruled(lane.rule) for lane in lanes], np.bool_)[owners]
    is_kept = ~_lies_on_a_ruled_lane(surface.xyz[cells], headings, is_plain)
    cells, owners, headings = cells[is_kept], owners[is_kept], headings[is_kept]
    nearest, _, _ = territories(surface, finder.costs, EMPTY, finder.scratch, cells)
    nearest = np.where(finder.scratch.g <= _HALF_WIDTH, nearest, -1)
    lane_at = np.append(owners, -1)[nearest]

    limits = np.array([_speed_limit(lane.rule, top) for lane in lanes] + [top], np.float32)
    is_one_way = np.array([bool(lane.rule and lane.rule.one_way) for lane in lanes] + [False])
    one_ways = None
    if is_one_way.any():
        against = np.vstack([headings @ _STEPS.T < _AGAINST, np.zeros(8, np.bool_)]) & is_one_way[[*owners, -1], None]
        cut = _without_traps(surface, against[nearest])
        one_ways = OneWays(cut, np.where(is_one_way[lane_at], lane_at, -1), _entrances(lanes))
    return one_ways, limits[lane_at] if limits.min() < np.float32(top) else None


def _speed_limit(rule: EdgeRule | None, top: float) -> float:
    return min(top * (rule.speed_percent or 100) / 100, rule.max_speed or math.inf) if rule else top


def _is_ruled(rule: EdgeRule | None) -> bool:
    return rule is not None and rule.is_about_driving


def _lies_on_a_ruled_lane(places: Floats, headings: Floats, is_plain: Mask) -> Mask:
    """Mark the samples of plain edges that would take floor from a lane with a rule, by running along it."""
    if is_plain.all():
        return np.zeros(len(places), np.bool_)
    distances, nearest = cKDTree(places[~is_plain]).query(places)
    is_along = np.abs((headings * headings[~is_plain][nearest]).sum(axis=1)) > 0.9
    return np.asarray(is_plain & (distances < _SAME_LINE) & is_along)


def _lanes(finder: PathFinder, graph: PatrolGraph, reach: float) -> list[Lane]:
    """A lane is the straight line between its nodes if the robot fits along that, and else the path between them.

    An edge that has no rule and is not straight only says that its nodes are neighbours. It is no lane, since its path
    could run along a one-way aisle and make that two-way.
    """
    surface, lanes = finder.surface, []
    cells = {node.name: nearest_drivable(surface, node.position, 2 * reach) for node in graph}
    for ends in graph.edges:
        rule = graph.edge_rules.get(frozenset(ends))
        a, b = (cells[name] for name in (rule.ends if rule else ends))
        if min(a, b) < 0 or a == b:
            continue
        start, end, straight = as_point(surface.xyz[a]), as_point(surface.xyz[b]), surface.xyz[[a, b]]
        finder.scratch.searches[0] += 1
        if finder.drape(straight, EMPTY)[1] >= 0 and abs(straight[1, 2] - end[2]) + abs(start[2] - end[2]) < 0.2:
            lanes.append(Lane(Polyline.through(straight), rule))
        elif _is_ruled(rule) and (line := finder.to_goal_region(start, end, 1e-6, end, EMPTY)):
            lanes.append(Lane(line, rule))
    return lanes


def _samples(surface: Surface, lanes: list[Lane], free_end: float) -> tuple[Ints, Ints, Floats]:
    """Return cells along the lanes, with each one's lane and direction. Near a lane's ends there is no direction."""
    spacing = max(_SPACING, sum(lane.line.length for lane in lanes) / _MOST_SAMPLES)
    cells, owners, headings = [], [], []
    for k, (line, _) in enumerate(lanes):
        count = max(3, round(line.length / spacing))
        for arc in ((np.arange(count) + 0.5) / count * line.length).tolist():
            step = np.subtract(line.at(arc + 0.05), line.at(max(0.0, arc - 0.05)))[:2]
            is_at_an_end = min(arc, line.length - arc) < min(free_end, line.length / 4)
            cells.append(cell_at(surface, *line.at(arc), 0.5))
            owners.append(k)
            headings.append(step * (not is_at_an_end) / (math.hypot(*step) + 1e-9))
    most = np.iinfo(np.int16).max
    return np.array(cells, np.int64)[:most], np.array(owners, np.int64)[:most], np.reshape(headings, (-1, 2))[:most]


def _without_traps(surface: Surface, cut: Mask) -> Mask:
    """Spare the links without which a robot could not get into some floor, or out again, such as a lane's alcove."""
    links, is_drivable = surface.links, surface.room >= 0
    kept = (links >= 0) & is_drivable[:, None] & is_drivable[links] & ~cut
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    matrix = csr_array((np.ones(starts[-1], np.int8), links[kept], starts.astype(np.int32)), (len(links),) * 2)
    parts = connected_components(matrix, connection="strong")[1]
    return np.asarray(
        cut & (parts[:, None] == parts[links]) & (surface.xyz[links, :2] != surface.xyz[:, None, :2]).any(axis=2)
    )


def _entrances(lanes: list[Lane], most: int = 8) -> dict[int, list[Point]]:
    one_ways = {k: lane.rule.ends for k, lane in enumerate(lanes) if lane.rule and lane.rule.one_way}
    leading_to: dict[str, list[int]] = {}
    for k, (_, end) in one_ways.items():
        leading_to.setdefault(end, []).append(k)
    entrances = {}
    for k in one_ways:
        upstream = [k]
        for each in upstream:
            upstream += [other for other in leading_to.get(one_ways[each][0], ()) if other not in upstream][
                : most - len(upstream)
            ]
        entrances[k] = [lanes[each].line.at(0.0) for each in upstream]
    return entrances


class OneWayFinder(PathFinder):
    """Finds paths that obey one-way lanes. If there is none from inside a lane, it backs out to the lane's start."""

    def __init__(self, two_way: PathFinder, one_ways: OneWays, directed: Surface) -> None:
        vars(self).update(vars(two_way))
        self.surface, self._one_ways, self._two_way = directed, one_ways, two_way

    @property
    def two_way(self) -> PathFinder:
        return self._two_way

    def to_goal_region(self, start: Point, centre: Point, reach: float, aim: Point, overlay: Floats) -> Polyline | None:
        if line := super().to_goal_region(start, centre, reach, aim, overlay):
            return line
        cell = nearest_drivable(self.surface, start, self.surface.radius)
        for entrance in self._one_ways.entrances.get(int(self._one_ways.lane_at[cell]), ()) if cell >= 0 else ():
            if onward := super().to_goal_region(entrance, centre, reach, aim, overlay):
                back = self._two_way.to_goal_region(start, entrance, 1e-6, entrance, overlay)
                return back and Polyline.through(np.vstack([back.points, onward.points[1:]]))
        return None
