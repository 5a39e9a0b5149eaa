"""Small sites and missions for tests."""

import asyncio
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from mapping import PointMap, analyse
from patrold.sim.layouts import Floor, build_map
from patrold.sim.mission import Mission
from patrold.sim.scenarios import find_scenario
from patrold.sites import load_site
from planners import Node, PatrolGraph
from planners.settings import Tuning
from planners.site import Site

ROOT = Path(__file__).parent.parent
FIXTURES = Path(__file__).parent / "fixtures"
TUNING = Tuning()
BRISK = {"robot.max_speed": 0.8, "robot.max_turn_rate": 2.0}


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


def mission(name, settings=(), **sim):
    scenario = find_scenario(str(name), [*dict(settings).items(), *((f"sim.{k}", v) for k, v in sim.items())])
    return Mission(scenario, load_site(scenario, scenario.site))


def figures_of(run, each_second=None):
    return run.figures(run.run(each_second=each_second))


async def eventually(condition, within=10.0):
    async with asyncio.timeout(within):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)
