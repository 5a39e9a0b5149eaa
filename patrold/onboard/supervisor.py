"""The supervisor, which receives and saves orders, reports the robot's status, and runs a `Robot` on the site."""

import asyncio
import random
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import structlog
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from mapping import InputError
from patrold.actions import PHOTO, ActionRequest, Performer
from patrold.drivers import Driver, Finding
from patrold.equipment import Equipment
from patrold.onboard.alerts import Alerts
from patrold.onboard.building import BuildingUse
from patrold.onboard.config import DaemonConfig
from patrold.onboard.current_site import OwnSite, SiteSync
from patrold.onboard.dispatch import Bidder, DispatchRunner
from patrold.onboard.journal.keeper import Journal, JournalSetup
from patrold.onboard.journal.recorder import Recorder
from patrold.onboard.levels import LevelKeeper
from patrold.onboard.mission_state import LocalFacts, MissionState, State, mission_state_of
from patrold.onboard.one_off_orders import OneOffOrders
from patrold.onboard.perception import Perception
from patrold.onboard.perception_worker import PerceptionWorker, ProcessWorker
from patrold.onboard.photos import Camera, Photos
from patrold.onboard.robot import COMMAND_LIFETIME, Robot
from patrold.onboard.schedule import ScheduleKeeper
from patrold.onboard.site_follower import SiteFollower
from patrold.onboard.state_store import SavedState, StateStore
from patrold.runtime.timing import ChangeNotifier, until_set
from patrold.site.loading import resolve_route
from planners import Reading
from planners.building.passage import Passage
from planners.goal import Goal
from planners.motion.controller import PERIOD
from planners.motion.reading import STOP
from planners.site import Site
from protocol.channel import Channel
from protocol.fleet.alerts import Alert
from protocol.fleet.file_transfer import Transfer
from protocol.fleet.gossip import Gossip
from protocol.fleet.operator_contact import Contact
from protocol.fleet.order_book import OrderBook
from protocol.fleet.orders import FileRef, Order, SignedOrder
from protocol.transports import Transport

_REPORT_PERIOD = 1.0
_LISTEN_FIRST = 1.5
"""Seconds for which a robot that has just started stands still, in case teammates know of a newer stop."""
_RETRY_PERIOD = 10.0
_LAST_WORD = 0.2
"""A retired peer's link is cut after this many seconds, in which the order reaches it and it can tell its user."""


@dataclass(frozen=True)
class Dependencies:
    """Everything that differs between a real robot and a simulated one."""

    transport: Transport
    driver: Driver
    perform: Performer
    store: StateStore
    stored: SavedState
    own_site: OwnSite | None
    seed: int
    certificate: str | None = None
    operator_key: Ed25519PublicKey | None = None
    make_worker: Callable[[], PerceptionWorker] = ProcessWorker
    equipment: Equipment | None = None
    journal: JournalSetup | None = None
    camera: Camera | None = None
    """It is used only with a journal."""
    wall_clock: Callable[[], float] = time.time
    refuse: Callable[[Collection[str]], None] = lambda _: None
    """Cuts the links to these certificates, now and for good."""


class Supervisor:
    def __init__(self, config: DaemonConfig, dependencies: Dependencies) -> None:
        (book, errand_done), name, fleet, transport = (
            dependencies.stored,
            config.name,
            config.fleet,
            dependencies.transport,
        )
        self._config, self._dependencies, self._random = config, dependencies, random.Random(dependencies.seed)
        self._loop, self._log = asyncio.get_running_loop(), structlog.get_logger().bind(robot=name)
        self.mission = MissionState(State.WAITING, "starting")
        self.channel = Channel(transport, fleet, name, boot=self._random.getrandbits(48))
        self.gossip = Gossip(transport, fleet, name, book, dependencies.operator_key, self.channel.boot)
        self.alerts = Alerts(name, config.battery, self.gossip, self._log)
        self.saved = OrderBook(book)
        """The orders that have been written to disk."""
        self._sites = SiteSync(
            config, dependencies.store, self.gossip, Transfer(transport, fleet, name), dependencies.own_site
        )
        self._one_off_orders = OneOffOrders(
            name, book, dependencies.store, self._sites.transfer, lambda: self.robot.perception if self.robot else None
        )
        stale = () if config.mission.resume_after_restart else {signed.id for signed in book}
        self._facts = LocalFacts(name, dependencies.certificate, config.mission.autostart, errand_done, stale)
        self._started_at = self._reviewed_at = self._loop.time()
        self._reading: Reading | None = None
        self._base_faults: list[Finding] = []
        self._disk_trouble = self._refusal = ""
        self._orders, self._to_save, self._to_report = ChangeNotifier(), asyncio.Event(), asyncio.Event()
        self._journal = Journal(dependencies.journal, self.channel, transport) if dependencies.journal else None
        self._recorder = self._journal and Recorder(self._journal, self.channel, book)
        self._photos: Photos | None = None
        if self._journal and dependencies.camera:
            folder, most_bytes = dependencies.store.photos, config.mission.photo_megabytes * 2**20
            self._photos = Photos(dependencies.camera, folder, most_bytes, self._journal)
            self._sites.transfer.find = self._photos.find
        self._schedule = ScheduleKeeper(dependencies.wall_clock, self.gossip, self._loop.time)
        self._follower = SiteFollower(config, book, self._sites, self._schedule, self._orders)
        self._bidder = Bidder(self.channel, transport, lambda: (self.mission.state, self.robot))
        self._dispatches = DispatchRunner(name, self._journal, self._photos)
        self._contact: Contact | None = None
        if config.mission.max_silence:
            self._contact = Contact(
                transport, fleet, name, dependencies.operator_key, random.Random(dependencies.seed + 1)
            )
            self._contact.on_proof = self._decide
        self.gossip.on_order, self.gossip.on_newcomer = self._on_order, self._to_report.set

    @property
    def robot(self) -> Robot | None:
        return self._follower.robot

    @property
    def is_healthy(self) -> bool:
        """Whether the control loop is running in time, and the planner is answering."""
        return self.robot.is_healthy if self.robot else self._loop.time() - self._reviewed_at < 2 * _REPORT_PERIOD

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._follower.run(self._make_robot, self._on_site_applied))
                group.create_task(self._one_off_orders.run(self._orders))
                group.create_task(self._orders.follow(lambda: self.mission.errand, self._attend))
                jobs = self._review, self._save, self._report, self._bidder.run
                for job in (*jobs, *([self._journal.run] if self._journal else ())):
                    group.create_task(job(), name=job.__name__)
        finally:
            self._dependencies.driver.drive(STOP, COMMAND_LIFETIME)

    def _on_order(self) -> None:
        if self._facts.from_before_restart and self._loop.time() - self._started_at < _LISTEN_FIRST:
            # Orders that arrive right after startup were given while this robot was off, so they count as old too.
            known = {*self._facts.from_before_restart, *(signed.id for signed in self.gossip.book)}
            self._facts = replace(self._facts, from_before_restart=known)
        self._decide()  # a stop takes effect now; an order that allows motion waits until it is saved
        self._loop.call_later(_LAST_WORD, lambda: self._dependencies.refuse(self.gossip.book.retired))
        self._to_save.set()
        self._orders.notify()
        if self._recorder:
            book = self.gossip.book
            self._recorder.note_orders(signed for signed in book if book.is_in_force_for(signed, self._config.name))

    async def _review(self) -> None:
        while True:
            now = self._reviewed_at = self._loop.time()
            if self.robot is None:
                self._reading = self._dependencies.driver.read()
                self._keep_still()
            elif (errand := self.mission.errand) and self.robot.has_arrived and not errand.order.dispatch:
                self._finish(errand)
            if self._schedule.review():
                self._orders.notify()
                self._decide()
            if self.mission.state is not State.PATROLLING or self._sites.disagreement() or self._silence():
                self._decide()  # every other change of state is triggered by an event
            if reading := self._reading_in_map():
                self._one_off_orders.trail.add(now, reading.pose)
            self._base_faults = [finding for finding in self._dependencies.driver.diagnose() if not finding.passed]
            self.alerts.check(now, self.mission.state, self.robot, self._battery(), self._faults(), self._troubles())
            if self._recorder:
                self._record(self._recorder)
            await asyncio.sleep(_REPORT_PERIOD if self.robot and self.mission.state is not State.WAITING else PERIOD)

    async def _attend(self, errand: SignedOrder | None) -> None:
        if errand and errand.order.dispatch and self.robot:
            await self._dispatches.carry_out(self.robot, errand.order.place or "", errand.order.dispatch)
            self._finish(errand)
            self._decide()

    def _finish(self, errand: SignedOrder) -> None:
        self._facts = replace(self._facts, errand_done=errand.id)
        self._to_save.set()

    async def _perform(self, request: ActionRequest) -> str:
        perform = self._photos.take if self._photos and request.action == PHOTO else self._dependencies.perform
        return await perform(request)

    def _faults(self) -> list[Finding]:
        faults = list(self._base_faults)
        if self._journal and self._journal.trouble:
            detail = f"its journal cannot be written: {self._journal.trouble}"
            faults.append(Finding("journal", False, detail, "free some disk", stops=False))
        if problem := self._follower.trouble or self._follower.hours_problem:
            faults.append(Finding("site", False, problem, "correct the site or its schedule", stops=False))
        return faults

    def _troubles(self) -> list[Alert]:
        name, fault = self._config.name, self._schedule.clock_fault()
        clock = [Alert(kind="clock", subject=name, text="its clock is wrong", cause=fault)] if fault else []
        return clock + self._dispatches.alerts

    def _record(self, recorder: Recorder) -> None:
        robot, state = self.robot, self.mission.state
        is_charging = state is State.PATROLLING and robot and robot.routine.charging.is_off_duty
        recorder.review("charging" if is_charging else state.value, self._follower.whole_graph, self.alerts.active)

    def _keep_still(self) -> None:
        if self.mission.state is State.HALTED:
            self._dependencies.driver.drive(STOP, COMMAND_LIFETIME)
        else:
            self._dependencies.driver.stand_by(COMMAND_LIFETIME)

    def _decide(self) -> None:
        mission, self._refusal = self._ordered(self.gossip.book), self._follower.trouble or self._disk_trouble
        if not mission.reason and (obstacle := self._reason_to_wait(mission)):
            mission = MissionState(State.WAITING, obstacle)
        if not mission.reason and (silence := self._silence()):
            mission = MissionState(State.NO_CONTACT, silence)
        if mission == self.mission:
            return
        if mission.state != self.mission.state:
            self._log.info("state", state=mission.state.value, reason=mission.reason)
            self._to_report.set()
        if not mission.reason:  # it has had its go-ahead since the restart, even if a dispatch replaces that order
            old = self._facts.from_before_restart
            dispatches = {signed.id for signed in self.gossip.book if signed.order.dispatch and signed.id in old}
            self._facts = replace(self._facts, from_before_restart=dispatches)
        self.mission = mission
        self._orders.notify()
        if self.robot and mission.state is State.NO_CONTACT:
            self.robot.pull_aside(mission.reason)
        elif self.robot and mission.reason:
            self.robot.hold(mission.reason, is_emergency=mission.state is State.HALTED)
        elif self.robot and mission.errand and mission.errand.order.dispatch:
            self._dispatches.set_out(self.robot, mission.errand.order.place or "")
        elif self.robot and mission.errand:
            self.robot.go_to(*_goals_of(mission.errand.order, self.robot.site))
        elif self.robot:
            self.robot.patrol(rests=mission.state is State.OFF_HOURS)

    def _ordered(self, book: OrderBook) -> MissionState:
        """Return what the orders and the schedule ask for. A schedule only ever ends a patrol, so it lifts no stop."""
        mission = mission_state_of(book, self._facts)
        is_off_hours = self._schedule.is_off_hours or self._follower.hours_problem
        return MissionState(State.OFF_HOURS) if mission.state is State.PATROLLING and is_off_hours else mission

    def _silence(self) -> str:
        """Return a reason to stop if the operator has been out of contact for longer than `mission.max_silence`."""
        limit = self._config.mission.max_silence
        if limit is None or self._contact is None or self._contact.is_within(limit):
            return ""
        return f"it has heard no operator's machine or core in the last {limit:g} s, and goes on when it hears one"

    def _reason_to_wait(self, mission: MissionState) -> str:
        """Return why the robot cannot yet move as `mission` requires, or an empty string if it can."""
        if self._follower.site != self._sites.wanted:
            self._refusal = self._disk_trouble
            return self._sites.progress
        if self.robot is None or self._follower.trouble:
            return self._follower.trouble or self._sites.progress
        if self.saved.digest != self.gossip.book.digest and self._ordered(self.saved) != mission:
            return self._disk_trouble or "saving its orders"
        if self._loop.time() - self._started_at < _LISTEN_FIRST:
            return "starting"
        if mission != self.mission and not self._follower.is_current:
            return self._sites.progress  # a moving robot carries on; one about to start waits for the edited graph
        if mission.errand and not mission.errand.order.dispatch and mission != self.mission:
            try:
                _goals_of(mission.errand.order, self.robot.site)
            except InputError as error:
                self._refusal = str(error)
                return self._refusal
        return self._sites.disagreement()

    def _make_robot(self, site: Site, ref: FileRef) -> Robot:
        config, dependencies = self._config, self._dependencies
        perception = Perception(config.name, site, config, dependencies.make_worker()) if site.cloud else None
        route, seed = resolve_route(site, config.route, "route"), self._random.getrandbits(48)
        driver, passage = dependencies.driver, Passage(config.fleet, config.name, config.robot, self._loop.time())
        levels = LevelKeeper(dependencies.store.level, config.mission.start_level, site.whole_graph.rules, driver)
        building = BuildingUse(passage, dependencies.equipment, levels, may_ride=perception is None)
        robot = Robot(site, config, self.channel, driver, building, self._perform, seed, route, perception)
        is_halted = self.mission.state is State.HALTED
        self.channel.site, self.mission = ref.digest[:8], MissionState(State.WAITING, "starting")
        robot.hold(self.mission.reason, is_emergency=is_halted)
        return robot

    def _on_site_applied(self) -> None:
        self._decide()
        self._to_report.set()

    async def _save(self) -> None:
        while await self._to_save.wait():
            self._to_save.clear()
            book = OrderBook(self.gossip.book)
            try:
                await self._loop.run_in_executor(None, self._dependencies.store.save, book, self._facts.errand_done)
                self.saved, self._disk_trouble = book, ""
            except OSError as error:
                self._disk_trouble = f"its orders cannot be saved: {error}"
                self._log.error("disk", problem=str(error))
                self._loop.call_later(_RETRY_PERIOD, self._to_save.set)
            self._decide()
            self._to_report.set()

    async def _report(self) -> None:
        while True:
            self._to_report.clear()
            challenge = self._contact and self._contact.challenge()
            self.gossip.report(**self.status(), **self.gossip.hearing(), challenge=challenge)
            due = self._loop.time() + _REPORT_PERIOD
            await asyncio.sleep(PERIOD / 2)
            await until_set(self._to_report, due)

    def _reading_in_map(self) -> Reading | None:
        reading = self.robot.reading if self.robot else None if self._config.perception.enabled else self._reading
        return reading if reading and not reading.doubt and all(abs(value) < 1e8 for value in reading.pose) else None

    def _battery(self) -> float | None:
        reading = self.robot.reading if self.robot else self._reading
        return (
            round(reading.battery, 3) if reading and reading.battery is not None and 0 <= reading.battery <= 1 else None
        )

    def status(self) -> dict[str, Any]:
        robot, reading, alerts = self.robot, self._reading_in_map(), list(self.alerts.active.values())
        base_fault = next((finding.detail for finding in self._base_faults if finding.stops), "")
        is_off_hours = self.mission.state is State.OFF_HOURS
        own_reason = (
            (self._follower.hours_problem or self._schedule.reason) if is_off_hours else robot.reason if robot else ""
        )
        return {
            "state": self.mission.state.value,
            "obeyed": [signed.id for signed in self.saved if self.saved.is_in_force_for(signed, self._config.name)],
            "site": self._sites.held,
            "graph": self._follower.graph,
            "fetched": self._sites.fetched,
            "reason": (self.mission.reason or base_fault or own_reason)[:500],
            "refusal": (self._refusal or self._one_off_orders.refusal)[:500],
            "saved": self._one_off_orders.saved,
            "goal": robot.goal.name[:64] if robot and robot.goal else None,
            "pose": [round(value, 2) for value in reading.pose] if reading else None,
            "battery": self._battery(),
            "teammates": len(robot.team) if robot else 0,
            "alerts": [alert.text for alert in alerts],
            "troubles": alerts,
            "activity": robot.activity if robot else None,
            "clock": self._schedule.clock_reading,
            "blocked": len(robot.plan.obstructions) or None if robot and robot.plan else None,
        }


def _goals_of(order: Order, site: Site) -> list[Goal]:
    return [site.goal_at(place) for place in (*order.via, order.place or "")]
