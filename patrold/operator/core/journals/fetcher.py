"""Fetches from each robot that is heard the entries that the core lacks, one page at a time."""

import asyncio
import hashlib
import secrets
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import structlog
from pydantic import ValidationError

from patrold.operator.core.database_thread import DatabaseThread
from patrold.operator.core.journals.store import Fetched, JournalStore
from patrold.operator.fleet.connection import Operator
from patrold.runtime.credentials import Holder, holder_of
from protocol.fleet.file_transfer import CongestionControl
from protocol.fleet.gossip import FRESH, OPERATOR
from protocol.fleet.journal import PAGE, JournalPage, JournalRequest, is_signed, json_of
from protocol.keys import key
from protocol.transports import Urgency

POLL_PERIOD = 5.0
_LONGEST_PAUSE = 15.0


class JournalFetcher:
    def __init__(
        self, peer: Operator, database_thread: DatabaseThread, authority: Path | None, clock: Callable[[], float]
    ) -> None:
        """`authority` is the fleet's CA certificate, or `None` if the fleet has no credentials."""
        self._peer, self._thread, self._authority, self._clock = peer, database_thread, authority, clock
        self._store = JournalStore(database_thread.database)
        self._answers: dict[int, asyncio.Future[bytes]] = {}
        self._holders: dict[str, Holder] = {}
        peer.transport.subscribe(key(peer.fleet, "journal", peer.name, "page"), self._hear)

    async def run(self) -> None:
        following: dict[str, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as group:
            while True:
                following = {name: task for name, task in following.items() if not task.done()}
                for name in self._heard() - following.keys():
                    following[name] = group.create_task(self._follow(name))
                await asyncio.sleep(1)

    def _heard(self) -> set[str]:
        return {status.name for status in self._peer.gossip.heard_within(FRESH) if status.state != OPERATOR}

    async def _follow(self, robot: str) -> None:
        """Keep up with a robot for as long as it is heard. One that keeps no journal is asked less and less often."""
        pace, pause = CongestionControl(), 0.0
        while robot in self._heard():
            try:
                page = await self._ask(robot, pace, *await self._thread.call(self._store.cursor, robot))
                if page:
                    await self._thread.call(self._store.add, page)
            except (sqlite3.Error, OSError):  # the robot still has the entries, and the core has an alert for its disk
                page = None
            pause = min(_LONGEST_PAUSE, 2 * pause + 0.5) if page is None else 0.0
            await asyncio.sleep(POLL_PERIOD if page and (page.is_last or not page.lines) else pause)

    async def _ask(self, robot: str, pace: CongestionControl, journal: int | None, start: int) -> Fetched | None:
        peer, nonce, asked_at = self._peer, secrets.randbits(48), self._clock()
        request = JournalRequest(
            by=peer.name,
            nonce=nonce,
            journal=journal,
            start=start,
            length=pace.length,
            wants_certificate=self._authority is not None and robot not in self._holders,
        )
        answer = self._answers[nonce] = asyncio.get_running_loop().create_future()
        where = key(peer.fleet, "journal", robot, "want")
        peer.transport.publish(where, request.model_dump_json(exclude_none=True).encode(), Urgency.BULK, to=robot)
        await asyncio.wait([answer], timeout=pace.wait)
        del self._answers[nonce]
        if not answer.done():
            pace.note_silence()
            return None
        head, _, entries = answer.result().partition(b"\n")
        page, took = JournalPage.model_validate_json(json_of(head)), self._clock() - asked_at
        pace.note(len(entries), took)
        if page.digest != hashlib.sha256(entries).hexdigest() or not self._is_from(robot, head, page):
            structlog.get_logger().warning("journal", robot=robot, problem="an answer was not signed by that robot")
            return None
        lines = entries.split(b"\n") if entries else []
        return Fetched(robot, page, lines, asked_at + took / 2, self._holders.get(robot))

    def _is_from(self, robot: str, head: bytes, page: JournalPage) -> bool:
        if self._authority is None:
            return True
        holder = self._holders.pop(robot, None)  # if it no longer fits, the certificate is asked for again
        holder = holder_of(page.certificate, self._authority) if page.certificate else holder
        if holder and holder.name == robot and is_signed(head, PAGE, holder.key):
            self._holders[robot] = holder
        return robot in self._holders

    def _hear(self, _key: str, payload: bytes) -> None:
        with suppress(ValidationError):
            answer = self._answers.get(JournalPage.model_validate_json(json_of(payload.partition(b"\n")[0])).nonce)
            if answer and not answer.done():
                answer.set_result(payload)
