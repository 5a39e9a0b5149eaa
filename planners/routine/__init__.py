"""What a robot does when it is left to itself: patrol, with breaks for checkpoints and for charging."""

from collections.abc import Callable

from planners.agent import Agent
from planners.knowledge import Knowledge
from planners.motion.reading import Reading
from planners.navigation.plan import Plan, Stance
from planners.route import Route
from planners.routine.charging import Charging
from planners.routine.checkpoints import Checkpoints
from planners.site import Goal, Site
from protocol.messages import Message


class Routine:
    """The agent knows nothing of these breaks. During one, its goal is only withheld from the path planner."""

    def __init__(self, knowledge: Knowledge, agent: Agent | Route) -> None:
        self.knowledge, self.agent = knowledge, agent
        self.charging = Charging(knowledge)
        self.checkpoints = Checkpoints(knowledge)

    @property
    def goal(self) -> Goal | None:
        if self.charging.is_off_duty:
            return self.charging.goal
        return None if self.checkpoints.stance else self.agent.goal

    @property
    def stance(self) -> Stance | None:
        return self.charging.stance or self.checkpoints.stance

    @property
    def activity(self) -> str | None:
        return self.charging.stage or ("checkpoint" if self.checkpoints.stance else None)

    def step(self, now: float, reading: Reading, plan: Plan | None) -> list[Message]:
        was_off_duty = self.charging.is_off_duty
        said = self.charging.step(now, reading, plan, may_leave=not self.checkpoints.stance)
        if self.charging.is_off_duty:
            return said
        if was_off_duty:
            self.agent.start_afresh(now)
        goal, arrivals = self.agent.goal, self.agent.arrivals
        patrol = self.agent.step(now, reading.pose.position, plan)
        reached = goal if self.agent.arrivals > arrivals else None
        return said + patrol + self.checkpoints.step(now, reading.pose.yaw, reached, self.agent.goal is None, patrol)

    def slow_work(self) -> list[Callable[[], object]]:
        on_patrol = isinstance(self.agent, Agent) and not self.charging.is_off_duty
        jobs = self.charging.slow_work(), self.agent.strategy.slow_work() if on_patrol else None  # type: ignore[union-attr]
        return [job for job in jobs if job]

    def start_afresh(self, now: float) -> None:
        self.agent.start_afresh(now)
        self.charging.start_afresh(now)
        self.checkpoints.abandon()

    def move_to(self, site: Site, now: float) -> None:
        """The site has been edited. What is known of the nodes that remain is kept."""
        known = self.knowledge
        known.site, known.graph = site, site.graph.copy()
        known.idleness.move_to(site.whole_graph, now)
        self.agent.move_to(site)
        self.charging.move_to(site)
