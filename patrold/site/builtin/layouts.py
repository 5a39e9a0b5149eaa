"""Sites made by code, so that anyone can try a patrol with no data: the shapes of the paper's scenarios."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any

import numpy as np

from mapping import PointMap
from mapping.kernels import Point, as_point
from planners import Node, PatrolGraph
from planners.graph.rules import NO_RULES, Rules

RESOLUTION = 0.1
_WALL_HEIGHT = 0.8


@dataclass(frozen=True)
class Floor:
    """A rectangle at height `z`, which may rise along x or along y."""

    x: tuple[float, float]
    y: tuple[float, float]
    z: float = 0.0
    rise_x: float = 0.0
    rise_y: float = 0.0


@dataclass(frozen=True)
class Layout:
    floors: list[Floor]
    nodes: dict[str, Point]
    walks: list[str]
    """Edges, as names of nodes with spaces between."""
    robots: int
    routes: list[list[str]] = field(default_factory=list)
    demands: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What some nodes have besides a position."""
    rules: Rules = NO_RULES
    scenario: dict[str, Any] = field(default_factory=dict)
    """Further tables of the scenario that goes with it."""

    def cloud(self) -> PointMap:
        return build_map(self.floors)

    def graph(self) -> PatrolGraph:
        nodes = (Node(name, as_point(np.array(at)), **self.demands.get(name, {})) for name, at in self.nodes.items())
        return PatrolGraph(nodes, (edge for walk in self.walks for edge in pairwise(walk.split())), self.rules)


def build_map(floors: Iterable[Floor]) -> PointMap:
    """The floors' points, with a wall wherever no other floor carries on."""
    heights: dict[tuple[int, int], list[float]] = {}
    for floor in floors:
        columns, rows = (range(round(low / RESOLUTION), round(high / RESOLUTION)) for low, high in (floor.x, floor.y))
        for (u, i), (v, j) in product(enumerate(columns), enumerate(rows)):
            z = floor.z + floor.rise_x * (u + 0.5) / len(columns) + floor.rise_y * (v + 0.5) / len(rows)
            heights.setdefault((i, j), []).append(z)
    ground = [(i, j, z) for (i, j), levels in heights.items() for z in levels]
    feet = {
        (i + di, j + dj, round(z, 1))
        for i, j, z in ground
        for di, dj in ((1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1))
        if not any(abs(other - z) < 0.3 for other in heights.get((i + di, j + dj), ()))
    }
    walls = [(i, j, z + lift) for i, j, z in sorted(feet) for lift in np.arange(0, _WALL_HEIGHT + 0.01, RESOLUTION)]
    return PointMap((np.array(ground + walls) + np.array([0.5, 0.5, 0])) * (RESOLUTION, RESOLUTION, 1), RESOLUTION)


def _three_ways() -> Layout:
    """Three dead ends open on one small hall, and the ways to them cross."""
    floors = [Floor((0, 5), (0, 5)), Floor((5, 7.5), (1.2, 2.9)), Floor((1.2, 2.9), (5, 7.5))]
    floors += [Floor((3.6, 7.5), (3.8, 5.5))]
    nodes = {"west": (0.9, 2.6, 0), "corner": (0.9, 0.9, 0), "south": (2.6, 0.9, 0)}
    nodes |= {"east-bay": (6.5, 2.05, 0), "far-bay": (6.5, 4.65, 0), "north-bay": (2.05, 6.5, 0)}
    return Layout(floors, dict(nodes), ["east-bay west corner far-bay", "north-bay south corner", "west south"], 3)


def _three_ways_routes() -> Layout:
    site = _three_ways()
    routes = [["west", "east-bay"], ["corner", "far-bay"], ["south", "north-bay"]]
    return Layout(site.floors, site.nodes, site.walks, 3, routes)


def _crossroads() -> Layout:
    nodes: dict[str, Point] = {"centre": (0, 0, 0)}
    for name, (dx, dy) in {"east": (1, 0), "north": (0, 1), "west": (-1, 0), "south": (0, -1)}.items():
        nodes |= {name: (2.7 * dx, 2.7 * dy, 0), f"far-{name}": (5.4 * dx, 5.4 * dy, 0)}
    walks = [f"centre {name} far-{name}" for name in ("east", "north", "west", "south")]
    return Layout([Floor((-6.4, 6.4), (-1.2, 1.2)), Floor((-1.2, 1.2), (-6.4, 6.4))], nodes, walks, 4)


def _fork() -> Layout:
    floors, walks = [Floor((5, 7.2), (0, 8.4))], ["a1 b1 c1 d1"]
    nodes: dict[str, Point] = {}
    for k, prong in enumerate("abcd"):
        floors.append(Floor((0, 5), (2.2 * k, 2.2 * k + 1.8)))
        nodes |= {f"{prong}{n}": (x, 2.2 * k + 0.9, 0.0) for n, x in enumerate((6.1, 3.5, 0.9), 1)}
        walks.append(f"{prong}1 {prong}2 {prong}3")
    return Layout(floors, nodes, walks, 4)


def _ring() -> Layout:
    floors = [Floor((0, 9), (y, y + 2.4)) for y in (0, 4.8)] + [Floor((x, x + 2.4), (0, 7.2)) for x in (0, 6.6)]
    floors += [Floor((-3.5, 0), (2.6, 4.6)), Floor((9, 12.5), (2.6, 4.6))]
    nodes: dict[str, Point] = {"sw": (1.6, 1.2, 0), "s": (4.5, 1.2, 0), "se": (7.4, 1.2, 0), "e": (7.8, 3.6, 0)}
    nodes |= {"ne": (7.4, 6, 0), "n": (4.5, 6, 0), "nw": (1.6, 6, 0), "w": (1.2, 3.6, 0)}
    nodes |= {"west-tail": (-2.4, 3.6, 0), "east-tail": (11.4, 3.6, 0)}
    return Layout(floors, nodes, ["sw s se e ne n nw w sw", "w west-tail", "e east-tail"], 4)


def _corridor() -> Layout:
    nodes: dict[str, Point] = {f"c{k + 1}": (1 + 2.4 * k, 1, 0) for k in range(8)}
    return Layout([Floor((0, 18.8), (0, 2))], nodes, [" ".join(nodes)], 4)


def _multi_floor_ramp() -> Layout:
    """Three storeys joined by switchbacks. The top one lies over the ground floor."""
    floors = [Floor((0, 4), (0, 5)), Floor((4, 9), (0, 2), rise_x=1.3), Floor((9, 12.5), (0, 5), 1.3)]
    floors += [Floor((4, 9), (3, 5), 2.6, rise_x=-1.3), Floor((-3, 4), (3, 8), 2.6)]
    nodes: dict[str, Point] = {"lobby": (1, 4, 0), "door": (1.5, 1, 0), "foot": (4, 1, 0), "lower-ramp": (7, 1, 0.78)}
    nodes |= {"landing-s": (10.8, 1.2, 1.3), "landing-n": (10.8, 3.8, 1.3), "upper-ramp": (7, 4, 1.82)}
    nodes |= {"head": (3, 4.2, 2.6), "roof-e": (2.5, 7, 2.6), "roof-n": (-1.8, 7, 2.6), "roof-w": (-1.8, 4.2, 2.6)}
    return Layout(floors, nodes, [" ".join(nodes) + " head", "lobby foot"], 4)


def _two_floor_ring() -> Layout:
    """One loop that climbs a storey and comes down again."""
    floors = [Floor((0, 3.5), (0, 7)), Floor((9.5, 13), (0, 7), 1.5)]
    floors += [Floor((3.5, 9.5), (y, y + 2), rise_x=1.5) for y in (0, 5)]
    nodes: dict[str, Point] = {"low-s": (1.5, 1.2, 0), "ramp-s": (6.5, 1, 0.75), "high-s": (11.5, 1.2, 1.5)}
    nodes |= {"high": (12, 3.5, 1.5), "high-n": (11.5, 5.8, 1.5), "ramp-n": (6.5, 6, 0.75)}
    nodes |= {"low-n": (1.5, 5.8, 0), "low": (1, 3.5, 0)}
    return Layout(floors, nodes, [" ".join(nodes) + " low-s"], 4)


def _passing_bay() -> Layout:
    """Two robots swap the ends of a corridor that has one lane and one bay."""
    nodes: dict[str, Point] = {"west": (0.8, 0.8, 0), "east": (11.2, 0.8, 0)}
    floors = [Floor((0, 12), (0, 1.6)), Floor((5.2, 6.8), (1.6, 3.2))]
    return Layout(floors, nodes, ["west east"], 2, [["east", "west"], ["west", "east"]])


LAYOUTS: dict[str, Callable[[], Layout]] = {
    "three-ways": _three_ways,
    "three-ways-routes": _three_ways_routes,
    "crossroads": _crossroads,
    "fork": _fork,
    "ring": _ring,
    "corridor": _corridor,
    "multi-floor-ramp": _multi_floor_ramp,
    "two-floor-ring": _two_floor_ring,
    "passing-bay": _passing_bay,
}
