"""The `Robot` class: the coroutines that connect one robot's planners to its driver and to its teammates.

The daemon and the simulator run this same class.
"""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import structlog

from mapping import Terrain
from mapping.terrain.edges import edges_of
from mapping.terrain.surface import Surface
from patrold.actions import ActionRequest, Performer, perform_in_time
from patrold.drivers import Driver
from patrold.onboard.building import BuildingUse
from patrold.onboard.perception import Perception, without_mapped_slopes
from patrold.runtime.timing import ChangeNotifier, ticks, until_set
from planners.agent import Agent
from planners.building.passage import BuildingNavigator
from planners.goal import Goal
from planners.graph import Node
from planners.idleness import SharedIdleness
from planners.knowledge import Knowledge
from planners.motion.controller import PERIOD, Controller
from planners.motion.pose_filter import PoseFilter
from planners.motion.reading import STOP, Reading
from planners.navigation.obstacles.blocked_ways import BlockedWays
from planners.navigation.plan import HoldOrder, Navigator, Plan, Situation, TeammatePath
from planners.navigation.standstill import standing
from planners.navigation.traffic.parking import parking_place
from planners.navigation.zoned_navigator import ZonedNavigator
from planners.route import Route
from planners.routine import Routine
from planners.settings import Tuning
from planners.site import Site
from planners.strategies import strategy_of
from planners.team_model import TeamModel
from protocol.channel import Channel
from protocol.fleet.status import IN_A_LIFT
from protocol.messages import MAX_OBSTRUCTION_POINTS, Envelope, Message, Path

COMMAND_LIFETIME = 3 * PERIOD
"""How long a command to the base stays valid, s. A base that gets no new command in this time stops by itself."""
HOLDING = "holding its place"
"""The `Robot.reason` of a robot that stands still because the team needs nothing else: it is on station, or spare."""
_HUNG_PLANNER = 30.0
_STALL, _BACKLOG_TIME = 2.0, 1.0
_SLOW_WORK_PERIOD = 1.0
_PARKING_TIME, _PARKING_WAY = 15.0, 25.0
"""A time (s) and a distance (m) that limit pulling aside.

The robot stops wherever it is after that time plus the time needed to drive that distance at full speed.
"""
_UNDOCKING = HoldOrder(None, "leaving the dock")


class Robot:
    def __init__(
        self,
        site: Site,
        tuning: Tuning,
        channel: Channel,
        driver: Driver,
        building: BuildingUse,
        perform: Performer,
        seed: int,
        route: Sequence[Goal] = (),
        perception: Perception | None = None,
    ) -> None:
        """Call this on the event loop. With a `route`, the robot loops over those waypoints instead of patrolling."""
        self.site, self.perception, self.channel, self.building = site, perception, channel, building
        self.reading: Reading | None = None
        self.plan: Plan | None = None
        self.team = TeamModel(tuning.patrol.expiry_time)
        self.controller = Controller(site.ground.surface, tuning.robot)
        self.blocked_ways = BlockedWays()
        self._place = (
            perception.place
            if perception
            else partial(_placed, PoseFilter(edges_of(site.ground), tuning.robot), site.ground.surface)
        )
        self._loop = asyncio.get_running_loop()
        self._log = structlog.get_logger().bind(robot=channel.robot)
        self._tuning, self._driver, self._perform = tuning, driver, perform
        self._replan_now, self._action_due = asyncio.Event(), ChangeNotifier()

        now, strategy = self._loop.time(), strategy_of(tuning.patrol)
        agent_rng, search_rng = np.random.default_rng(seed).spawn(2)
        idleness = SharedIdleness(site.whole_graph, now)
        known = Knowledge(channel.robot, site, tuning, agent_rng, site.graph.copy(), idleness, self.team, now)
        self.agent = Route(route) if route else Agent(known, strategy(known), channel.boot)
        self.routine = Routine(known, self.agent)
        self._goto_route: Route | None = None
        """The route of an operator's `goto`, or to a parking place. While it is set, it overrides the routine."""
        self._pause: HoldOrder | None = None
        self._held = ""
        """Why the robot has been told to stand still; empty if it may move."""
        self._is_emergency = False
        """Whether it is held by an emergency stop, during which the base must keep being told to stand."""
        self._parking: tuple[str, float] | None = None
        """While the robot pulls aside: the reason for which it will then be held, and the deadline for stopping."""
        self._announced: Path | None = None
        self._driven_at = self._planned_at = self._backlog_until = now
        self._seen_terrain: Terrain | None = None
        """The terrain as perception last saw it, on which paths are planned.

        The team's plan keeps using the prior terrain, because that is the same for all robots.
        """
        self._make_navigator = partial(strategy.navigator, channel.robot, tuning=tuning, rng=search_rng)
        self._navigator: Navigator | None = None

    @property
    def goal(self) -> Goal | None:
        return None if self._held else (self._goto_route or self.routine).goal

    @property
    def hold_order(self) -> HoldOrder | None:
        hold_order = None if self._held else self._pause if self._goto_route else self.routine.hold_order
        return hold_order or (_UNDOCKING if self.reading and self.reading.docked and not self._held else None)

    @property
    def has_arrived(self) -> bool:
        """Whether the robot has reached the last goal given to `go_to`."""
        return self._goto_route is not None and self._goto_route.goal is None

    @property
    def reason(self) -> str:
        """Why the robot is not driving towards a goal; empty while it is."""
        idle = "" if self.goal or not self.plan else self.routine.charging.phase or HOLDING
        return self._held or self.controller.reason or (self.plan and self.plan.reason) or idle

    @property
    def activity(self) -> str | None:
        return IN_A_LIFT if self.building.passage.lifts.inside else self.routine.activity

    @property
    def is_healthy(self) -> bool:
        now = self._loop.time()
        return now - self._driven_at < COMMAND_LIFETIME and now - self._planned_at < _HUNG_PLANNER

    def trusted_reading(self, now: float) -> Reading | None:
        """Return the latest reading, or `None` if it is in doubt. No decision or visit may rest on a doubtful pose."""
        return None if self.controller.check.doubt(now, self.reading) else self.reading

    def hold(self, reason: str, *, is_emergency: bool = False) -> None:
        """Stop at once, and stay still until told otherwise. A plan that is being made will be thrown away."""
        self._driver.drive(STOP, COMMAND_LIFETIME)
        self._set_mode(self._goto_route, reason)
        self._is_emergency = is_emergency

    def pull_aside(self, reason: str) -> None:
        """Drive to a place that is out of the way, and hold there. A robot that is already held or docked stays put."""
        is_staying = self._held or (self.reading and self.reading.docked)
        self.hold(reason)
        if not is_staying:
            self._parking = reason, self._loop.time() + _PARKING_TIME + _PARKING_WAY / self._tuning.robot.max_speed

    def go_to(self, *goals: Goal) -> None:
        self._set_mode(Route(goals, loops=False), "")

    @contextmanager
    def standing_firm(self, reason: str) -> Iterator[None]:
        """During a `go_to`, stand as at a checkpoint: teammates wait, and do not push the robot aside."""
        self._pause = HoldOrder(None, reason)
        self._withdraw_plan()
        try:
            yield
        finally:
            self._pause = None

    def patrol(self, *, rests: bool = False) -> None:
        """Follow the routine. With `rests`, that is to dock or park."""
        self.routine.start_afresh(self._loop.time(), rests=rests)
        self._set_mode(None, "")

    def switch_site(self, site: Site) -> None:
        """Switch to an edited version of the site without stopping."""
        self.site, self._navigator, goal = site, None, self.goal
        self.routine.switch_site(site, self._loop.time())
        self.plan = self.plan if self.goal is goal else None
        self._replan_now.set()

    async def run(self) -> None:
        """Patrol until cancelled. However this ends, the last command to the base is a stop."""
        self.channel.receive = self._receive
        try:
            async with asyncio.TaskGroup() as group:
                for job in (
                    self._drive,
                    self._patrol,
                    self._replan,
                    self._run_slow_work,
                    self._sync_idleness,
                    self._review_teammates,
                    self.building.follow_the_level,
                ):
                    group.create_task(job(), name=job.__name__)
                group.create_task(self._action_due.follow(lambda: self.routine.checkpoints.due, self._act))
                if self.perception:
                    group.create_task(self.perception.run(self.team, self._on_terrain))
        finally:
            self.channel.receive = None
            self.channel.set_distant(frozenset())
            self._driver.drive(STOP, COMMAND_LIFETIME)

    def _set_mode(self, goto_route: Route | None, held: str) -> None:
        if self._held and not held:
            self._navigator = None  # while it was held, the robot or the obstacles around it may have been moved
        self._goto_route, self._held, self._parking = goto_route, held, None
        self.routine.interrupt(also_charging=goto_route is not None)
        self._action_due.notify()
        self._withdraw_plan()

    def _on_terrain(self, terrain: Terrain) -> None:
        self._seen_terrain, self._navigator = terrain, None
        self._replan_now.set()

    def _withdraw_plan(self) -> None:
        self.plan = None
        self._replan_now.set()

    async def _drive(self) -> None:
        async for now in ticks(PERIOD):
            self._note_stall(now)
            reading, self._driven_at = self._driver.read(), now
            self.reading = reading and self._place(self.building.levels.place(reading))
            twist, hold_order = self.controller.step(now, self.reading, self.plan), self.hold_order
            if self._held and not self._is_emergency:
                self._driver.stand_by(COMMAND_LIFETIME)
            elif hold_order is _UNDOCKING and not self.controller.reason:
                self._driver.undock(COMMAND_LIFETIME)
            elif hold_order and hold_order.dock and not self.controller.reason:
                self._driver.dock(hold_order.dock, COMMAND_LIFETIME)
            elif self.routine.is_resting and not (self._held or self.goal or any(twist)):
                self._driver.stand_by(COMMAND_LIFETIME)
            else:
                self._driver.drive(twist, COMMAND_LIFETIME)

    async def _patrol(self) -> None:
        async for now in ticks(self._tuning.patrol.sleep_time):
            if (reading := self.trusted_reading(now)) is None:
                continue
            goal, hold_order = self.goal, self.routine.hold_order
            if self._held:
                self._broadcast(self.routine.charging.rest(now, reading))
            elif self._goto_route:
                self._goto_route.step(now, reading.pose.position, self.plan, reading.visit_margin)
            elif said := self.routine.step(now, reading, self.plan):
                self._broadcast(said)
            if hold_order:
                self._action_due.notify()
            if self.goal is not goal or self.routine.hold_order is not hold_order:
                self._log.debug("new goal", node=self.goal and self.goal.name)
                self._withdraw_plan()

    async def _replan(self) -> None:
        while True:
            self._replan_now.clear()
            now = self._planned_at = self._loop.time()
            period, reading = self._tuning.planner.replan_period, self.trusted_reading(now)
            if layout := self.site.layout:
                self.building.observe(layout, now, reading, self._teammates(now))
            if reading and (self._held or self.hold_order):
                self.building.passage.rest()
                self._follow(standing(now, reading, self.channel.robot, self._tuning.robot, self.hold_order))
            elif reading:
                situation = Situation(
                    now, reading, self.goal, self._moving_teammates(now), self.controller.local_map.view
                )
                navigator = self._navigator or await self._loop.run_in_executor(None, self._new_navigator, self.site)
                plan = await self._loop.run_in_executor(None, navigator.plan, situation)
                if self._replan_now.is_set():  # the goal or the site changed while planning, so the plan is out of date
                    continue
                self._navigator, period = navigator, navigator.period
                self.blocked_ways.update(situation, plan.obstructions)
                self._follow(plan)
            if layout:
                self.building.send_requests(layout)
            await until_set(self._replan_now, now + period)

    def _new_navigator(self, site: Site) -> Navigator:
        site = site.with_terrain(self._seen_terrain) if self._seen_terrain else site
        return BuildingNavigator(site, self.building.passage, self._zoned) if site.layout else self._zoned(site)

    def _zoned(self, site: Site) -> Navigator:
        has_zones = site.graph.rules.zones or site.speed_limits is not None
        return ZonedNavigator(site, self._make_navigator) if has_zones else self._make_navigator(site)

    def _follow(self, plan: Plan) -> None:
        plan = self.building.annotate(plan) if self.site.layout else plan
        if self.perception and self.perception.obstructions:
            found = (*plan.obstructions, *self.perception.obstructions)[:MAX_OBSTRUCTION_POINTS]
            plan = replace(plan, obstructions=found)
        self.plan = replace(plan, may_meet_silent_robot=True) if self.team.misses_a_teammate else plan
        if plan.message:
            self._announced = plan.message
            is_off_duty = self._held or self._goto_route or self.routine.is_off_duty
            self.channel.broadcast(plan.message.model_copy(update={"off_duty": True}) if is_off_duty else plan.message)

    def _moving_teammates(self, now: float) -> tuple[TeammatePath, ...]:
        """Return the paths of the teammates that may move.

        A held teammate will not give way, so it is left out here and treated like any other obstacle.
        """
        return tuple([mate for mate in self._teammates(now) if not mate.path.held])

    def _teammates(self, now: float) -> list[TeammatePath]:
        return [TeammatePath(mate.name, mate.path, now - mate.path_at) for mate in self.team if mate.path]

    async def _run_slow_work(self) -> None:
        async for now in ticks(_SLOW_WORK_PERIOD):
            site, reading = self.site, self.trusted_reading(now)
            if reading and site.lies_elsewhere(here := reading.pose.position):
                around = await self._loop.run_in_executor(None, site.around, here)
                if around and self.site is site:
                    self.switch_site(around)
            if self._parking:
                await self._park(self._parking, now, reading)
            for job in () if self._held or self._goto_route else self.routine.slow_work():
                await self._loop.run_in_executor(None, job)

    async def _park(self, parking: tuple[str, float], now: float, reading: Reading | None) -> None:
        reason, deadline = parking
        if now > deadline or (not self._held and self.has_arrived):
            self.hold(reason)
        elif self._held and reading:
            place = await self._loop.run_in_executor(None, parking_place, self.site, reading.pose.position)
            if self._parking is parking:  # otherwise a new order arrived during the search
                self._parking = None
                if place:
                    self.go_to(place)
                    self._parking = parking

    async def _act(self, node: Node | None) -> None:
        if node and node.action and self.reading:
            request = ActionRequest(node.action, self.channel.robot, node.name, self.reading.pose, node.action_timeout)
            ok, result = await perform_in_time(self._perform, request)
            self._log.info("action", action=node.action, node=node.name, ok=ok, result=result[:500])
            self.routine.checkpoints.finish(node, ok, result)

    async def _sync_idleness(self) -> None:
        async for now in ticks(self._tuning.patrol.idleness_period):
            self._broadcast([*self.agent.share_idleness(now), *self.routine.checkpoints.repeat(now)])

    async def _review_teammates(self) -> None:
        async for now in ticks(_SLOW_WORK_PERIOD):
            for mate in () if self.building.is_riding else self.team.expire(now):
                self._log.info("teammate fell silent", teammate=mate.name)
            self.channel.set_distant(self._distant_teammates(now))

    def _distant_teammates(self, now: float) -> frozenset[str]:
        robot, planner = self._tuning.robot, self._tuning.planner
        if self._announced is None or self.trusted_reading(now) is None:
            return frozenset()
        keep = robot.safety_distance if self._announced.way else planner.trail_radius + planner.trail_range
        return self.team.distant(self._announced, robot.max_speed, max(keep, robot.safety_distance), now)

    def _receive(self, envelope: Envelope, now: float) -> None:
        self.team.update(envelope.robot, envelope.message, now)
        self._note_stall(now)
        if now >= self._backlog_until:
            self.agent.receive(envelope, now)

    def _note_stall(self, now: float) -> None:
        """Detect that the daemon was frozen, and if so keep incoming messages from the agent for a moment.

        Messages that queued up during the freeze would report old visits as if they had just happened.
        """
        if now - self._driven_at > _STALL:
            self._backlog_until = now + _BACKLOG_TIME

    def _broadcast(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self.channel.broadcast(message)


def _placed(pose_filter: PoseFilter, surface: Surface, reading: Reading) -> Reading:
    return without_mapped_slopes(pose_filter.place(reading), surface)
