"""A robot's routine when it has no operator's order: patrolling, with breaks for checkpoints and for charging."""

from collections.abc import Callable

from planners.agent import Agent
from planners.knowledge import Knowledge
from planners.motion.reading import Reading
from planners.navigation.plan import HoldOrder, Plan
from planners.route import Route
from planners.routine.charging import Charging
from planners.routine.checkpoints import Checkpoints
from planners.site import Goal, Site
from protocol.messages import Message


class Routine:
    """Combines the agent, checkpoints and charging into one goal for the path planner.

    The agent is unaware of the breaks. During one, its goal is simply not passed to the path planner.
    """

    def __init__(self, knowledge: Knowledge, agent: Agent | Route) -> None:
        self.knowledge, self.agent = knowledge, agent
        self.charging = Charging(knowledge)
        self.checkpoints = Checkpoints(knowledge)
        self.goal: Goal | None = agent.goal
        self.hold_order: HoldOrder | None = None

    @property
    def activity(self) -> str | None:
        return self.charging.phase or ("checkpoint" if self.checkpoints.is_busy else None)

    def step(self, now: float, reading: Reading, plan: Plan | None) -> list[Message]:
        agent, charging, checkpoints, site = self.agent, self.charging, self.checkpoints, self.knowledge.site
        was_off_duty = charging.is_off_duty
        if isinstance(agent, Route):  # an `Agent` updates `knowledge.now` itself
            self.knowledge.now = now
        said = charging.step(now, reading, plan, may_leave=not checkpoints.is_busy) if site.docks else []
        if not charging.is_off_duty:
            if was_off_duty:
                agent.start_afresh(now)
            goal, arrivals = agent.goal, agent.arrivals
            said += agent.step(now, reading.pose[:3], plan, reading.visit_margin)
            reached = goal if agent.arrivals > arrivals else None
            if said or reached or checkpoints.is_busy:
                said += checkpoints.step(now, reading.pose, plan, reached, agent.goal is None, said)
        self._settle()
        return said

    def slow_work(self) -> list[Callable[[], object]]:
        jobs: list[Callable[[], object] | None] = [self.charging.slow_work()]
        if isinstance(self.agent, Agent) and not self.charging.is_off_duty:
            jobs.append(self.agent.strategy.slow_work())
        return [job for job in jobs if job]

    def start_afresh(self, now: float) -> None:
        self.agent.start_afresh(now)
        self.charging.start_afresh(now)
        self.checkpoints.abandon()
        self._settle()

    def interrupt(self, *, also_charging: bool) -> None:
        self.checkpoints.abandon()
        if also_charging:
            self.charging.abandon()
        self._settle()

    def switch_site(self, site: Site, now: float) -> None:
        """Switch to an edited site, keeping what is known about the nodes that remain."""
        known = self.knowledge
        known.site, known.graph = site, site.graph.copy()
        known.idleness.switch_site(site.whole_graph, now)
        known.edge_idleness.switch_site(site.whole_graph, now)
        self.agent.switch_site(site)
        self.charging.switch_site(site)
        self._settle()

    def _settle(self) -> None:
        self.hold_order = self.charging.hold_order or self.checkpoints.hold_order
        on_patrol = self.checkpoints.goal if self.checkpoints.is_busy else self.agent.goal
        self.goal = self.charging.goal if self.charging.is_off_duty else on_patrol
