"""One robot: a few short coroutines around the planners. The daemon and the simulator both run this very class."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence

import numpy as np
import structlog

from patrold.alerts import Alerts
from patrold.drivers import Driver
from planners.agent import Agent
from planners.idleness import SharedIdleness
from planners.knowledge import Knowledge
from planners.motion.pilot import MAX_READING_AGE, PERIOD, Pilot
from planners.motion.reading import STOP, Reading
from planners.navigation.plan import Heard, Plan, Situation
from planners.route import Route
from planners.settings import Tuning
from planners.site import Goal, Site
from planners.strategies import find_strategy
from planners.team import TeamModel
from protocol.channel import Channel
from protocol.messages import Envelope, Message

COMMAND_LIFETIME = 3 * PERIOD
"""A base that hears nothing for this long stops by itself, s."""
_EXPIRY_PERIOD = _THINK_PERIOD = 1.0


class Robot:
    def __init__(
        self, site: Site, tuning: Tuning, channel: Channel, driver: Driver, seed: int, route: Sequence[Goal] = ()
    ) -> None:
        """Create it on the event loop. With a `route`, it loops over those waypoints in place of patrolling."""
        self.channel = channel
        self.reading: Reading | None = None
        self.team = TeamModel(tuning.patrol.expiry_time)
        self._loop = asyncio.get_running_loop()
        self._log = structlog.get_logger().bind(robot=channel.robot)
        self.alerts = Alerts(self._log)
        self._settings = tuning.patrol
        self._driver = driver
        self._plan: Plan | None = None
        self._replan_now = asyncio.Event()

        now, graph, strategy = self._loop.time(), site.graph.copy(), find_strategy(tuning.patrol.strategy)
        agent_rng, search_rng = np.random.default_rng(seed).spawn(2)
        known = Knowledge(channel.robot, site, tuning, agent_rng, graph, SharedIdleness(graph, now), self.team, now)
        self.agent = Route(route) if route else Agent(known, strategy(known), channel.boot)
        self._navigator = strategy.navigator(channel.robot, site, tuning, search_rng)
        self._pilot = Pilot(site.surface, tuning.robot)

    @property
    def reason(self) -> str:
        """Why the robot is not driving towards a goal; empty while it is."""
        return self._pilot.reason or (self._plan.reason if self._plan else "")

    async def run(self) -> None:
        """Patrol until cancelled. However this ends, the last command to the base is a stop."""
        self.channel.listen(self._receive)
        try:
            async with asyncio.TaskGroup() as group:
                for job in (self._drive, self._patrol, self._replan, self._think, self._sync_idleness, self._housekeep):
                    group.create_task(job(), name=job.__name__)
        finally:
            self._driver.drive(STOP, COMMAND_LIFETIME)

    async def _drive(self) -> None:
        async for now in ticks(PERIOD):
            self.reading = self._driver.read()
            self._driver.drive(self._pilot.step(now, self.reading, self._plan), COMMAND_LIFETIME)

    async def _patrol(self) -> None:
        async for now in ticks(self._settings.sleep_time):
            if reading := self._fresh_reading(now):
                goal = self.agent.goal
                self._broadcast(self.agent.step(now, reading.pose.position, self._plan))
                if self.agent.goal is not goal:
                    self._log.debug("new goal", node=self.agent.goal and self.agent.goal.name)
                    self._plan = None
                    self._replan_now.set()

    async def _replan(self) -> None:
        while True:
            self._replan_now.clear()
            now, goal = self._loop.time(), self.agent.goal
            if reading := self._fresh_reading(now):
                heard = tuple(Heard(mate.name, mate.path, now - mate.path_at) for mate in self.team if mate.path)
                situation = Situation(now, reading, goal, heard)
                plan = await self._loop.run_in_executor(None, self._navigator.plan, situation)
                if goal is self.agent.goal:  # otherwise the order was withdrawn while the plan was being made
                    self._plan = plan
                    self._broadcast([plan.message] if plan.message else [])
            alarm = self._loop.call_at(now + self._navigator.period, self._replan_now.set)
            await self._replan_now.wait()
            alarm.cancel()

    async def _think(self) -> None:
        async for _ in ticks(_THINK_PERIOD):
            if isinstance(self.agent, Agent) and (job := self.agent.strategy.slow_work()):
                await self._loop.run_in_executor(None, job)

    async def _sync_idleness(self) -> None:
        async for now in ticks(self._settings.idleness_period):
            self._broadcast(self.agent.share_idleness(now))

    async def _housekeep(self) -> None:
        async for now in ticks(_EXPIRY_PERIOD):
            for mate in self.team.expire(now):
                self._log.info("teammate fell silent", teammate=mate.name)
            self.alerts.check(
                now, self.reading.pose.position if self.reading else None, self.reason, self.agent.out_of_reach
            )

    def _receive(self, envelope: Envelope, now: float) -> None:
        self.team.update(envelope.robot, envelope.message, now)
        self.agent.receive(envelope, now)

    def _broadcast(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self.channel.broadcast(message)

    def _fresh_reading(self, now: float) -> Reading | None:
        """Nothing is decided, and no visit is claimed, from a pose that may no longer hold."""
        return self.reading if self.reading and now - self.reading.pose_at <= MAX_READING_AGE else None


async def ticks(period: float) -> AsyncIterator[float]:
    """The loop's time, now and then every `period` without drift. Ticks that were missed are skipped."""
    clock = asyncio.get_running_loop().time
    due = clock()
    while True:
        yield clock()
        due = max(due + period, clock())
        await asyncio.sleep(due - clock())
