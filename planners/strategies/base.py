"""What a strategy is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from planners.knowledge import Knowledge
from planners.navigation.paper import PaperNavigator
from planners.navigation.plan import Navigator
from planners.settings import Tuning
from planners.site import Site


class Strategy(ABC):
    """BuildSearchSet and ComputeNextBestNode of Algorithm 4. Each robot has its own instance.

    The agent does the rest: messages, conflicts, failures and escapes. Methods run on the control loop,
    so they must return within a millisecond or two.
    """

    cooperates: ClassVar[bool] = True
    """Whether idleness is shared and node conflicts are resolved."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge = knowledge

    @classmethod
    def navigator(cls, site: Site, tuning: Tuning, rng: np.random.Generator) -> Navigator:
        """The metric level that goes with this strategy."""
        return PaperNavigator(site.surface, tuning, rng, trails=True)

    def search_set(self) -> Sequence[str]:
        """The candidates for the next goal. The agent takes out one that is contended or has just failed."""
        return self.knowledge.graph.neighbours(self.knowledge.node)

    @abstractmethod
    def best_node(self, candidates: Sequence[str]) -> str:
        """Choose among the candidates, of which there is at least one."""
