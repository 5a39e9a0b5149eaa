"""Everything on which a robot may base its choice of goal."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Point
from planners.graph import PatrolGraph
from planners.idleness import SharedIdleness
from planners.settings import Tuning
from planners.site import Site
from planners.team_model import TeamModel

_MOST_OBSTRUCTIONS = 256


@dataclass(slots=True)
class Knowledge:
    """The agent keeps this current. Strategies only read it."""

    robot: str
    site: Site
    tuning: Tuning
    rng: np.random.Generator
    """The only source of chance that keeps a simulation repeatable."""
    graph: PatrolGraph
    """This robot's copy, with edge costs from its own planned paths."""
    idleness: SharedIdleness
    team: TeamModel
    now: float
    position: Point = (0.0, 0.0, 0.0)
    node: str = ""
    """The node that the robot visited last; before any, the nearest."""
    visiting: Collection[str] = ()
    """The nodes that it is at now."""
    obstructions: tuple[Point, ...] = ()
    """What its path planner has found to block a way for long."""

    def idleness_of(self, node: str) -> float:
        return self.idleness.of(node, self.now)

    @property
    def all_obstructions(self) -> tuple[Point, ...]:
        """Its own and its teammates', in an order that all agree on."""
        theirs = (point for mate in self.team if mate.intent for point in mate.intent.obstructions)
        return tuple(sorted({*self.obstructions, *theirs})[:_MOST_OBSTRUCTIONS])
