"""The base class of all patrol strategies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from planners.goal import Goal
from planners.knowledge import Knowledge
from planners.navigation.plan import Navigator
from planners.navigation.right_of_way import RightOfWayNavigator
from planners.settings import Tuning
from planners.site import Site
from protocol.messages import Message


class Strategy(ABC):
    """Chooses a robot's next goal (BuildSearchSet and ComputeNextBestNode of Algorithm 4).

    Each robot has its own instance. A subclass needs to implement only `best_node`; the agent handles messages,
    conflicts, failures and escapes. Methods run on the control loop, so they must return within a millisecond or two.
    Put longer computations in `slow_work`.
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
        """Create the path planner that this strategy uses."""
        return RightOfWayNavigator(robot, site, tuning, rng)

    def search_set(self) -> Sequence[str]:
        """Return the candidates for the next goal. The caller removes a node just lost to a conflict or a failure."""
        return self.knowledge.graph.neighbours(self.knowledge.node)

    @abstractmethod
    def best_node(self, candidates: Sequence[str]) -> str:
        """Choose among the candidates, of which there is at least one."""

    def next_goal(self, given_up: str | None) -> Goal | None:
        """Return the next goal. Called when a goal is reached or given up, and twice a second while there is none."""
        known = self.knowledge
        self._has_started = self._has_started or bool(known.visiting)
        # With no candidate left, the robot returns to the node that it came from.
        for nodes in (self.search_set() if self._has_started else (), [known.node]):
            if candidates := [node for node in nodes if node != given_up and node not in known.visiting]:
                if (chosen := self.best_node(candidates)) not in known.site.anchors:
                    raise ValueError(
                        f"{type(self).__name__}.best_node returned {chosen!r}, and not one of {candidates}"
                    )
                return known.site.goal(chosen)
        self._has_started = True
        return None

    def keeps(self, goal: Goal) -> bool:
        """Return False to give up the current goal. Called at every step."""
        return True

    def has_way_to(self, node: str) -> bool:
        """Whether the strategy knows a way round whatever has kept the robot from this node."""
        return False

    def after_edit(self) -> "Strategy":
        """Return the strategy to use after the graph in `knowledge` has been edited.

        By default it is a new instance.
        """
        return type(self)(self.knowledge)

    def announcements(self) -> Sequence[Message]:
        """Return any messages of the strategy's own to broadcast. Called at every step."""
        return ()

    def slow_work(self) -> Callable[[], object] | None:
        """Return a job to run in a background thread, if any.

        This is called every second, and jobs run one at a time. A job must not read `knowledge`.
        """
        return None
