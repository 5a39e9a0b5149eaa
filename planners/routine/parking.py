"""Takes a robot that has neither a patrol nor a dock to a parking place."""

import math
from collections.abc import Callable
from functools import partial

from mapping.kernels import Point
from planners.goal import Goal
from planners.knowledge import Knowledge
from planners.navigation.plan import Outcome, Plan
from planners.navigation.traffic.parking import parking_place
from planners.site import Site

_PUSHED_OFF = 1.0
"""A parked robot that has had to give way by this much looks for a place again, m."""
_RETRY_PERIOD = 60.0


class Parking:
    def __init__(self, knowledge: Knowledge) -> None:
        self.goal: Goal | None = None
        self._known = knowledge
        self._position: Point | None = None
        self._parked_at: Point | None = None
        self._next_search = -math.inf

    def step(self, position: Point, plan: Plan | None) -> None:
        goal, self._position = self.goal, position
        has_failed = plan is not None and plan.goal is goal and plan.outcome is Outcome.FAILURE
        if goal and (has_failed or goal.is_reached(position, 0.0)):
            self.goal, self._parked_at = None, None if has_failed else position

    def abandon(self) -> None:
        self.goal = self._position = self._parked_at = None
        self._next_search = -math.inf

    def slow_work(self) -> Callable[[], None] | None:
        known, position = self._known, self._position
        if position is None or self.goal or known.now < self._next_search:
            return None
        if self._parked_at and math.dist(self._parked_at, position) < _PUSHED_OFF:
            return None
        self._next_search = known.now + _RETRY_PERIOD
        taken = [mate.path.points[-1] for mate in known.team if mate.path]
        return partial(self._search, known.site, position, taken)

    def _search(self, site: Site, position: Point, taken: list[Point]) -> None:
        goal = parking_place(site, position, taken)
        if self._position is not None:  # otherwise it was abandoned meanwhile
            self.goal, self._parked_at = goal, position
