"""One robot: a few short coroutines around the planners. The daemon and the simulator both run this very class."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import structlog

from mapping import Terrain
from patrold.drivers import Driver
from patrold.onboard.alerts import Alerts
from patrold.onboard.perception import Perception
from planners.agent import Agent
from planners.idleness import SharedIdleness
from planners.knowledge import Knowledge
from planners.motion.pilot import PERIOD, Pilot
from planners.motion.reading import STOP, Reading
from planners.navigation.plan import Heard, Plan, Situation
from planners.route import Route
from planners.settings import Tuning
from planners.site import Goal, Site
from planners.strategies import find_strategy
from planners.team import TeamModel
from protocol.channel import Channel
from protocol.messages import MAX_OBSTRUCTION_POINTS, Envelope, Message, Path

COMMAND_LIFETIME = 3 * PERIOD
"""A base that hears nothing for this long stops by itself, s."""
HOLDING = "holding its place"
"""The reason of a robot that is where it should be: on station, or spare."""
_HUNG_PLANNER = 30.0
_EXPIRY_PERIOD = _THINK_PERIOD = 1.0


class Robot:
    def __init__(
        self,
        site: Site,
        tuning: Tuning,
        channel: Channel,
        driver: Driver,
        seed: int,
        route: Sequence[Goal] = (),
        perception: Perception | None = None,
    ) -> None:
        """Create it on the event loop. With a `route`, it loops over those waypoints in place of patrolling."""
        self.site = site
        self.perception = perception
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
        self._leader: Agent | Route = self.agent
        """Who sets the goals: the agent, or an operator's errand."""
        self._held = ""
        self._driven_at = self._planned_at = now
        self._live_site = site
        """Paths are planned on the site as it is now. The team's plan rests on the prior one, which all share."""
        self._new_navigator = partial(strategy.navigator, channel.robot, tuning=tuning, rng=search_rng)
        self._navigator = self._new_navigator(site)
        self._navigator_is_outdated = False
        self._pilot = Pilot(site.surface, tuning.robot)

    @property
    def goal(self) -> Goal | None:
        return None if self._held else self._leader.goal

    @property
    def has_arrived(self) -> bool:
        """Whether the errand of `go_to` is done."""
        return self._leader is not self.agent and self._leader.arrivals > 0

    @property
    def reason(self) -> str:
        """Why the robot is not driving towards a goal; empty while it is."""
        idle = "" if self.goal or not self._plan else HOLDING
        return self._held or self._pilot.reason or (self._plan and self._plan.reason) or idle

    @property
    def is_healthy(self) -> bool:
        now = self._loop.time()
        return now - self._driven_at < COMMAND_LIFETIME and now - self._planned_at < _HUNG_PLANNER

    def hold(self, reason: str) -> None:
        """Stop at once, and stay still until told otherwise. A plan that is being made will be thrown away."""
        self._driver.drive(STOP, COMMAND_LIFETIME)
        self._lead(self._leader, reason)

    def go_to(self, goal: Goal) -> None:
        self._lead(Route([goal]), "")

    def patrol(self) -> None:
        self.agent.start_afresh(self._loop.time())
        self._lead(self.agent, "")

    async def run(self) -> None:
        """Patrol until cancelled. However this ends, the last command to the base is a stop."""
        self.channel.receive = self._receive
        try:
            async with asyncio.TaskGroup() as group:
                for job in (self._drive, self._patrol, self._replan, self._think, self._sync_idleness, self._housekeep):
                    group.create_task(job(), name=job.__name__)
                if self.perception:
                    group.create_task(self.perception.run(self.team, self._on_terrain))
        finally:
            self.channel.receive = None
            self._driver.drive(STOP, COMMAND_LIFETIME)

    def _lead(self, leader: Agent | Route, held: str) -> None:
        if self._held and not held:
            self._navigator_is_outdated = True  # the robot may have been moved, and so may all around it
        self._leader, self._held = leader, held
        self._withdraw_plan()

    def _on_terrain(self, terrain: Terrain) -> None:
        self._live_site, self._navigator_is_outdated = self.site.with_terrain(terrain), True
        self._replan_now.set()

    def _withdraw_plan(self) -> None:
        self._plan = None
        self._replan_now.set()

    async def _drive(self) -> None:
        async for now in ticks(PERIOD):
            reading, self._driven_at = self._driver.read(), now
            self.reading = self.perception.place(reading) if self.perception and reading else reading
            self._driver.drive(self._pilot.step(now, self.reading, self._plan), COMMAND_LIFETIME)

    async def _patrol(self) -> None:
        async for now in ticks(self._settings.sleep_time):
            if not self._held and (reading := self._trusted_reading(now)):
                goal = self.goal
                self._broadcast(self._leader.step(now, reading.pose.position, self._plan))
                if self.goal is not goal:
                    self._log.debug("new goal", node=self.goal and self.goal.name)
                    self._withdraw_plan()

    async def _replan(self) -> None:
        while True:
            self._replan_now.clear()
            if self._navigator_is_outdated:
                self._navigator_is_outdated = False
                self._navigator = await self._loop.run_in_executor(None, self._new_navigator, self._live_site)
            now = self._planned_at = self._loop.time()
            if not self._held and (reading := self._trusted_reading(now)):
                situation = Situation(now, reading, self.goal, self._movers(now))
                plan = await self._loop.run_in_executor(None, self._navigator.plan, situation)
                if self._replan_now.is_set():  # the order was withdrawn while the plan was being made
                    continue
                if self.perception and self.perception.obstructions:
                    found = (*plan.obstructions, *self.perception.obstructions)[:MAX_OBSTRUCTION_POINTS]
                    plan = replace(plan, obstructions=found)
                self._plan = plan
                if plan.message:
                    on_errand = self._leader is not self.agent
                    self._broadcast([plan.message.model_copy(update={"off_duty": True}) if on_errand else plan.message])
            elif self._held and self.reading and not self._pilot.check.doubt(now, self.reading):
                here = (self.reading.pose.position,)
                self._broadcast([Path(points=here, cost=0, radius=self.site.surface.radius, off_duty=True, held=True)])
            alarm = self._loop.call_at(now + self._navigator.period, self._replan_now.set)
            await self._replan_now.wait()
            alarm.cancel()

    def _movers(self, now: float) -> tuple[Heard, ...]:
        """A teammate that is held will not give way, so it is left to be an obstacle like any other."""
        return tuple(
            Heard(mate.name, mate.path, now - mate.path_at) for mate in self.team if mate.path and not mate.path.held
        )

    async def _think(self) -> None:
        async for _ in ticks(_THINK_PERIOD):
            if not self._held and isinstance(self._leader, Agent) and (job := self._leader.strategy.slow_work()):
                await self._loop.run_in_executor(None, job)

    async def _sync_idleness(self) -> None:
        async for now in ticks(self._settings.idleness_period):
            self._broadcast(self.agent.share_idleness(now))

    async def _housekeep(self) -> None:
        async for now in ticks(_EXPIRY_PERIOD):
            for mate in self.team.expire(now):
                self._log.info("teammate fell silent", teammate=mate.name)
            trouble = "" if self._held else self._pilot.reason or (self._plan.reason if self._plan else "")
            self.alerts.check(
                now, self.reading.pose.position if self.reading else None, trouble, self.agent.out_of_reach
            )

    def _receive(self, envelope: Envelope, now: float) -> None:
        self.team.update(envelope.robot, envelope.message, now)
        self.agent.receive(envelope, now)

    def _broadcast(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self.channel.broadcast(message)

    def _trusted_reading(self, now: float) -> Reading | None:
        """Nothing is decided, and no visit is claimed, from a pose that may not hold."""
        return None if self._pilot.check.doubt(now, self.reading) else self.reading


async def ticks(period: float) -> AsyncIterator[float]:
    """The loop's time, now and then every `period` without drift. Ticks that were missed are skipped."""
    clock = asyncio.get_running_loop().time
    due = clock()
    while True:
        yield clock()
        due = max(due + period, clock())
        await asyncio.sleep(due - clock())
