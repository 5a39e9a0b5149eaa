"""Handing a site from peer to peer.

The one who fetches asks for one small chunk at a time. So however slow a link is, a transfer never puts more than
a chunk in the way of anything else on it.
"""

import asyncio
import contextlib
import struct
from collections.abc import AsyncIterator, Callable, Sequence

from pydantic import ValidationError

from protocol.fleet.chunks import CHUNK_BYTES, ChunkedFile, checked_chunk, chunk_count
from protocol.fleet.orders import SiteRef
from protocol.keys import key
from protocol.messages import MAX_MESSAGE_BYTES, Count, Name, Wire
from protocol.transports import Transport, Urgency

MAX_RATE = 2_000_000
"""Bytes a second that a peer fetches, and that it serves to all others together, at most."""
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 8.0
_NUMBER = struct.Struct("<I")


class Want(Wire):
    digest: str
    chunk: Count
    by: Name


class Transfer:
    def __init__(self, transport: Transport, fleet: str, name: str) -> None:
        self.offer: ChunkedFile | None = None
        """The site that this peer hands on."""
        self.extras: dict[str, ChunkedFile] = {}
        """Other files that it hands on, under names of its own choosing."""
        self._transport, self._fleet, self._name = transport, fleet, name
        self._loop = asyncio.get_running_loop()
        self._busy_until = 0.0
        self._awaited: list[tuple[SiteRef, int, asyncio.Future[bytes]]] = []
        transport.subscribe(key(fleet, "site", name, "want"), self._hear_want)
        transport.subscribe(key(fleet, "site", name, "chunk"), self._hear_chunk)

    async def fetch(self, ref: SiteRef, holders: Callable[[], Sequence[str]]) -> AsyncIterator[bytes]:
        """Each verified chunk in turn. A holder that is silent, or sends something else, is passed over."""
        turn, wait = sum(self._name.encode()), _FIRST_WAIT
        for number in range(chunk_count(ref)):
            while (chunk := await self._ask(holders(), turn, ref, number, wait)) is None:
                turn, wait = turn + 1, min(2 * wait, _LONGEST_WAIT) if holders() else _FIRST_WAIT
            wait = max(_FIRST_WAIT, 0.9 * wait)
            yield chunk
            await asyncio.sleep(len(chunk) / MAX_RATE)

    async def _ask(self, holders: Sequence[str], turn: int, ref: SiteRef, number: int, wait: float) -> bytes | None:
        if holders:
            want = Want(digest=ref.digest, chunk=number, by=self._name).model_dump_json().encode()
            self._transport.publish(key(self._fleet, "site", holders[turn % len(holders)], "want"), want, Urgency.BULK)
        self._awaited.append(awaited := (ref, number, self._loop.create_future()))
        try:
            await asyncio.wait([awaited[2]], timeout=wait)
        finally:
            self._awaited.remove(awaited)
        return awaited[2].result() if awaited[2].done() else None

    def _hear_chunk(self, _key: str, reply: bytes) -> None:
        for ref, number, future in self._awaited:
            is_due = reply.startswith(_NUMBER.pack(number)) and not future.done()
            if is_due and (chunk := checked_chunk(ref, number, reply[_NUMBER.size :])):
                future.set_result(chunk)

    def _hear_want(self, _key: str, payload: bytes) -> None:
        try:
            want = Want.model_validate_json(payload[:MAX_MESSAGE_BYTES])
        except ValidationError:
            return
        start = max(self._busy_until, self._loop.time())
        if start - self._loop.time() < _FIRST_WAIT:  # else the asker will have turned to someone else
            self._busy_until = start + CHUNK_BYTES / MAX_RATE
            self._loop.call_at(start, self._serve, want)

    def _serve(self, want: Want) -> None:
        for file in (self.offer, *self.extras.values()):
            if file and file.ref.digest == want.digest and want.chunk < chunk_count(file.ref):
                with contextlib.suppress(OSError):
                    reply = _NUMBER.pack(want.chunk) + file.proven_chunk(want.chunk)
                    self._transport.publish(key(self._fleet, "site", want.by, "chunk"), reply, Urgency.BULK)
