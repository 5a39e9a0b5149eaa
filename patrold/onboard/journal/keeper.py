"""Numbers and signs the journal's entries, writes them off the event loop, and answers a core that asks for them."""

import asyncio
import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import structlog
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import ValidationError

from patrold.onboard.journal.files import JournalFiles
from protocol.channel import Channel
from protocol.fleet.chunks import CHUNK_BYTES
from protocol.fleet.file_transfer import MAX_RATE
from protocol.fleet.journal import ENTRY, PAGE, Entry, JournalPage, JournalRequest, signed_line
from protocol.keys import key
from protocol.messages import MAX_MESSAGE_BYTES
from protocol.transports import Transport, Urgency

_MOST_WAITING = 20_000
_MOST_AT_ONCE = 500
_RETRY_PERIOD = 10.0


@dataclass(frozen=True)
class JournalSetup:
    files: JournalFiles
    key: ec.EllipticCurvePrivateKey | None = None
    certificate: str | None = None
    """The key's certificate, as PEM."""
    wall_clock: Callable[[], float] = time.time
    kernel_clock: Callable[[], dict[str, float]] = dict
    """Reads a clock that outlasts the daemon, and gives its name."""


class Journal:
    def __init__(self, setup: JournalSetup, channel: Channel, transport: Transport) -> None:
        self.setup = setup
        self.trouble = ""
        """Why the last entries could not be written, if they could not."""
        self._channel, self._transport, self._files = channel, transport, setup.files
        self._loop = asyncio.get_running_loop()
        self._waiting: list[bytes] = []
        self._number, self._has_news = setup.files.end, asyncio.Event()
        self._requests: asyncio.Queue[JournalRequest] = asyncio.Queue(2)
        transport.subscribe(key(channel.fleet, "journal", channel.robot, "want"), self._hear)

    def add(self, kind: str, age: float = 0.0, **fields: Any) -> None:
        """Add an entry about something that happened `age` seconds ago."""
        channel = self._channel
        if len(self._waiting) < _MOST_WAITING:
            own = {"robot": channel.robot, "journal": self._files.id, "number": self._number, "boot": channel.boot}
            entry = Entry(**own, uptime=round(max(0.0, channel.uptime - age), 2), kind=kind, **fields)
            self._waiting.append(signed_line(entry, ENTRY, self.setup.key))
            self._number += 1
            self._has_news.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._write())
            while request := await self._requests.get():
                with suppress(OSError):
                    await self._answer(request)

    async def _write(self) -> None:
        while await self._has_news.wait():
            lines = self._waiting[:_MOST_AT_ONCE]
            try:
                await self._loop.run_in_executor(None, self._files.append, lines)
            except OSError as error:
                self.trouble = str(error)
                structlog.get_logger().error("journal", robot=self._channel.robot, problem=self.trouble)
                await asyncio.sleep(_RETRY_PERIOD)
                continue
            self._waiting, self.trouble = self._waiting[len(lines) :], ""
            if not self._waiting:
                self._has_news.clear()

    def _hear(self, _key: str, payload: bytes) -> None:
        with suppress(ValidationError, asyncio.QueueFull):
            self._requests.put_nowait(JournalRequest.model_validate_json(payload[:MAX_MESSAGE_BYTES]))

    async def _answer(self, request: JournalRequest) -> None:
        channel, files = self._channel, self._files
        start = request.start if request.journal == files.id else 0
        start, lines = await self._loop.run_in_executor(None, files.read, start, min(request.length, CHUNK_BYTES))
        entries = b"\n".join(lines)
        page = JournalPage(
            nonce=request.nonce,
            journal=files.id,
            start=start,
            end=self._number,
            digest=hashlib.sha256(entries).hexdigest(),
            boot=channel.boot,
            uptime=round(channel.uptime, 3),
            wall=round(self.setup.wall_clock(), 3),
            certificate=self.setup.certificate if request.wants_certificate else None,
        )
        answer = b"\n".join([signed_line(page, PAGE, self.setup.key), *lines])
        where = key(channel.fleet, "journal", request.by, "page")
        self._transport.publish(where, answer, Urgency.BULK, to=request.by)
        await asyncio.sleep(len(answer) / MAX_RATE)
