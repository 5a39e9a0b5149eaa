"""Small generated sites whose graphs are trees: offices along a corridor, and branching corridors."""

from itertools import product

import networkx as nx
import numpy as np

from mapping.kernels import Point
from patrold.site.builtin.layouts import Floor, Layout

_WALL, _DOOR = 0.2, 0.5
"""A wall's thickness and half of a door's width, m."""
SMALL_AND_FAST = {"max_speed": 1.0, "max_turn_rate": 2.0, "radius": 0.25, "safety_distance": 0.8}


def _office(rng: np.random.Generator) -> tuple[list[Floor], dict[str, Point], list[str]]:
    """A corridor with a node at each pair of doors, and a node in each room."""
    pitch, half, depth = (round(rng.uniform(*span), 1) for span in ((2.8, 5), (0.7, 1.2), (2.5, 4.5)))
    count = int(rng.integers(3, 8))
    floors, nodes, edges = [Floor((-1.0, (count - 1) * pitch + 1), (-half, half))], {}, []
    for k in range(count):
        x = k * pitch
        nodes[f"c{k}"] = x, 0.0, 0.0
        edges += [f"c{k - 1} c{k}"] * (k > 0)
        for name, side in (("n", 1), ("s", -1)):
            if rng.random() < 0.75:
                near, far, width = side * (half + _WALL), side * (half + _WALL + depth), pitch / 2 - _WALL
                floors.append(Floor((x - _DOOR, x + _DOOR), (min(side * half, near), max(side * half, near))))
                floors.append(Floor((x - width, x + width), (min(near, far), max(near, far))))
                nodes[f"{name}{k}"] = x, (near + far) / 2, 0.0
                edges.append(f"c{k} {name}{k}")
    return floors, nodes, edges


def _branches(rng: np.random.Generator) -> tuple[list[Floor], dict[str, Point], list[str]]:
    """A random spanning tree of an uneven grid."""
    xs, ys = (np.cumsum(rng.uniform(2.5, 6, rng.integers(3, 6)).round(1)).tolist() for _ in "xy")
    half, grid = round(rng.uniform(0.6, 1.1), 1), nx.grid_2d_graph(len(xs), len(ys))
    nx.set_edge_attributes(grid, {edge: rng.random() for edge in grid.edges}, "weight")
    tree = [sorted(edge) for edge in nx.minimum_spanning_tree(grid).edges]
    floors = [Floor((xs[i] - half, xs[k] + half), (ys[j] - half, ys[m] + half)) for (i, j), (k, m) in tree]
    nodes = {f"n{i}{j}": (xs[i], ys[j], 0.0) for i, j in product(range(len(xs)), range(len(ys)))}
    return floors, nodes, [f"n{i}{j} n{k}{m}" for (i, j), (k, m) in tree]


TREES = {"office": _office, "tree": _branches}


def generate_tree(family: str, seed: int) -> Layout:
    """The team is one to four small, fast robots."""
    floors, nodes, edges = TREES[family](np.random.default_rng(seed))
    return Layout(floors, nodes, edges, robots=1 + seed % 4, scenario={"robot": SMALL_AND_FAST})
