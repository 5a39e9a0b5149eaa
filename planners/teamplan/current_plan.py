"""Keeps one robot's copy of the team plan up to date, with no leader and no vote.

The plan is a pure function of the site, the obstructions and the robots in each connected part of the roadmap. So
robots that have received the same information compute the same plan. Until they have, each follows its own plan, which
covers all the nodes.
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
from planners.teamplan.roadmap import Roadmap, build_roadmap
from planners.teamplan.tour_design import TeamPlan, design_tours
from planners.teamplan.work_sharing import Worker, share_out
from protocol.messages import Ability

_LISTEN_FIRST = 1.5
"""Seconds for which a robot that has just started only listens, so as not to plan for a team of one."""
_AWAY_FOR = 30.0
_SHAPES_A_PLAN = {*Body.model_fields, "max_speed", "max_turn_rate", "max_acceleration", "reverse", "safety_distance"}


def ability_on(site: Site, reachable: Collection[str]) -> Ability:
    robot = site.tuning.robot
    kind = zlib.crc32(
        repr((robot.model_dump(include=_SHAPES_A_PLAN, exclude_none=True), list(site.unreachable))).encode()
    )
    barred = sum(1 << k for k, name in enumerate(site.whole_graph.nodes) if name not in reachable)
    return Ability(kind=kind, speed=robot.max_speed, barred=f"{barred:x}")


def plan_among(roadmap: Roadmap, part: int, me: Worker, others: Sequence[Worker], ring_only: bool) -> TeamPlan:
    """Plan the tours for the robots of `me`'s kind in a mixed team, over the nodes that are allotted to that kind."""
    site, robots = roadmap.site, 1 + sum(other.ability == me.ability for other in others)
    shares = share_out(site, tuple(sorted((me, *others), key=repr)))
    within = {k: shares[name] for k, name in enumerate(roadmap.names) if part >= 0 and roadmap.part[k] == part}
    mine = tuple(node for node, share in within.items() if share.owner == me.ability)
    plan = design_tours(roadmap, site.tuning, part, robots, ring_only=ring_only, share=mine)
    return replace(plan, others={node: share.interval for node, share in within.items() if share.owner != me.ability})


class CurrentPlan:
    def __init__(self, knowledge: Knowledge, *, ring_only: bool) -> None:
        self.plan: TeamPlan | None = None
        """The latest plan. The job from `slow_work` replaces it in a single assignment."""
        self.ability = ability_on(knowledge.site, knowledge.site.anchors)
        self._known = knowledge
        self._ring_only = ring_only
        self._started_at = knowledge.now
        self._mixed: list[Worker] = []
        """In a mixed team, this robot and its teammates as they were when the plan was made; otherwise empty."""
        self.home: tuple[int, int] | None = None
        self._round, self._at_home_at = 0, knowledge.now

    def slow_work(self) -> Callable[[], None] | None:
        known, plan, obstructions = self._known, self.plan, self._known.all_obstructions
        if known.now - self._started_at < _LISTEN_FIRST or not known.node:
            return None
        everyone = self.everyone()
        is_mixed = any(member.ability and member.ability.kind != self.ability.kind for member in everyone)
        self.home = self.home if is_mixed else None
        mixed = self._workers(sorted(everyone)) if is_mixed else []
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
        """Return the teammates that follow any team plan. Their tours are filled in only if they follow `plan`."""
        members = []
        for mate in self._known.team:
            if mate.path and (intent := mate.intent) and intent.walk is None:
                agrees = plan is not None and intent.plan == plan.digest
                tour, settled = (intent.tour, intent.stop is not None) if agrees else (None, False)
                members.append(Member(mate.name, mate.path.points[0], tour, settled, intent.ability, intent.home))
        return members

    def teammates(self, plan: TeamPlan) -> list[Member]:
        """Return the teammates with which this robot shares the plan's tours."""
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

    def _workers(self, everyone: list[Member]) -> list[Worker]:
        """Return this robot and its teammates as input for dividing the nodes in a mixed team.

        A new round of sharing, with new home nodes, begins when the team changes or when a robot cannot get to the
        nodes allotted to its kind.
        """
        known, plan = self._known, self.plan
        abilities = [self.ability, *(member.ability or self.ability for member in everyone)]
        if plan is None or not plan.tours or plan.roadmap.home(known.position) not in plan.others:
            self._at_home_at = known.now
        latest = max((member.home[0] for member in everyone if member.home), default=0)
        is_due = abilities != [worker.ability for worker in self._mixed] or known.now - self._at_home_at > _AWAY_FOR
        if self.home is None or latest > self._round or is_due:
            self._round, self._at_home_at = max(latest, self._round + 1), known.now
            node = known.node if plan is None else plan.roadmap.names[plan.roadmap.home(known.position)]
            names = list(known.site.whole_graph.nodes)
            self.home = self._round, names.index(node if node in names else known.node)
        homes = [self.home[1], *(member.home[1] if member.home else None for member in everyone)]
        return list(map(Worker, abilities, homes))

    def _redesign(
        self, site: Site, obstructions: tuple[Point, ...], position: Point, others: list[Point], mixed: list[Worker]
    ) -> None:
        roadmap = build_roadmap(site, site.tuning, obstructions)
        part = int(roadmap.part[roadmap.home(position)])
        ability = ability_on(
            site, {name for name, k in zip(roadmap.names, roadmap.part, strict=True) if k == part >= 0}
        )
        if mixed:
            mixed = [me := mixed[0]._replace(ability=ability), *mixed[1:]]
            plan = plan_among(roadmap, part, me, mixed[1:], self._ring_only)
        else:
            robots = 1 + sum(not obstructions or int(roadmap.part[roadmap.home(other)]) == part for other in others)
            plan = design_tours(roadmap, site.tuning, part, robots, ring_only=self._ring_only)
        self.plan, self.ability, self._mixed = plan, ability, mixed
