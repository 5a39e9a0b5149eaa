"""Peer-to-peer transfer of a file, such as a site bundle.

A file is verified in chunks, and each chunk is sent in one or more pieces. The receiver requests one piece at a time,
and sizes it so that the link carries it in under a tenth of a second. However slow a link is, a transfer therefore
never delays an order by much more than that.
"""

import asyncio
import contextlib
import math
import struct
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field

from pydantic import Field, ValidationError

from protocol.fleet.chunks import CHUNK_BYTES, ChunkedFile, checked_chunk, chunk_count
from protocol.fleet.orders import FileRef
from protocol.keys import key
from protocol.messages import MAX_MESSAGE_BYTES, Count, Name, WireModel
from protocol.transports import Transport, Urgency

MAX_RATE = 2_000_000
"""The highest rate at which a peer downloads, and at which it uploads to all others together, bytes/s."""
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 8.0
_MOST_MISSES = 3
_SMALLEST_PIECE, _LARGEST_PIECE = 256, CHUNK_BYTES + 1024
_QUEUEING = 0.08
"""The target queueing delay: how much longer than the fastest piece so far a piece may take, s."""
_GROWTH = 1.1
"""The factor by which the piece size grows after a timely answer.

It is small, because a rate-limited link lets its first few kilobytes through in a burst.
"""
_NUMBER = struct.Struct("<I")
_PIECE = struct.Struct("<4sII?")
"""The header of a piece.

It holds the first four bytes of the file's digest, the chunk's number, the piece's offset in the chunk, and whether
this is the chunk's last piece.
"""


class PieceRequest(WireModel):
    digest: str
    chunk: Count
    by: Name
    start: Count = 0
    length: int | None = Field(None, gt=0, description="Without it, or from an older release, the whole chunk comes")


class CongestionControl:
    """Congestion control for one source peer: it chooses the piece size and the timeout from the delay, like LEDBAT."""

    def __init__(self) -> None:
        self.wait = _FIRST_WAIT
        self._size, self._quickest, self._waited = 2.0 * _SMALLEST_PIECE, math.inf, 0.0

    @property
    def length(self) -> int:
        """The number of bytes to request next.

        After a timeout it is the minimum. The answer's delay then shows whether a piece was lost or the link is
        congested.
        """
        return _SMALLEST_PIECE if self._waited else round(self._size)

    def note(self, received: int, took: float) -> None:
        is_late_answer = received > self.length
        took, self._waited = took + self._waited * is_late_answer, 0.0
        self._quickest = min(self._quickest, took)
        if (queueing := took - self._quickest) > _QUEUEING:
            self._size = max(_SMALLEST_PIECE, self._size * max(0.1, 0.9 * _QUEUEING / queueing))
        elif received >= self._size / 2:
            self._size = min(_LARGEST_PIECE, self._size * _GROWTH)
        self.wait = min(_LONGEST_WAIT, max(_FIRST_WAIT, 3 * took))

    def note_silence(self) -> None:
        self._waited += self.wait
        self.wait = min(_LONGEST_WAIT, max(self.wait, self._waited))


@dataclass(eq=False)
class _Fetch:
    """The state of one chunk that is being downloaded."""

    ref: FileRef
    number: int
    holder: str = ""
    pieces: bytes = b""
    chunk: bytes | None = None
    """The chunk, once it is complete and verified."""
    is_corrupt: bool = False
    """Whether the pieces from the current holder failed verification."""
    has_grown: asyncio.Event = field(default_factory=asyncio.Event)
    _set_aside: dict[str, bytes] = field(default_factory=dict)

    def turn_to(self, holder: str) -> None:
        """Switch to another source peer.

        Only a whole chunk can be verified, so pieces from different holders are kept apart.
        """
        self._set_aside[self.holder] = self.pieces
        self.holder, self.pieces, self.is_corrupt = holder, self._set_aside.pop(holder, b""), False


class Transfer:
    def __init__(self, transport: Transport, fleet: str, name: str) -> None:
        self.offer: ChunkedFile | None = None
        """The site file that this peer serves to others."""
        self.extras: dict[str, ChunkedFile] = {}
        """Other files that it serves, under names of its own choosing."""
        self.find: Callable[[str], ChunkedFile | None] = lambda _: None
        """Looks up, by its digest, a file that is not among those."""
        self._transport, self._fleet, self._name = transport, fleet, name
        self._loop = asyncio.get_running_loop()
        self._busy_until = 0.0
        self._fetches: list[_Fetch] = []
        for kind, handler in (("want", self._hear_want), ("chunk", self._hear_chunk), ("piece", self._hear_piece)):
            transport.subscribe(key(fleet, "site", name, kind), handler)

    async def fetch(self, ref: FileRef, holders: Callable[[], Sequence[str]]) -> AsyncIterator[bytes]:
        """Download a file, and yield its verified chunks in order.

        `holders` returns the peers that have the file. One that does not answer, or sends wrong data, is skipped.
        """
        turn, misses, paces = sum(self._name.encode()), 0, dict[str, CongestionControl]()
        for number in range(chunk_count(ref)):
            self._fetches.append(fetch := _Fetch(ref, number))
            try:
                while fetch.chunk is None:
                    if not (known := holders()):
                        await asyncio.sleep(_FIRST_WAIT)
                        continue
                    if fetch.holder not in known or fetch.is_corrupt or misses == _MOST_MISSES:
                        turn, misses = turn + bool(fetch.holder), 0
                        fetch.turn_to(known[turn % len(known)])
                    has_come = await self._ask(fetch, paces.setdefault(fetch.holder, CongestionControl()))
                    misses = 0 if has_come else misses + 1
            finally:
                self._fetches.remove(fetch)
            yield fetch.chunk
            await asyncio.sleep(len(fetch.chunk) / MAX_RATE)

    async def _ask(self, fetch: _Fetch, pace: CongestionControl) -> bool:
        """Ask for the next piece, and return whether it has come."""
        start, asked_at = len(fetch.pieces), self._loop.time()
        want = PieceRequest(digest=fetch.ref.digest, chunk=fetch.number, by=self._name, start=start, length=pace.length)
        self._send(fetch.holder, "want", want.model_dump_json().encode())
        fetch.has_grown.clear()
        try:
            await asyncio.wait_for(fetch.has_grown.wait(), pace.wait)
        except TimeoutError:
            pace.note_silence()
            return False
        pace.note(len(fetch.chunk or fetch.pieces) - start, self._loop.time() - asked_at)
        return True

    def _send(self, peer: str, kind: str, payload: bytes) -> None:
        self._transport.publish(key(self._fleet, "site", peer, kind), payload, Urgency.BULK, to=peer)

    def _hear_chunk(self, _key: str, reply: bytes) -> None:
        for fetch in self._fetches:
            is_due = reply.startswith(_NUMBER.pack(fetch.number))
            if is_due and (chunk := checked_chunk(fetch.ref, fetch.number, reply[_NUMBER.size :])):
                fetch.chunk = chunk
                fetch.has_grown.set()

    def _hear_piece(self, _key: str, reply: bytes) -> None:
        if len(reply) <= _PIECE.size:
            return
        mark, number, start, is_last = _PIECE.unpack_from(reply)
        for fetch in self._fetches:
            if (mark, number, start) == (_mark(fetch.ref), fetch.number, len(fetch.pieces)) and fetch.chunk is None:
                fetch.pieces += reply[_PIECE.size :]
                if is_last or len(fetch.pieces) > _LARGEST_PIECE:
                    fetch.chunk, fetch.pieces = checked_chunk(fetch.ref, number, fetch.pieces), b""
                    fetch.is_corrupt = fetch.chunk is None
                if not fetch.is_corrupt:
                    fetch.has_grown.set()

    def _hear_want(self, _key: str, payload: bytes) -> None:
        try:
            want = PieceRequest.model_validate_json(payload[:MAX_MESSAGE_BYTES])
        except ValidationError:
            return
        start = max(self._busy_until, self._loop.time())
        # With a longer wait, the requester would time out and turn to another peer.
        if start - self._loop.time() < _FIRST_WAIT:
            self._busy_until = start + min(want.length or CHUNK_BYTES, CHUNK_BYTES) / MAX_RATE
            self._loop.call_at(start, self._serve, want)

    def _serve(self, want: PieceRequest) -> None:
        at_hand = (file for file in (self.offer, *self.extras.values()) if file and file.ref.digest == want.digest)
        file = next(at_hand, None) or self.find(want.digest)
        if file and want.chunk < chunk_count(file.ref):
            with contextlib.suppress(OSError):
                proven = file.proven_chunk(want.chunk)
                if want.length is None:
                    self._send(want.by, "chunk", _NUMBER.pack(want.chunk) + proven)
                elif piece := proven[want.start : (end := want.start + want.length)]:
                    head = _PIECE.pack(_mark(file.ref), want.chunk, want.start, end >= len(proven))
                    self._send(want.by, "piece", head + piece)


def _mark(ref: FileRef) -> bytes:
    return bytes.fromhex(ref.digest[:8])
