"""Keeping one robot's copy of the team plan current, with no leader and no vote.

The plan is a pure function of the site, the obstructions and the robots in each connected part.
Robots that have heard the same have the same plan. While they have not, each covers the whole of its own.
"""

import zlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

from mapping.kernels import Point
from mapping.settings import Body
from planners.knowledge import Knowledge
from planners.site import Site
from planners.teamplan.assignment import Member, assign
from planners.teamplan.design import TeamPlan, design
from planners.teamplan.roadmap import Roadmap, survey
from planners.teamplan.shares import share_out
from protocol.messages import Ability

_LISTEN_FIRST = 1.5
"""Seconds for which a robot that has just started only listens, so as not to plan for a team of one."""
_SHAPES_A_PLAN = {*Body.model_fields, "max_speed", "max_turn_rate", "max_acceleration", "reverse", "safety_distance"}


def ability_on(site: Site, reachable: Collection[str]) -> Ability:
    robot = site.tuning.robot
    kind = zlib.crc32(repr((robot.model_dump(include=_SHAPES_A_PLAN), list(site.unreachable))).encode())
    barred = sum(1 << k for k, name in enumerate(site.whole_graph.nodes) if name not in reachable)
    return Ability(kind=kind, speed=robot.max_speed, barred=f"{barred:x}")


def plan_among(roadmap: Roadmap, part: int, me: Ability, others: Sequence[Ability], ring_only: bool) -> TeamPlan:
    """The tours of one kind of robot in a mixed team."""
    site, robots = roadmap.site, 1 + others.count(me)
    shares = share_out(site, tuple(sorted((me, *others), key=repr)))
    within = {k: shares[name] for k, name in enumerate(roadmap.names) if part >= 0 and roadmap.part[k] == part}
    mine = tuple(node for node, share in within.items() if share.owner == me)
    plan = design(roadmap, site.tuning, part, robots, ring_only=ring_only, share=mine)
    return replace(plan, others={node: share.interval for node, share in within.items() if share.owner != me})


class Agreement:
    def __init__(self, knowledge: Knowledge, *, ring_only: bool) -> None:
        self.plan: TeamPlan | None = None
        """Replaced whole by the job from `slow_work`."""
        self.ability = ability_on(knowledge.site, knowledge.site.anchors)
        self._known = knowledge
        self._ring_only = ring_only
        self._started_at = knowledge.now
        self._mixed: list[Ability] = []
        """The teammates for whom the plan was made, if they were not all of this robot's kind."""

    def slow_work(self) -> Callable[[], None] | None:
        known, plan, obstructions = self._known, self.plan, self._known.all_obstructions
        if known.now - self._started_at < _LISTEN_FIRST or not known.node:
            return None
        everyone = self.everyone()
        is_mixed = any(member.ability and member.ability.kind != self.ability.kind for member in everyone)
        mixed = [member.ability or self.ability for member in sorted(everyone)] if is_mixed else []
        if (
            plan
            and plan.roadmap.site is known.site
            and (plan.roadmap.obstructions, self._mixed) == (obstructions, mixed)
        ):
            is_my_part = not obstructions or plan.roadmap.part[plan.roadmap.home(known.position)] == plan.part
            if is_my_part and len(self._sharing(plan, everyone)) + 1 == plan.robots:
                return None
        positions = [member.position for member in everyone]
        return partial(self._redesign, known.site, obstructions, known.position, positions, mixed)

    def everyone(self, plan: TeamPlan | None = None) -> list[Member]:
        """Those who follow a team plan, with their place in this one."""
        members = []
        for mate in self._known.team:
            if mate.path and (intent := mate.intent):
                agrees = plan is not None and intent.plan == plan.digest
                tour, settled = (intent.tour, intent.stop is not None) if agrees else (None, False)
                members.append(Member(mate.name, mate.path.points[0], tour, settled, intent.ability))
        return members

    def teammates(self, plan: TeamPlan) -> list[Member]:
        """Those with whom this robot shares the plan's tours."""
        return self._sharing(plan, self.everyone(plan))

    def _sharing(self, plan: TeamPlan, members: list[Member]) -> list[Member]:
        roadmap = plan.roadmap
        if self._mixed:
            return [member for member in members if member.ability in (None, self.ability)]
        if roadmap.obstructions:
            return [member for member in members if roadmap.part[roadmap.home(member.position)] == plan.part]
        return members

    def my_tour(self, plan: TeamPlan, taken: int | None, settled: bool) -> int | None:
        known = self._known
        members = [Member(known.robot, known.position, taken, settled), *self.teammates(plan)]
        return assign(plan, members, 0.4 * known.tuning.robot.safety_distance).get(known.robot)

    def _redesign(
        self, site: Site, obstructions: tuple[Point, ...], position: Point, others: list[Point], mixed: list[Ability]
    ) -> None:
        roadmap = survey(site, site.tuning, obstructions)
        part = int(roadmap.part[roadmap.home(position)])
        ability = ability_on(
            site, {name for name, k in zip(roadmap.names, roadmap.part, strict=True) if k == part >= 0}
        )
        if mixed:
            plan = plan_among(roadmap, part, ability, mixed, self._ring_only)
        else:
            robots = 1 + sum(not obstructions or int(roadmap.part[roadmap.home(other)]) == part for other in others)
            plan = design(roadmap, site.tuning, part, robots, ring_only=self._ring_only)
        self.plan, self.ability, self._mixed = plan, ability, mixed
