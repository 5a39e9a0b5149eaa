"""The default strategy: each robot drives one tour of the team plan, and leaves it only to visit overdue nodes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

from planners.goal import Goal
from planners.knowledge import Knowledge
from planners.strategies.base import Strategy
from planners.strategies.silent_team import SilentTeam
from planners.teamplan.current_plan import CurrentPlan
from planners.teamplan.overdue_nodes import OverdueNodes
from planners.teamplan.spacing import is_ahead_of_time
from planners.teamplan.tour_design import TeamPlan, Tour
from protocol.messages import Intent, Message

_REVIEW_PERIOD = 1.0
_INTENT_PERIOD = 2.0
_SHUN_TIME = 5.0
"""A node that had to be given up is skipped for this long, s."""
_AFTER_A_FAILED_RESCUE = 30.0
"""An overdue node is skipped for longer, or a robot that cannot get there would neglect all others for it, s."""


class PlannedPatrol(Strategy):
    resolves_conflicts = False  # the plan already divides the nodes among the robots
    escapes_at_random = False
    ring_only: ClassVar[bool] = False
    rescues: ClassVar[bool] = True

    def __init__(self, knowledge: Knowledge) -> None:
        super().__init__(knowledge)
        self._current_plan = CurrentPlan(knowledge, ring_only=self.ring_only)
        self._silent_team = SilentTeam(knowledge)
        self._plan: TeamPlan | None = None
        self._tour: int | None = None
        self._stop: int | None = None
        """The stop of the tour that the robot is heading for, or has just been at."""
        self._settled = False
        self._withdrawn = False
        """Whether the strategy itself has asked for the goal to be given up."""
        self._rescue_began: float | None = None
        self._heading_for = ""
        self._shunned: dict[str, float] = {}
        self._since = knowledge.now
        self._next_review = self._next_intent = -math.inf
        self._intent: Intent | None = None

    def best_node(self, candidates: Sequence[str]) -> str:
        """Pick the idlest candidate. This is used until the first plan is ready, and among silent teammates."""
        nodes = self.knowledge.graph.nodes
        return max(candidates, key=lambda node: nodes[node].priority * self._silent_team.age(node))

    def slow_work(self) -> Callable[[], object] | None:
        return self._current_plan.slow_work()

    def keeps(self, goal: Goal) -> bool:
        return not self._withdrawn and not (self.rescues and self._silent_team.is_in_the_way(goal))

    def has_way_to(self, node: str) -> bool:
        plan = self._plan
        return plan is not None and any(plan.roadmap.names[k] == node for k in plan.intervals)

    def after_edit(self) -> Strategy:
        """Keep this instance, so that the robot follows the old plan until the new one is ready."""
        return self

    def next_goal(self, given_up: str | None) -> Goal | None:
        known, plan = self.knowledge, self._plan
        if given_up and not self._withdrawn:
            self._shunned = {name: until for name, until in self._shunned.items() if until > known.now}
            node = known.graph.nodes.get(given_up)
            was_rescue = self._rescue_began is not None and node is not None and not node.every_minutes
            self._shunned[given_up] = known.now + (_AFTER_A_FAILED_RESCUE if was_rescue else _SHUN_TIME)
        self._withdrawn, self._rescue_began, self._heading_for = False, None, ""
        if plan is None:
            return super().next_goal(given_up) if known.now - self._since > 5 else None
        tour = None if self._tour is None else plan.tours[self._tour]
        if tour and self._stop is not None and plan.roadmap.names[tour.stops[self._stop]] in known.visiting:
            self._settled = True
        if self.rescues and (late := self._overdue(plan).node(self._since)) is not None:
            self._stop, self._rescue_began = self._stop if late in plan.deadlines else None, known.now
            return self._goal_at(plan, late, None)
        if self._silent_team.is_about:  # robots that each drove the best tour for one would keep meeting
            self._stop = None
            return super().next_goal(given_up)
        return self._next_on_tour(plan, tour) if tour else None

    def announcements(self) -> Sequence[Message]:
        known = self.knowledge
        if known.now >= self._next_review:
            self._next_review = known.now + _REVIEW_PERIOD
            self._review()
        said, stop = self._intent, self._stop if self._settled else None
        is_news = said is None or said.tour != self._tour or said.obstructions != known.obstructions
        if is_news or known.now >= self._next_intent or (said and said.stop != stop and self._is_on_ring()):
            digest, ability, home = (
                self._plan.digest if self._plan else 0,
                self._current_plan.ability,
                self._current_plan.home,
            )
            self._intent = Intent(
                plan=digest, tour=self._tour, stop=stop, obstructions=known.obstructions, ability=ability, home=home
            )
            self._next_intent = known.now + _INTENT_PERIOD
            return [self._intent]
        return ()

    def _overdue(self, plan: TeamPlan) -> OverdueNodes:
        course = None if self._tour is None or self._stop is None else (plan.tours[self._tour], self._stop)
        return OverdueNodes(self.knowledge, plan, self._current_plan, self._is_open, course)

    def _is_open(self, name: str) -> bool:
        known = self.knowledge
        is_shunned = self._shunned.get(name, -math.inf) > known.now
        return name in known.site.anchors and name not in known.visiting and not is_shunned

    def _is_on_ring(self) -> bool:
        return self._plan is not None and self._tour is not None and self._plan.tours[self._tour].robots > 1

    def _review(self) -> None:
        """Adopt the latest team plan and this robot's tour in it. If the tour is unchanged, the robot carries on."""
        old_plan, plan = self._plan, self._current_plan.plan
        if plan is None:
            return
        before = old_plan.walks[self._tour] if old_plan and self._tour is not None else None
        if old_plan is None or (
            plan is not old_plan and (plan.digest, plan.walks) != (old_plan.digest, old_plan.walks)
        ):
            self._tour = next((k for k, walk in enumerate(plan.walks) if walk == before), None)
            self._next_intent = -math.inf
        self._plan = plan
        self._tour = self._current_plan.my_tour(plan, self._tour, self._settled and self._tour is not None)
        if (walk := None if self._tour is None else plan.walks[self._tour]) != before:
            self._stop = walk.index(self._heading_for) if walk and self._heading_for in walk else None
            self._settled, self._withdrawn = False, self._stop is None
            self._since = self.knowledge.now if old_plan is None else self._since
        elif self._rescue_began is not None:
            self._withdrawn = self._withdrawn or self._was_visited_since(self._rescue_began)
        elif self.rescues and plan.deadlines:
            self._withdrawn = self._withdrawn or self._overdue(plan).urgent_node() is not None

    def _was_visited_since(self, time: float) -> bool:
        """Whether a teammate has got to the goal first. In one lane, a rescuer could otherwise push at it for ever."""
        known, name = self.knowledge, self._heading_for
        is_elsewhere = name in known.graph.nodes and name not in known.visiting
        return is_elsewhere and known.idleness.age(name, known.now) < known.now - time

    def _next_on_tour(self, plan: TeamPlan, tour: Tour) -> Goal | None:
        known, names, count = self.knowledge, plan.roadmap.names, len(tour.stops)
        if self._stop is None:
            distances = plan.roadmap.distances_from(known.position)
            self._stop = min(range(count), key=lambda k: distances[tour.stops[k]])
        elif (
            tour.robots > 1
            and names[tour.stops[self._stop]] in known.visiting
            and is_ahead_of_time(known, plan, tour, self._stop)
        ):
            return None
        for k in ((self._stop + step) % count for step in range(count)):
            if self._is_open(names[tour.stops[k]]):
                self._stop = k
                return self._goal_at(plan, tour.stops[k], tour.stops[(k + 1) % count])
        self._settled = self._settled or names[tour.stops[self._stop]] in known.visiting
        return None

    def _goal_at(self, plan: TeamPlan, node: int, following: int | None) -> Goal:
        roadmap, site = plan.roadmap, self.knowledge.site
        self._heading_for = roadmap.names[node]
        stops_there = following == node or site.graph.nodes[roadmap.names[node]].is_checkpoint
        aim = None if following is None or stops_there else roadmap.aim(node, following)
        return replace(
            site.goal(roadmap.names[node]), aim=aim, obstructions=roadmap.obstructions, stays=following == node
        )


class EvenTour(PlannedPatrol):
    """The classic cyclic strategy: all robots evenly spaced on one shortest tour, whatever idleness says."""

    ring_only = True
    rescues = False
