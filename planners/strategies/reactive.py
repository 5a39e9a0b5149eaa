"""The paper's three strategies. All go to the idlest neighbour, and they differ in which coordination is enabled."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from planners.navigation.future_trails import PaperNavigator
from planners.navigation.plan import Navigator
from planners.settings import Tuning
from planners.site import Site
from planners.strategies.base import Strategy


class CC(Strategy):
    """Cooperation plus coordination: go to the idlest neighbour."""

    heeds_trails: ClassVar[bool] = True

    @classmethod
    def navigator(cls, robot: str, site: Site, tuning: Tuning, rng: np.random.Generator) -> Navigator:
        if tuning.planner.baseline_motion == "right-of-way":
            return super().navigator(robot, site, tuning, rng)
        return PaperNavigator(site, tuning, rng, trails=cls.heeds_trails)

    def best_node(self, candidates: Sequence[str]) -> str:
        idleness = [self.knowledge.idleness_of(node) for node in candidates]
        idlest = [node for node, value in zip(candidates, idleness, strict=True) if value == max(idleness)]
        return idlest[self.knowledge.rng.integers(len(idlest))]


class CwMC(CC):
    """Cooperation without metric coordination: teammates' future trails are ignored."""

    heeds_trails = False


class NoCC(CC):
    """Metric coordination alone: no shared idleness, and no node conflicts."""

    shares_idleness = False
    resolves_conflicts = False
