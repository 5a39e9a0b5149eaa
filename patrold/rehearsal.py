"""Compile or load every kernel before the robot moves, so that none does it on the control loop."""

import numpy as np

from patrold.sim.world import World
from planners import Pose
from planners.motion.pilot import Pilot
from planners.navigation.plan import Heard, Situation
from planners.settings import Tuning
from planners.site import Site
from planners.strategies import find_strategy
from protocol import Path


def rehearse(site: Site, tuning: Tuning) -> None:
    """Plan and steer between two nodes: alone, then with a teammate in the way, then after it has fallen silent."""
    first = next(iter(site.graph)).name
    here, goal = site.goal(first), site.goal((site.graph.neighbours(first) or [first])[0])
    world = World(site.surface, tuning.robot, [Pose(*here.anchor, 0.0)], sensor_range=3.0)
    navigator = find_strategy(tuning.patrol.strategy).navigator("r", site, tuning, np.random.default_rng(0))
    pilot = Pilot(site.surface, tuning.robot)
    oncoming = Heard("-", Path(points=(goal.anchor, here.anchor), cost=1, radius=tuning.robot.radius), 0.0)
    for step in range(40):
        world.advance(step / 10)
        reading = world.sense(0)
        plan = navigator.plan(Situation(world.now, reading, goal, (oncoming,) if 30 < step < 35 else ()))
        world.command(0, pilot.step(world.now, reading, plan), world.now + 1)
