"""The frames that the gateway and its clients exchange.

A frame is the length of its header and the length of its payload, each a little-endian uint32, followed by the header
and the payload. The header is a JSON object whose "op" names the kind of frame. The payload is a ROS message in CDR, or
is empty.
"""

import json
import struct
from typing import Any, BinaryIO

VERSION = 1
DEFAULT_PORT = 7460
MAX_PAYLOAD_BYTES = 64 * 2**20

_MAX_HEADER_BYTES = 4 * 2**20
"""The longest header is the list of a robot's endpoints, of which this holds some thirty thousand."""
_LENGTHS = struct.Struct("<II")


def pack(header: dict[str, Any], payload: bytes = b"") -> bytes:
    """Return the bytes of one frame. Raise `ValueError` if it is too long for the other side to accept."""
    text = json.dumps(header, separators=(",", ":")).encode()
    _check_lengths(len(text), len(payload))
    return b"".join((_LENGTHS.pack(len(text), len(payload)), text, payload))


def read_frame(stream: BinaryIO) -> tuple[dict[str, Any], bytes]:
    """Wait for the next frame, and return its header and its payload.

    Raise `EOFError` if the stream ends, even within a frame, and `ValueError` if the frame is malformed or too long.
    The stream is of no further use after either.
    """
    header_bytes, payload_bytes = _LENGTHS.unpack(_read_exactly(stream, _LENGTHS.size))
    _check_lengths(header_bytes, payload_bytes)
    try:
        header = json.loads(_read_exactly(stream, header_bytes))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the frame's header is not JSON: {error}") from None
    if not isinstance(header, dict) or not isinstance(header.get("op"), str):
        raise ValueError('the frame\'s header is not an object with an "op"')
    return header, _read_exactly(stream, payload_bytes)


def _check_lengths(header_bytes: int, payload_bytes: int) -> None:
    if header_bytes > _MAX_HEADER_BYTES or payload_bytes > MAX_PAYLOAD_BYTES:
        raise ValueError(f"a frame with {header_bytes} bytes of header and {payload_bytes} of payload is too long")


def _read_exactly(stream: BinaryIO, count: int) -> bytes:
    """Read `count` bytes. An unbuffered stream may return fewer at a time."""
    parts = []
    while count:
        part = stream.read(count)
        if not part:
            raise EOFError("the connection has ended")
        parts.append(part)
        count -= len(part)
    return b"".join(parts)
