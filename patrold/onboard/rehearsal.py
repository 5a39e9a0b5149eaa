"""Compile or load every kernel before the robot moves, so that none does it on the control loop."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mapping import analyse
from mapping.kernels import Floats
from mapping.terrain.surface import cell_at
from patrold.sim.layouts import Floor, build_map
from patrold.sim.world import World
from planners import Node, PatrolGraph, Pose
from planners.motion.pilot import Pilot
from planners.navigation.lanes import is_wide
from planners.navigation.plan import Heard, Navigator, Situation
from planners.search import overlay
from planners.search.finder import PathFinder
from planners.search.polyline import Polyline
from planners.settings import Tuning
from planners.site import Site
from planners.strategies import find_strategy
from planners.strategies.planned import PlannedPatrol
from planners.teamplan.agreement import ability_on, plan_among
from planners.teamplan.design import design
from planners.teamplan.roadmap import survey
from planners.teamplan.shares import Worker
from protocol.messages import Path, Way

_TUNING = Tuning()
"""Kernels are compiled for types and not for values, so any robot on any site will do."""


def rehearse(strategy: str) -> None:
    """Meet a teammate in a corridor, lose it, find it blocking the way, and plan tours."""
    nodes = [Node(name, (1.0 + 2 * k, 0.8, 0.0)) for k, name in enumerate("abcd")]
    site = Site(analyse(build_map([Floor((0, 8), (0, 1.6))])), PatrolGraph(nodes, pairwise("abcd")), _TUNING)
    navigator = find_strategy(strategy).navigator("r", site, _TUNING, np.random.default_rng(0))
    # These are needed in some encounters only.
    line = Polyline.through(site.surface.xyz[:2])
    overlay.first_exit(overlay.EMPTY, *line)
    is_wide(site.surface, site.surface.room >= 0, *line.at(0.0))
    cell_at(site.surface, *line.at(0.0), 0.5)
    finder = PathFinder(site.surface, _TUNING.planner)  # docks and zones use it under every strategy
    finder.to_ball(nodes[0].position, nodes[1].position, 0.5, nodes[2].position, overlay.EMPTY)
    finder.to_bay(nodes[0].position, overlay.along(line.points, 0.5), overlay.EMPTY)
    way = Way(ticket=0, root="a", depth=0, lease=3, clear=0, waited=0)
    oncoming = Heard("a", Path(points=((4.6, 0.8, 0), (1, 0.8, 0)), cost=3, radius=0.47, way=way), 0.0)
    body = np.array([[4.6, 0.8, 0, 0.47, 0.6]])
    for start, (teammates, obstacles) in enumerate([((), body[:0]), ((oncoming,), body), ((), body)]):
        _act(site, navigator, 20.0 * start, teammates, obstacles)
    if issubclass(find_strategy(strategy), PlannedPatrol):
        roadmap, me = survey(site, _TUNING, ((7.9, 0.1, 0.0),)), ability_on(site, site.anchors)
        design(roadmap, _TUNING, 0, 2)
        plan_among(roadmap, 0, Worker(me, 0), [Worker(me.model_copy(update={"kind": 0}), 1)], ring_only=False)


def _act(site: Site, navigator: Navigator, start: float, teammates: Sequence[Heard], obstacles: Floats) -> None:
    world = World(site.surface, _TUNING.robot, [Pose(3.3, 0.8, 0.0, 0.0)], sensor_range=3.0)
    world.obstacles, pilot, goal = obstacles, Pilot(site.surface, _TUNING.robot), site.goal("d")
    for step in range(12):
        world.advance(start + step)
        reading = world.sense(0)
        pilot.step(world.now, reading, navigator.plan(Situation(world.now, reading, goal, tuple(teammates))))
