"""What a strategy is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from planners.knowledge import Knowledge
from planners.navigation.plan import Navigator
from planners.navigation.right_of_way import RightOfWayNavigator
from planners.settings import Tuning
from planners.site import Goal, Site
from protocol.messages import Message


class Strategy(ABC):
    """BuildSearchSet and ComputeNextBestNode of Algorithm 4. Each robot has its own instance.

    The agent does the rest: messages, conflicts, failures and escapes. Only `best_node` must be written.
    Methods run on the control loop, so they must return within a millisecond or two; see `slow_work`.
    """

    shares_idleness: ClassVar[bool] = True
    resolves_conflicts: ClassVar[bool] = True
    """Whether a goal is given up to a teammate that is closer to it, or that gets there first."""
    escapes_at_random: ClassVar[bool] = True
    """Whether the agent draws random goals when failures or conflicts turn critical."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge = knowledge
        self._has_started = False

    @classmethod
    def navigator(cls, robot: str, site: Site, tuning: Tuning, rng: np.random.Generator) -> Navigator:
        """The metric level that goes with this strategy."""
        return RightOfWayNavigator(robot, site, tuning, rng)

    def search_set(self) -> Sequence[str]:
        """The candidates for the next goal. One that is contended or has just failed is taken out afterwards."""
        return self.knowledge.graph.neighbours(self.knowledge.node)

    @abstractmethod
    def best_node(self, candidates: Sequence[str]) -> str:
        """Choose among the candidates, of which there is at least one."""

    def next_goal(self, given_up: str | None) -> Goal | None:
        """Called when a goal is reached or given up, and twice a second while there is none."""
        known = self.knowledge
        self._has_started = self._has_started or bool(known.visiting)
        # With no candidate left, the robot returns to the node that it came from.
        for nodes in (self.search_set() if self._has_started else (), [known.node]):
            if candidates := [node for node in nodes if node != given_up and node not in known.visiting]:
                return known.site.goal(self.best_node(candidates))
        self._has_started = True
        return None

    def keeps(self, goal: Goal) -> bool:
        """Asked at every step. Return False to give the goal up."""
        return True

    def has_way_to(self, node: str) -> bool:
        """Whether the strategy knows a way round whatever has kept the robot from this node."""
        return False

    def after_edit(self) -> "Strategy":
        """The graph in `knowledge` has been edited. Return the strategy to go on with: by default, a new one."""
        return type(self)(self.knowledge)

    def announcements(self) -> Sequence[Message]:
        """Asked at every step, for whatever the strategy itself has to tell the team."""
        return ()

    def slow_work(self) -> Callable[[], object] | None:
        """Asked every second for a job to run in a thread, one at a time. The job must not read `knowledge`."""
        return None
