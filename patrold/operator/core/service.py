"""The core's main service: it follows the fleet's missions, records what happens in them, and serves the store."""

import asyncio
import fcntl
import shutil
import sqlite3
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import structlog

from mapping import InputError
from patrold.onboard.alerts import may_be_silent_for, silence_alert
from patrold.operator.core.alert_log import AlertLog, latest_alerts
from patrold.operator.core.database import FILE_NAME, Database, Row
from patrold.operator.core.database_thread import DatabaseThread
from patrold.operator.core.journals.fetcher import JournalFetcher
from patrold.operator.core.mission_records import open_mission, read_statistics
from patrold.operator.core.monitor import MAX_LISTENING_GAP, PLOTTED, MissionRow, Monitor
from patrold.operator.core.photos import PhotoFetcher
from patrold.operator.core.store_server import StoreServer
from patrold.operator.fleet.connection import Operator, connected
from patrold.operator.fleet.current_site import CurrentSite, follow_current_site
from patrold.operator.fleet.folder import Fleet
from patrold.operator.notifications.notifier import Notifier
from patrold.runtime.timing import ticks
from patrold.site.settings import Settings
from planners.graph.files import graph_text
from protocol.channel import Channel
from protocol.fleet.alerts import Alert
from protocol.fleet.gossip import FRESH, OPERATOR
from protocol.fleet.journal import OrderSummary
from protocol.fleet.orders import FileRef
from protocol.fleet.status import Status
from protocol.fleet.store_messages import LoggedAlert, Overview, PlacedAlert
from protocol.keys import key
from protocol.messages import Envelope
from protocol.transports import TransportError

_MOST_ROWS = 20_000
"""Beyond this many rows between two commits, raw messages are no longer stored. The visits in them still are."""
_LEAST_FREE = 2**24
_ABOUT_PLACES = ("unreachable", "blocked", "deadline", "action", "door", "open-door", "lift")
_UNDER_WAY = ("patrolling", "paused", "restarted", "no-contact", "off-hours")


class StoreInUseError(OSError):
    pass


class Core:
    def __init__(
        self, fleet: Fleet, peer: Operator, database_thread: DatabaseThread, settings: Settings, scratch: Path
    ) -> None:
        self.name, self.is_stand_in = peer.name, False
        self._fleet, self._peer, self._database_thread, self._settings, self._scratch = (
            fleet,
            peer,
            database_thread,
            settings,
            scratch,
        )
        self._log = structlog.get_logger().bind(service="core")
        self._clock = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
        """A monotonic clock that, unlike the event loop's, keeps running while a laptop sleeps."""
        database = database_thread.database
        self._unfinished, self._last_mission = open_mission(database), database.last_mission
        latest = database.select("SELECT coalesce(max(at), 0) FROM listening").fetchone()[0]
        self._started_at = self._clock()
        self._epoch = max(time.time(), latest) - self._started_at
        """The offset from `_clock` to wall time. It is fixed at startup, so a wall-clock jump adds no idleness."""
        self._notifier = Notifier(fleet.roster.core, fleet.roster.name)
        self._alerts = AlertLog(latest_alerts(database), self._tell)
        self._store_server = StoreServer(peer, database_thread, scratch, self.now)
        self._journals = JournalFetcher(peer, database_thread, fleet.authority, self.now)
        self._photos = PhotoFetcher(peer, database_thread, fleet.roster.core, self.now)
        self._logged_orders = set[str]()
        self._current: CurrentSite | None = None
        self._monitor: Monitor | None = None
        self._rows: list[Row] = []
        self._latest_status: dict[str, tuple[float, Status]] = {}
        self._was_silent = {alert.subject for alert in self._alerts.active if alert.kind == "silent"}
        self._store_server.acknowledge = lambda seen: self._rows.extend(self._alerts.acknowledge(seen, self.now()))
        Channel(peer.transport, fleet.roster.name, peer.name, boot=0).receive = self._hear
        peer.gossip.on_status = self._hear_status

    @property
    def summary(self) -> str:
        return self._database_thread.trouble or (
            f"recording mission {self._monitor.mission.id}" if self._monitor else "no mission"
        )

    def now(self) -> float:
        return self._epoch + self._clock()

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._peer.keep_alive())
                group.create_task(self._store_server.run())
                group.create_task(
                    follow_current_site(self._peer, self._settings, self._scratch, self._on_site, self._find)
                )
                group.create_task(self._record())
                group.create_task(self._journals.run())
                group.create_task(self._photos.run())
                group.create_task(self._notifier.run())
        finally:
            await self._commit()

    async def _find(self, ref: FileRef, path: Path) -> None:
        with suppress(sqlite3.Error):
            if await self._database_thread.call(self._database_thread.database.holds, ref.digest):
                await self._database_thread.call(self._database_thread.database.load, ref.digest, path)

    def _on_site(self, current: CurrentSite) -> None:
        self._current = current

    def _hear(self, envelope: Envelope, _now: float) -> None:
        monitor = self._monitor
        if monitor and envelope.site in (None, monitor.mission.site[:8]) and len(monitor.rows) < 5 * _MOST_ROWS:
            monitor.hear(envelope, now := self.now())
            if len(monitor.rows) >= _MOST_ROWS:
                return
            where = key(envelope.fleet, "team", envelope.robot, envelope.message.kind)
            payload = envelope.model_dump_json(exclude_none=True).encode()
            monitor.rows.append(("messages", (monitor.mission.id, now, where, payload)))

    def _hear_status(self, status: Status) -> None:
        if status.state != OPERATOR and status.name in self._fleet.roster.robots:
            self._latest_status[status.name] = self._clock(), status
            if self._monitor:
                self._monitor.listen(self.now())
                if status.battery is not None:
                    self._monitor.note_charge(status.name, status.battery)

    async def _record(self) -> None:
        where = key(self._peer.fleet, "monitor")
        async for _ in ticks(1.0):
            with suppress(InputError):  # robots may be added and retired while the core runs
                self._fleet = Fleet.open(self._fleet.folder)
            await self._follow_the_mission()
            monitor, now = self._monitor, self.now()
            self._store_server.running_mission = monitor.mission.id if monitor else None
            self._rows += self._alerts.update(now, self._store_server.running_mission, self._troubles())
            self._log_orders(now)
            self._notifier.remind(now, self._alerts.active)
            await self._commit()
            overview = Overview(
                core=self.name,
                stand_in=self.is_stand_in,
                now=now,
                alerts=tuple(self._alerts.latest),
                photos=self._photos.latest,
                **(monitor.overview(now) if monitor else {}),
            )
            self._peer.transport.publish(where, overview.model_dump_json().encode())

    def _log_orders(self, now: float) -> None:
        """Record the orders that the core hears, so that the log also has those which no robot has taken up."""
        for signed in self._peer.gossip.book:
            if signed.id not in self._logged_orders:
                summary = OrderSummary.of(signed)
                self._rows.append(("orders", (signed.id, min(summary.given_at or now, now), summary.model_dump_json())))
        self._logged_orders = {signed.id for signed in self._peer.gossip.book}

    async def _commit(self) -> None:
        monitor, site = self._monitor, self._current.bundle if self._current else None
        rows, self._rows = self._rows + (monitor.take_rows() if monitor else []), []
        is_in_use = monitor and site and site.ref.digest == monitor.mission.site
        if not await self._database_thread.commit(rows, site if is_in_use else None, self.now()) and monitor:
            monitor.on_rows_lost()

    async def _follow_the_mission(self) -> None:
        """Start, update or end the recording of a mission, to match what the robots report.

        A mission starts when the first robot patrols. It ends when all robots have stopped, or when the site changes.
        """
        book, current = self._peer.gossip.book, self._current
        robots = [status for status in self._peer.gossip.heard_within(FRESH) if status.state != OPERATOR]
        if not robots or any(status.book != book.digest for status in robots):
            return
        ruling = book.ruling("", "stopped")
        start_order = ruling.id if ruling else None
        states = {name: s.state for name, (_, s) in self._latest_status.items() if not self._may_be_silent(name)}
        # A robot that is out of range keeps its last known state, since it may still be patrolling.
        states |= {status.name: status.state for status in robots}
        is_over = all(state == "stopped" or book.switch(name, "stopped") for name, state in states.items())
        if self._monitor and (is_over or (current and current.bundle.ref.digest != self._monitor.mission.site)):
            self._monitor.mission = self._monitor.mission._replace(ended_at=self.now())
            self._rows, self._monitor = self._rows + self._monitor.take_rows(), None
        if self._unfinished and (current or is_over):
            await self._resume_mission(*self._unfinished, None if is_over else current, start_order)
        if current is None or is_over or current.bundle.ref not in {status.site for status in robots}:
            return
        graph = current.site.whole_graph
        if self._monitor:
            self._monitor.mission = self._monitor.mission._replace(start_order=start_order)
            if self._monitor.graph is not graph:
                self._monitor.edit(graph, self.now())
        elif any(status.state in _UNDER_WAY for status in robots):
            self._last_mission += 1
            site, settings = current.bundle.ref.digest, self._settings.model_dump_json()
            mission = MissionRow(self._last_mission, self.now(), None, start_order, site, settings)
            self._monitor = Monitor(mission, graph, self._settings.robot.safety_distance)
            self._log.info("mission", number=mission.id)

    async def _resume_mission(
        self, mission: MissionRow, heard_at: float, current: CurrentSite | None, order: str | None
    ) -> None:
        """Resume the mission that was being recorded when the core last ran, or close it if it has ended since."""
        self._unfinished, database = None, self._database_thread.database
        if not await self._database_thread.call(database.has_mission, mission.id):  # an operator has deleted it
            return
        if current is None or (current.bundle.ref.digest, order) != (mission.site, mission.start_order):
            self._rows.append(("missions", mission._replace(ended_at=heard_at)))
            return
        statistics, graphs = await self._database_thread.call(
            read_statistics, database, mission, heard_at - 3 * PLOTTED
        )
        query = "SELECT name, lowest_charge FROM robots WHERE mission = ?"
        charges = await self._database_thread.call(lambda: dict(database.select(query, mission.id)))
        graph = current.site.whole_graph
        graph = graph if graph_text(graph) == graph_text(graphs[-1][1]) else graphs[-1][1]
        self._monitor = Monitor(mission, graph, self._settings.robot.safety_distance, statistics, charges)

    def _troubles(self) -> Iterator[Alert]:
        """Yield the current alerts: silent robots, the problems that robots report, and a store that cannot be written.

        When a robot falls silent, its alerts about itself remain, and its other alerts are dropped.
        """
        now = self._clock()
        for name in self._fleet.roster.robots:
            heard_at, status = self._latest_status.get(name, (self._started_at, None))
            is_silent = now - heard_at > may_be_silent_for(status) or (status is None and name in self._was_silent)
            if is_silent and not self._may_be_silent(name):
                yield self._placed(silence_alert(name, status.state if status else None), name)
            for alert in status.troubles if status else ():
                if now - heard_at < 3 * MAX_LISTENING_GAP or alert.subject == name:
                    yield self._placed(alert, name)
        is_full = shutil.disk_usage(self._scratch).free < _LEAST_FREE  # with less, not even a site can be fetched
        if cause := self._database_thread.trouble or "the disk is full" * is_full:
            yield Alert(kind="store", subject="core", text="the store cannot be written", cause=cause[:500])

    def _may_be_silent(self, name: str) -> bool:
        member, book = self._fleet.roster.robots.get(name), self._peer.gossip.book
        return member is None or member.certificate in book.retired or book.switch(name, "withdrawn")

    def _placed(self, alert: Alert, reporter: str) -> PlacedAlert:
        """Add which robot an alert concerns, and where. An alert about anything but a robot names its own place."""
        is_about_a_robot = alert.subject in self._fleet.roster.robots and alert.kind not in _ABOUT_PLACES
        robot, place = (alert.subject, None) if is_about_a_robot else (reporter, alert.subject)
        status = self._latest_status.get(robot, (0, None))[1]
        if is_about_a_robot and status and status.pose and self._current:
            site = self._current.site
            distances = np.linalg.norm(site.positions - status.pose[:3], axis=1)
            place = f"{distances.min():.0f} m from {list(site.graph.nodes)[distances.argmin()]}"
            place += ", when it was last heard" * (alert.kind == "silent")
        return PlacedAlert(**dict(alert), robot=robot, place=place)

    def _tell(self, alert: LoggedAlert) -> None:
        is_active = alert.cleared_at is None
        self._log.info("alert" if is_active else "alert cleared", alert=alert.text, cause=alert.cause)
        if alert.kind == "store":
            self._peer.gossip.announce(alert, active=is_active)
        self._notifier.tell(alert)


@asynccontextmanager
async def opened_core(fleet: Fleet, settings: Settings) -> AsyncIterator[Core]:
    """Open the fleet's database, connect to the fleet, and yield a `Core`.

    Raise `StoreInUseError` if another core is using this fleet's folder.
    """
    async with AsyncExitStack() as stack:
        lock = stack.enter_context((fleet.folder / ".core.lock").open("a"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreInUseError(
                f"{fleet.folder}: a core is running on it already, perhaps inside a console"
            ) from None
        shutil.rmtree(scratch := fleet.folder / ".core", ignore_errors=True)
        scratch.mkdir()
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        database_thread = DatabaseThread(Database(fleet.folder / FILE_NAME, writable=True), fleet.roster.core)
        stack.push_async_callback(database_thread.close)
        try:
            peer = await stack.enter_async_context(connected(fleet, listen=fleet.reserve_core_endpoint()))
        except TransportError:
            peer = await stack.enter_async_context(connected(fleet, listen=fleet.reserve_core_endpoint(anew=True)))
        yield Core(fleet, peer, database_thread, settings, scratch)
