"""Small maps, graphs and sites for tests."""

from functools import cache
from itertools import pairwise

import numpy as np
from PIL import Image

from mapping import PointMap, analyse
from patrold.site.builtin.layouts import Floor, build_map
from planners import Node, PatrolGraph
from planners.settings import Tuning
from planners.site import Site

TUNING = Tuning()


def block(x, y, z=(0, 0)):
    """The centres of the 0.1 m voxels that fill a box."""
    xs, ys = (np.arange(round(low * 10), round(high * 10)) / 10 + 0.05 for low, high in (x, y))
    zs = np.arange(round(z[0] * 10), round(z[1] * 10) + 1) / 10
    return np.stack(np.meshgrid(xs, ys, zs), axis=-1).reshape(-1, 3)


def without(points, x, y):
    return points[~((points[:, 0] > x[0]) & (points[:, 0] < x[1]) & (points[:, 1] > y[0]) & (points[:, 1] < y[1]))]


def cloud(*parts):
    return PointMap(np.concatenate(parts), 0.1)


def chain(**positions):
    return PatrolGraph([Node(name, at) for name, at in positions.items()], pairwise(positions))


@cache
def hall():
    """A 14 m by 8 m room, with the nodes a to g on a line, 2 m apart."""
    graph = chain(**{name: (1.0 + 2 * k, 4.0, 0.0) for k, name in enumerate("abcdefg")})
    return Site(analyse(build_map([Floor((0, 14), (0, 8))])), graph, TUNING)


def write_plan(path, size, walls):
    """A floor plan of 5 cm pixels: a walled rectangle, with more walls in it as (x0, y0, x1, y1)."""
    pixels = np.zeros((round(size[1] * 20) + 8, round(size[0] * 20) + 8), np.uint8)
    pixels[4:-4, 4:-4] = 254
    for x0, y0, x1, y1 in np.rint(np.reshape(walls, (-1, 4)) * 20).astype(int) + 4:
        pixels[y0:y1, x0:x1] = 0
    Image.fromarray(pixels[::-1]).save(path.with_suffix(".pgm"))
    path.write_text(f"image: {path.stem}.pgm\nresolution: 0.05\norigin: [-0.2, -0.2, 0]\n")
    return path


def partition(*doors, x=4.0):
    """A wall across a room that is 6 m deep, with doors from and to these y."""
    ends = [0, *(y for door in doors for y in door), 6]
    return [(x, low, x + 0.15, high) for low, high in zip(ends[::2], ends[1::2], strict=True)]


def box(x, y):
    return [[x[0], y[0]], [x[1], y[0]], [x[1], y[1]], [x[0], y[1]]]
