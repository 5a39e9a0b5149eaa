"""The mission around the patrol: it takes orders, keeps them, says how things stand, and runs a `Robot` on the site."""

import asyncio
import secrets
from contextlib import suppress
from dataclasses import replace
from typing import Any

import structlog

from mapping import InputError
from patrold.drivers import Driver
from patrold.onboard.config import DaemonConfig
from patrold.onboard.duty import Circumstances, Duty, State, duty_of
from patrold.onboard.perception import Perception
from patrold.onboard.requests import Requests
from patrold.onboard.robot import COMMAND_LIFETIME, Robot, ticks
from patrold.onboard.site_keeper import SiteKeeper
from patrold.onboard.store import Store
from patrold.onboard.worker import ProcessWorker
from patrold.sites import resolve_route
from planners import Reading
from planners.motion.pilot import PERIOD
from planners.motion.reading import STOP
from protocol.channel import Channel
from protocol.fleet.book import OrderBook
from protocol.fleet.gossip import Gossip
from protocol.fleet.orders import SiteRef

_REPORT_PERIOD = 1.0
_LISTEN_FIRST = 1.5
"""Seconds for which a robot that has just started stands still, in case teammates know of a newer stop."""
_RETRY_PERIOD = 10.0


class Supervisor:
    def __init__(
        self,
        config: DaemonConfig,
        circumstances: Circumstances,
        store: Store,
        driver: Driver,
        channel: Channel,
        gossip: Gossip,
        sites: SiteKeeper,
    ) -> None:
        self.duty = Duty(State.WAITING, "starting")
        self.robot: Robot | None = None
        self.channel, self.gossip = channel, gossip
        self._config, self._circumstances, self._store, self._driver, self._sites = (
            config,
            circumstances,
            store,
            driver,
            sites,
        )
        self._loop = asyncio.get_running_loop()
        self._log = structlog.get_logger().bind(robot=config.name)
        self._started_at = self._driven_at = self._loop.time()
        self._saved = OrderBook(gossip.book)
        """The orders that are safe on the disk."""
        self._robots_site: SiteRef | None = None
        self._reading: Reading | None = None
        self._site_trouble = self._disk_trouble = self._refusal = ""
        self._requests = Requests(
            config.name, gossip.book, store, sites.transfer, lambda: self.robot.perception if self.robot else None
        )
        self._to_save, self._to_report = asyncio.Event(), asyncio.Event()
        gossip.on_order, gossip.on_newcomer = self._on_order, self._to_report.set

    @property
    def is_healthy(self) -> bool:
        """Whether the control loop is running in time, and the planner is answering."""
        return self.robot.is_healthy if self.robot else self._loop.time() - self._driven_at < COMMAND_LIFETIME

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                for job in (self._run_robot, self._review, self._save, self._report, self._requests.run):
                    group.create_task(job(), name=job.__name__)
        finally:
            self._driver.drive(STOP, COMMAND_LIFETIME)

    def _on_order(self) -> None:
        if self._circumstances.from_before_restart and self._loop.time() - self._started_at < _LISTEN_FIRST:
            # What teammates pass on at once was ordered while this robot was off.
            known = {*self._circumstances.from_before_restart, *(signed.id for signed in self.gossip.book)}
            self._circumstances = replace(self._circumstances, from_before_restart=known)
        self._decide()  # a stop takes effect now; whatever allows motion waits until it is on the disk
        self._to_save.set()

    async def _review(self) -> None:
        async for now in ticks(PERIOD):
            if self.robot is None:
                self._reading, self._driven_at = self._driver.read(), now
                self._driver.drive(STOP, COMMAND_LIFETIME)
            elif self.duty.errand and self.robot.has_arrived:
                self._circumstances = replace(self._circumstances, errand_done=self.duty.errand.id)
                self._to_save.set()
            self._decide()

    def _decide(self) -> None:
        duty, self._refusal = duty_of(self.gossip.book, self._circumstances), self._disk_trouble
        if not duty.reason and (obstacle := self._obstacle(duty)):
            duty = Duty(State.WAITING, obstacle)
        if duty == self.duty:
            return
        if duty.state != self.duty.state:
            self._log.info("state", state=duty.state.value, reason=duty.reason)
            self._to_report.set()
        self.duty = duty
        if self.robot and duty.reason:
            self.robot.hold(duty.reason)
        elif self.robot and duty.errand:
            self.robot.go_to(self.robot.site.goal_at(duty.errand.order.place or ""))
        elif self.robot:
            self.robot.patrol()

    def _obstacle(self, duty: Duty) -> str:
        """What keeps the robot from a duty that would have it move."""
        if self.robot is None or self._robots_site != self._sites.wanted:
            trouble = self._site_trouble if self._robots_site == self._sites.wanted else ""
            self._refusal = trouble or self._disk_trouble
            return trouble or self._sites.progress
        if duty_of(self._saved, self._circumstances) != duty:
            return self._disk_trouble or "saving its orders"
        if self._loop.time() - self._started_at < _LISTEN_FIRST:
            return "starting"
        if duty.errand and duty != self.duty:
            try:
                self.robot.site.goal_at(duty.errand.order.place or "")
            except InputError as error:
                self._refusal = str(error)
                return self._refusal
        return self._sites.disagreement()

    async def _run_robot(self) -> None:
        """Keep a robot running on the site that is wanted, and none on any other."""
        while True:
            ref = self._sites.wanted
            async with asyncio.TaskGroup() as group:
                life = group.create_task(self._live_on(ref))
                while self._sites.wanted == ref:  # noqa: ASYNC110
                    await asyncio.sleep(PERIOD)
                life.cancel()

    async def _live_on(self, ref: SiteRef | None) -> None:
        self.robot, self._robots_site, self._site_trouble = None, ref, ""
        while ref is not None and self.robot is None:
            try:
                site = await self._sites.obtain(ref)
                route = resolve_route(site, self._config.route, "route")
                perception = Perception(self._config.name, site, self._config, ProcessWorker()) if site.cloud else None
                self.robot = Robot(
                    site, self._config, self.channel, self._driver, secrets.randbits(48), route, perception
                )
            except (InputError, OSError) as error:
                self._site_trouble = f"the site cannot be used: {error}"
                self._log.error("site", problem=str(error))
                if isinstance(error, InputError):
                    return
                await asyncio.sleep(_RETRY_PERIOD)
        if ref is not None and self.robot is not None:
            self.channel.site = ref.digest[:8]
            self.duty = Duty(State.WAITING, "starting")
            self.robot.hold(self.duty.reason)
            await self.robot.run()

    async def _save(self) -> None:
        while await self._to_save.wait():
            self._to_save.clear()
            book = OrderBook(self.gossip.book)
            try:
                await self._loop.run_in_executor(None, self._store.save, book, self._circumstances.errand_done)
                self._saved, self._disk_trouble = book, ""
            except OSError as error:
                self._disk_trouble = f"its orders cannot be saved: {error}"
                self._log.error("disk", problem=str(error))
                self._loop.call_later(_RETRY_PERIOD, self._to_save.set)
            self._decide()
            self._to_report.set()

    async def _report(self) -> None:
        while True:
            self._to_report.clear()
            self.gossip.report(**self.status())
            await asyncio.sleep(PERIOD / 2)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._to_report.wait(), _REPORT_PERIOD - PERIOD / 2)

    def _is_in_map(self, reading: Reading) -> bool:
        return not reading.doubt and (self.robot is not None or not self._config.perception.enabled)

    def status(self) -> dict[str, Any]:
        robot, name = self.robot, self._config.name
        reading = robot.reading if robot else self._reading
        has_pose = reading is not None and self._is_in_map(reading) and all(abs(value) < 1e8 for value in reading.pose)
        return {
            "state": self.duty.state.value,
            "obeyed": [signed.id for signed in self._saved if self._saved.binds(signed, name)],
            "site": self._sites.held,
            "fetched": self._sites.fetched,
            "reason": (self.duty.reason or (robot.reason if robot else ""))[:500],
            "refusal": (self._refusal or self._requests.refusal)[:500],
            "saved": self._requests.saved,
            "goal": robot.goal.name[:64] if robot and robot.goal else None,
            "pose": [round(value, 2) for value in reading.pose] if reading and has_pose else None,
            "battery": reading.battery if reading and 0 <= (reading.battery or 0) <= 1 else None,
            "teammates": len(robot.team) if robot else 0,
            "alerts": list(robot.alerts.active)[:16] if robot else [],
        }
