"""Route mode: the robot loops over fixed waypoints instead of choosing its own goals."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from mapping.kernels import Point
from planners.goal import Goal
from planners.navigation.plan import Outcome, Plan
from planners.site import Site
from protocol.messages import Envelope, Message


class Route:
    """A replacement for `Agent` that follows fixed waypoints. It never skips one: after a failure it tries again."""

    def __init__(self, waypoints: Sequence[Goal], *, loops: bool = True) -> None:
        self.goal: Goal | None = waypoints[0]
        self.arrivals = 0
        self.out_of_reach: Collection[str] = ()
        self._waypoints = waypoints
        self._loops = loops and len(waypoints) > 1

    def step(self, now: float, position: Point, plan: Plan | None, margin: float = 0.0) -> list[Message]:
        goal = self.goal
        if goal is not None and goal.is_reached(position, margin):
            self.arrivals += 1
            goes_on = self._loops or self.arrivals < len(self._waypoints)
            self.goal = replace(self._waypoints[self.arrivals % len(self._waypoints)]) if goes_on else None
        elif goal is not None and plan is not None and plan.goal is goal and plan.outcome is Outcome.FAILURE:
            self.goal = replace(goal)
        return []

    def start_afresh(self, now: float) -> None:
        self.goal = replace(self.goal or self._waypoints[0])

    def switch_site(self, site: Site) -> None:
        """Do nothing: the waypoints were fixed when the route was made, and site edits do not move them."""

    def receive(self, envelope: Envelope, now: float) -> None:
        pass

    def share_idleness(self, now: float) -> list[Message]:
        return []
