"""Simulated missions for tests."""

import json
from itertools import pairwise

import numpy as np

from patrold.runtime.toml import load
from patrold.sim.scenario.lookup import find_scenario
from patrold.sim.scenario.settings import Scenario
from patrold.sim.virtual.mission import Mission
from patrold.site.builtin.layouts import LAYOUTS
from patrold.site.loading import load_site
from planners.graph.files import graph_text
from planners.motion import controller
from planners.navigation.obstacles import surroundings
from tests.support.sites import write_plan

BRISK = {"robot.max_speed": 0.8, "robot.max_turn_rate": 2.0}
WEST_DOCK = {"name": "west", "position": [-2.6, 3.6, 0], "heading": 180}  # on the built-in ring


def mission(name, settings=(), **sim):
    scenario = find_scenario(str(name), [*dict(settings).items(), *((f"sim.{k}", v) for k, v in sim.items())])
    return Mission(scenario, load_site(scenario, scenario.site))


def figures_of(run, each_second=None):
    return run.figures(run.run(each_second=each_second))


def mission_in(folder, walls, nodes, robot, built=None, size=(8, 6), docks=(), settings=(), **sim):
    """One robot on a plan of `walls`, in a building that has those `built` if they differ."""
    nodes = [{"name": name, "position": [*node[:2], 0]} | dict(*node[2:]) for name, node in nodes.items()]
    edges = list(pairwise(node["name"] for node in nodes))
    (folder / "graph.json").write_text(json.dumps({"format": 2, "nodes": nodes, "edges": edges, "docks": list(docks)}))
    site = {"map": write_plan(folder / "plan.yaml", size, walls), "graph": folder / "graph.json"}
    sim |= {} if built is None else {"true_map": write_plan(folder / "built.yaml", size, built)}
    values = {"site": site, "robot": {"max_speed": 0.8} | robot, "sim": {"robots": 1} | sim}
    scenario = load(Scenario, values, dict(settings).items())
    return Mission(scenario, load_site(scenario, scenario.site))


def track_of(run):
    """Run it. Return its figures, and for each step the first robot's x, y, z, yaw, speed and turn rate."""
    rows = []
    run.each_step = lambda: rows.append([*run.world.poses[0], *run.world.velocities[0]])
    return figures_of(run), np.array(rows)


def crossings(track, x=4.075):
    return int(np.count_nonzero(np.diff(track[:, 0] > x)))


def ring_with(folder, nodes=None, drop=(), layout="ring", **rules):
    """The keys that put a built-in site's graph, with more to it, in place of its own."""
    graph = json.loads(graph_text(LAYOUTS[layout]().graph().without(drop)))
    graph["nodes"] = [node | (nodes or {}).get(node["name"], {}) for node in graph["nodes"]]
    (folder / "graph.json").write_text(json.dumps(graph | rules))
    return BRISK | {"site.graph": str(folder / "graph.json")}


def switch_avoidance_off(monkeypatch):
    """The proximity stop, and the planner's own regard for what the sensor sees."""
    steer = controller._steer
    monkeypatch.setattr(
        controller, "_steer", lambda s, points, arcs, scan, *rest: steer(s, points, arcs, scan[:0], *rest)
    )
    monkeypatch.setattr(surroundings.Surroundings, "update", lambda *_: None)
