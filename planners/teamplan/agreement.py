"""Keeping one robot's copy of the team plan current, with no leader and no vote.

The plan is a pure function of the site, the obstructions and the number of robots in each connected part.
Robots that have heard the same have the same plan. While they have not, each covers the whole of its own.
"""

from collections.abc import Callable
from functools import partial

from mapping.kernels import Point
from planners.knowledge import Knowledge
from planners.teamplan.assignment import Member, assign
from planners.teamplan.design import TeamPlan, design
from planners.teamplan.roadmap import survey

_LISTEN_FIRST = 1.5
"""Seconds for which a robot that has just started only listens, so as not to plan for a team of one."""
_MOST_OBSTRUCTIONS = 256


class Agreement:
    def __init__(self, knowledge: Knowledge, *, ring_only: bool) -> None:
        self.plan: TeamPlan | None = None
        """Replaced whole by the job from `slow_work`."""
        self._known = knowledge
        self._ring_only = ring_only
        self._started_at = knowledge.now

    def obstructions(self) -> tuple[Point, ...]:
        known = self._known
        theirs = (point for mate in known.team if mate.intent for point in mate.intent.obstructions)
        return tuple(sorted({*known.obstructions, *theirs})[:_MOST_OBSTRUCTIONS])

    def slow_work(self) -> Callable[[], None] | None:
        known, plan, obstructions = self._known, self.plan, self.obstructions()
        if known.now - self._started_at < _LISTEN_FIRST or not known.node:
            return None
        if plan and plan.roadmap.obstructions == obstructions:
            is_my_part = not obstructions or plan.roadmap.part[plan.roadmap.home(known.position)] == plan.part
            if is_my_part and len(self.teammates(plan)) + 1 == plan.robots:
                return None
        return partial(self._redesign, obstructions, known.position, [mate.position for mate in self.teammates(None)])

    def teammates(self, plan: TeamPlan | None) -> list[Member]:
        """Those who follow a team plan and are in this plan's part of the site."""
        members = []
        for mate in self._known.team:
            position, intent = mate.position, mate.intent
            if position is None or intent is None:
                continue
            if plan and plan.roadmap.obstructions and plan.roadmap.part[plan.roadmap.home(position)] != plan.part:
                continue
            agrees = plan is not None and intent.plan == plan.digest
            members.append(
                Member(mate.name, position, intent.tour if agrees else None, agrees and intent.stop is not None)
            )
        return members

    def my_tour(self, plan: TeamPlan, taken: int | None, settled: bool) -> int | None:
        known = self._known
        members = [Member(known.robot, known.position, taken, settled), *self.teammates(plan)]
        return assign(plan, members, 0.4 * known.tuning.robot.safety_distance).get(known.robot)

    def _redesign(self, obstructions: tuple[Point, ...], position: Point, others: list[Point]) -> None:
        tuning = self._known.tuning
        roadmap = survey(self._known.site, tuning, obstructions)
        part = int(roadmap.part[roadmap.home(position)])
        robots = 1 + sum(not obstructions or int(roadmap.part[roadmap.home(other)]) == part for other in others)
        self.plan = (
            design(roadmap, tuning, part, robots, ring_only=self._ring_only)
            if part >= 0
            else TeamPlan(roadmap, part, robots, ())
        )
