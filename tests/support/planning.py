"""Plans and agents for tests that need no mission."""

import math

import numpy as np

from planners import Knowledge
from planners.agent import Agent
from planners.idleness import SharedIdleness
from planners.navigation.plan import Outcome, Plan
from planners.search.polyline import Polyline
from planners.strategies import find_strategy
from planners.team_model import TeamModel
from protocol import Visit
from protocol.messages import Envelope
from tests.support.sites import TUNING, hall


def following(*points):
    path = Polyline.through(np.array([(x, y, 0) for x, y in points]))
    return Plan(math.inf, None, Outcome.SUCCESS, path=path, clear=path.length)


class Bench:
    """An agent called r2 that has just been at c and then at d, so that e is its idlest neighbour."""

    def __init__(self, strategy="cc", seed=0):
        graph = hall().graph.copy()
        self.known = Knowledge(
            "r2", hall(), TUNING, np.random.default_rng(seed), graph, SharedIdleness(graph, -50), TeamModel(10), 0
        )
        self.known.idleness.merge([Visit("c", "r2", 1, 0, 1.0)], 0)
        self.agent, self.now = Agent(self.known, find_strategy(strategy)(self.known), boot=1), 0.0
        self.step(7)

    def step(self, x=7.6, outcome=None, cost=0.0):
        self.now += 0.1
        return self.agent.step(self.now, (x, 4, 0), outcome and Plan(self.now, self.agent.goal, outcome, cost=cost))

    def hear(self, robot, message):
        envelope = Envelope(version=1, fleet="f", robot=robot, boot=1, sequence=1, uptime=0, message=message)
        self.known.team.update(robot, message, self.now)
        self.agent.receive(envelope, self.now)
