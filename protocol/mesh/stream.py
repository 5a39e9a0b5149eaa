"""The framing of one link. Frames are numbered, acknowledged, and compressed as one continuous deflate stream.

A robot's messages change little from one second to the next, so they shrink to about a fifth.
"""

import math
import struct
import zlib
from collections import deque

from protocol.transports import MAX_PAYLOAD_BYTES

MAX_FRAME_BYTES = 8 * MAX_PAYLOAD_BYTES
WINDOW = 2048
"""The send window: with this many bytes unacknowledged, everything except orders must wait.

It is small because an order cannot overtake data that is already in the socket.
"""
_HEADER = struct.Struct("<HH")
"""A frame's header: its own sequence number, and that of the last frame received."""
_NUMBERS = 2**15
_MAY_WAIT = 2**15
"""The flag in the first field of the header that marks a frame whose contents are in no hurry."""
_IS_SLOW = 2**15
"""The flag in the second field that says that the next frame may take longer than `BATCH_PERIOD`."""
_RAW_DEFLATE = -15
_FLUSH_MARK = b"\0\0\xff\xff"
"""Deflate ends every flush with these bytes, so they are not sent."""


def may_wait(frame: bytes) -> bool:
    """Whether the receiver may leave a frame until its next tick. That saves waking up for each distant teammate."""
    return bool(int.from_bytes(frame[:2], "little") & _MAY_WAIT)


class Stream:
    def __init__(self, *, is_lossy: bool = False) -> None:
        """On a lossy link, such as UDP, each frame is compressed independently, and a missing frame is not an error."""
        self.is_peer_slow = False
        """Whether the other end's last frame was marked as slow."""
        self._is_lossy = is_lossy
        self._deflate = zlib.compressobj(wbits=_RAW_DEFLATE, memLevel=4)
        self._inflate = zlib.decompressobj(wbits=_RAW_DEFLATE)
        self._sent = self._received = 0
        self._in_flight: deque[tuple[int, float]] = deque(maxlen=_NUMBERS // 2)
        """The size of each unacknowledged frame, and when it was sent."""
        self._to_acknowledge = 0

    @property
    def has_room(self) -> bool:
        return sum(size for size, _ in self._in_flight) < WINDOW

    @property
    def unanswered_since(self) -> float:
        return self._in_flight[0][1] if self._in_flight else math.inf

    @property
    def owes_acknowledgement(self) -> bool:
        """Whether the other end's send window will soon be full, unless it gets an acknowledgement."""
        return self._to_acknowledge >= WINDOW // 2

    def pack(self, body: bytes, now: float, *, may_wait: bool = False, is_slow: bool = False) -> bytes:
        self._sent, self._to_acknowledge = (self._sent + 1) % _NUMBERS, 0
        frame = _HEADER.pack(self._sent | _MAY_WAIT * may_wait, self._received | _IS_SLOW * is_slow)
        if body:
            flush = zlib.Z_FULL_FLUSH if self._is_lossy else zlib.Z_SYNC_FLUSH
            frame += (self._deflate.compress(body) + self._deflate.flush(flush)).removesuffix(_FLUSH_MARK)
        self._in_flight.append((len(frame), now))
        return frame

    def unpack(self, frame: bytes) -> bytes:
        """Return a frame's decompressed body.

        Raise `ValueError` if the frame is malformed or an earlier one is missing. The stream is then unusable.
        """
        try:
            number, acknowledged = _HEADER.unpack_from(frame)
            number &= ~_MAY_WAIT
            if number != (self._received + 1) % _NUMBERS and not self._is_lossy:
                raise ValueError("a frame is missing")
            compressed = frame[_HEADER.size :]
            body = compressed and self._inflate.decompress(compressed + _FLUSH_MARK, MAX_FRAME_BYTES)
        except (struct.error, zlib.error) as error:
            raise ValueError(f"a frame is malformed: {error}") from None
        if len(body) >= MAX_FRAME_BYTES:
            raise ValueError("a frame is too long")
        self._received, self.is_peer_slow = number, bool(acknowledged & _IS_SLOW)
        self._to_acknowledge += len(frame)
        while len(self._in_flight) > (self._sent - acknowledged) % _NUMBERS:
            self._in_flight.popleft()
        return body
