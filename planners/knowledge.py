"""Everything on which a robot may base its choice of goal."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from mapping.kernels import Point
from planners.graph import PatrolGraph
from planners.idleness import EdgeIdleness, SharedIdleness
from planners.settings import Tuning
from planners.site import Site
from planners.team_model import TeamModel

_MOST_OBSTRUCTIONS = 256


@dataclass(slots=True)
class Knowledge:
    """One robot's view of the site, the team and itself. The agent keeps it current, and strategies only read it."""

    robot: str
    site: Site
    tuning: Tuning
    rng: np.random.Generator
    """Draw all random numbers from this generator, so that simulations stay repeatable."""
    graph: PatrolGraph
    """This robot's copy of the patrol graph, with edge costs from its own planned paths."""
    idleness: SharedIdleness
    team: TeamModel
    now: float
    position: Point = (0.0, 0.0, 0.0)
    node: str = ""
    """The node that the robot visited last, or the nearest node until it has visited one."""
    visiting: Collection[str] = ()
    """The nodes that the robot is at now."""
    obstructions: tuple[Point, ...] = ()
    """The points of lasting obstacles, such as a closed door, that this robot's path planner has found."""
    is_turned_back: bool = False
    """Whether the robot has left its route to its goal, to give way to a teammate."""
    in_conflict_with: str | None = None
    """The teammate that the robot gives way to, waits for, or pushes out of its way, if any."""
    has_silent_robot_ahead: bool = False
    """Whether something that may be a robot, and that sends no messages, is on that route."""
    edge_idleness: EdgeIdleness = field(init=False)

    def __post_init__(self) -> None:
        self.edge_idleness = EdgeIdleness(self.site.whole_graph, self.now)

    def idleness_of(self, node: str) -> float:
        return self.idleness.of(node, self.now)

    @property
    def all_obstructions(self) -> tuple[Point, ...]:
        """The obstruction points of this robot and its teammates, sorted so that all robots get the same tuple."""
        theirs = (point for mate in self.team if mate.intent for point in mate.intent.obstructions)
        return tuple(sorted({*self.obstructions, *theirs})[:_MOST_OBSTRUCTIONS])
