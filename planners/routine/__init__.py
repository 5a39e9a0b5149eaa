"""A robot's routine when it has no operator's order: patrolling, with breaks for checkpoints and for charging.

Outside the hours of a schedule, it docks or parks instead.
"""

from collections.abc import Callable

from planners.agent import Agent
from planners.goal import Goal
from planners.knowledge import Knowledge
from planners.motion.reading import Reading
from planners.navigation.plan import HoldOrder, Plan
from planners.route import Route
from planners.routine.charging import Charging
from planners.routine.checkpoints import Checkpoints
from planners.routine.parking import Parking
from planners.site import Site
from protocol.messages import Message


class Routine:
    """Combines the agent, checkpoints and charging into one goal for the path planner.

    The agent is unaware of the breaks. During one, its goal is simply not passed to the path planner.
    """

    def __init__(self, knowledge: Knowledge, agent: Agent | Route) -> None:
        self.knowledge, self.agent = knowledge, agent
        self.charging = Charging(knowledge)
        self.checkpoints = Checkpoints(knowledge)
        self.parking = Parking(knowledge)
        self.goal: Goal | None = agent.goal
        self.hold_order: HoldOrder | None = None

    @property
    def is_resting(self) -> bool:
        """Whether the robot is outside the hours in which it patrols."""
        return self.charging.stays

    @property
    def is_off_duty(self) -> bool:
        return self.is_resting or self.charging.is_off_duty

    @property
    def activity(self) -> str | None:
        return self.charging.phase or ("checkpoint" if self.checkpoints.is_busy else None)

    def step(self, now: float, reading: Reading, plan: Plan | None) -> list[Message]:
        agent, charging, checkpoints, site = self.agent, self.charging, self.checkpoints, self.knowledge.site
        was_off_duty = charging.is_off_duty
        if isinstance(agent, Route) or self.is_resting:  # a running `Agent` updates `knowledge.now` itself
            self.knowledge.now = now
        said = charging.step(now, reading, plan, may_leave=not checkpoints.is_busy) if site.docks else []
        if self.is_resting and (charging.goal or charging.hold_order):
            self.parking.abandon()
        elif self.is_resting:
            self.parking.step(reading.pose.position, plan)
        elif not charging.is_off_duty:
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
        jobs: list[Callable[[], object] | None] = [self.charging.slow_work(), self.parking.slow_work()]
        if isinstance(self.agent, Agent) and not self.is_off_duty:
            jobs.append(self.agent.strategy.slow_work())
        return [job for job in jobs if job]

    def start_afresh(self, now: float, *, rests: bool = False) -> None:
        self.agent.start_afresh(now)
        self.charging.start_afresh(now, stays=rests)
        self.parking.abandon()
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
        self.parking.abandon()
        self._settle()

    def _settle(self) -> None:
        self.hold_order = self.charging.hold_order or self.checkpoints.hold_order
        on_patrol = self.checkpoints.goal if self.checkpoints.is_busy else self.agent.goal
        self.goal = (self.charging.goal or self.parking.goal) if self.is_off_duty else on_patrol
