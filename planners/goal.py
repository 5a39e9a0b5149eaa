"""The goal, which is what a strategy, a routine or an operator asks the path planner to reach."""

import math
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Point
from planners.search.polyline import Polyline

GOAL_INSET = 0.04
"""A path must end this far inside the visit radius, so that the robot really gets within the radius, m."""


@dataclass(frozen=True, eq=False)
class Goal:
    """A destination for the path planner.

    Goals compare by identity, so a new object is a new request even if it names the same place as the last.
    """

    name: str
    position: Point
    """The position as the user gave it. The goal is reached from within `radius` of it."""
    radius: float
    anchor: Point
    """The closest point to `position` on which the robot fits."""
    aim: Point | None = None
    """Where the robot will head next, if known. The path then only touches the edge of the goal's radius."""
    obstructions: tuple[Point, ...] = ()
    """Points that the team knows to be in the way."""
    stays: bool = False
    """Whether the robot will wait at the goal. If so, it drives further inside the radius."""
    is_exact: bool = False
    """Whether the robot must stop on `position` itself."""
    edge: str | None = None
    """The key of the graph's edge that the robot will have walked when it arrives, if it sets out to walk one."""
    beside: tuple[Point, ...] = ()
    """The other nodes near that edge. The robot passes beside them, since the edge is a way of its own."""
    is_flexible: bool = False
    """Whether the team drops such goals when they clash. A cornered robot then need not push its way out."""

    def reach(self, margin: float) -> float:
        """Return the distance from `position` within which the goal counts as reached, m.

        This is `radius` less `margin`, the allowance for pose error, or less 2.5 times that if the robot `stays`. The
        margin is cut short where it would leave no floor on which the robot fits.
        """
        deepest = math.dist(self.position, self.anchor) + 2 * GOAL_INSET
        return min(self.radius, max(self.radius - (2.5 * margin if self.stays else margin), deepest))

    def is_reached(self, position: Point, margin: float) -> bool:
        return math.dist(position, self.position) <= self.reach(margin)

    def target(self, margin: float) -> tuple[Point, float]:
        """Return the centre and radius of the sphere in which a path to this goal must end."""
        return (self.anchor, 1e-6) if self.is_exact else (self.position, self.reach(margin) - GOAL_INSET)

    def finish(self, path: Polyline) -> Polyline:
        """Move the end of a path onto `position` if the goal is exact, since a search ends at a cell's centre."""
        if not self.is_exact:
            return path
        return Polyline.through(np.concatenate([path.points[: max(1, len(path.points) - 1)], [self.position]]))
