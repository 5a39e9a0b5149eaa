"""Random sites for stress tests, generated from a seed. They are narrow, crowded, and have few places to pass."""

from collections.abc import Callable
from itertools import product

import networkx as nx
import numpy as np

from mapping.kernels import Point
from patrold.site.builtin.layouts import Floor, Layout

_PITCH = 3.6
_STOREY = 1.8
_LANE, _ROOM = 0.8, 1.5
"""The half-widths of a lane and of a room, m. Two default robots cannot pass in a lane, and just can in a room."""

Cell = tuple[int, int, int]


def _grid(rng: np.random.Generator, level: int = 0, least: int = 3, most: int = 5) -> "nx.Graph[Cell]":
    """A random spanning tree of a grid."""
    grid: nx.Graph[Cell] = nx.Graph()
    columns, rows = rng.integers(least, most + 1, 2).tolist()
    for i, j in product(range(columns), range(rows)):
        for other in ((i + 1, j, level), (i, j + 1, level)):
            if other[0] < columns and other[1] < rows:
                grid.add_edge((i, j, level), other, weight=rng.random())
    tree: nx.Graph[Cell] = nx.minimum_spanning_tree(grid)
    return tree


def _maze(rng: np.random.Generator) -> "nx.Graph[Cell]":
    """A tree with a few loops."""
    maze = _grid(rng)
    for i, j, _ in list(maze):
        if (i + 1, j, 0) in maze and rng.random() < 0.2:
            maze.add_edge((i, j, 0), (i + 1, j, 0))
    return maze


def _dead_ends(rng: np.random.Generator) -> "nx.Graph[Cell]":
    """One main corridor, with dead ends on either side."""
    comb: nx.Graph[Cell] = nx.path_graph([(i, 0, 0) for i in range(rng.integers(4, 8))])
    for (i, _, _), side in product(list(comb), (1, -1)):
        nx.add_path(comb, [(i, side * j, 0) for j in range(rng.integers(1, 4))])
    return comb


def _lane_ring(rng: np.random.Generator) -> "nx.Graph[Cell]":
    w, h = rng.integers(2, 6, 2).tolist()
    sides = [(i, 0) for i in range(w)] + [(w, j) for j in range(h)]
    ring: nx.Graph[Cell] = nx.cycle_graph([(i, j, 0) for i, j in sides + [(w - i, h - j) for i, j in sides]])
    return ring


def _stacked(rng: np.random.Generator) -> "nx.Graph[Cell]":
    """Two or three mazes above each other, with a one-lane switchback from each to the next."""
    floors: nx.Graph[Cell] = nx.compose_all([_grid(rng, level, 2, 3) for level in range(0, 2 * rng.integers(2, 4), 2)])
    for level in range(0, max(cell[2] for cell in floors), 2):
        nx.add_path(floors, [(0, 0, level), (-1, 0, level), (-2, 0, level + 1), (-2, 1, level + 1)])
        nx.add_path(floors, [(-2, 1, level + 1), (-1, 1, level + 2), (0, 1, level + 2)])
    return floors


FAMILIES: dict[str, Callable[[np.random.Generator], "nx.Graph[Cell]"]] = {
    "maze": _maze,
    "dead-ends": _dead_ends,
    "lane-ring": _lane_ring,
    "stacked": _stacked,
}


def generate(family: str, seed: int) -> Layout:
    rng = np.random.default_rng(seed)
    cells = FAMILIES[family](rng)
    room_share = 0.0 if family == "lane-ring" else rng.uniform(0, 0.35)
    places = {cell: (cell[0] * _PITCH, cell[1] * _PITCH, cell[2] * _STOREY / 2) for cell in cells}
    floors = [_passage(*sorted((places[a], places[b]))) for a, b in cells.edges]
    for cell, (x, y, z) in places.items():
        on_ramp = family == "stacked" and cell[0] < 0
        half = _ROOM if rng.random() < room_share and not on_ramp else _LANE
        floors.append(Floor((x - half, x + half), (y - half, y + half), z))
    names = {cell: f"n{number}" for number, cell in enumerate(cells)}
    robots = int(rng.integers(2, min(12, max(2, 2 * len(cells) // 3)) + 1))
    nodes = {names[cell]: place for cell, place in places.items()}
    return Layout(floors, nodes, [f"{names[a]} {names[b]}" for a, b in cells.edges], robots)


def _passage(a: Point, b: Point) -> Floor:
    if a[0] == b[0]:
        return Floor((a[0] - _LANE, a[0] + _LANE), (a[1] + _LANE, b[1] - _LANE), a[2])
    return Floor((a[0] + _LANE, b[0] - _LANE), (a[1] - _LANE, a[1] + _LANE), a[2], rise_x=b[2] - a[2])
