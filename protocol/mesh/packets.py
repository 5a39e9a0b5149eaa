"""`Packet`, a message with its destinations, and its binary encoding."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from protocol.transports import Urgency

MAX_HOPS = 64
_HEADER = struct.Struct("<BBHHI")
"""Urgency, hops, and the lengths of the key, the destinations and the payload."""


class Packet(NamedTuple):
    key: str
    payload: bytes
    urgency: Urgency = Urgency.NORMAL
    to: tuple[str, ...] = ()
    """The nodes to which the receiver must deliver or forward the packet. The receiver may be one of them."""
    hops: int = 0
    """How often the packet has been forwarded. The limit on it ends a routing loop while nodes briefly disagree."""


def encode(packet: Packet) -> bytes:
    key, to = packet.key.encode(), " ".join(packet.to).encode()
    return _HEADER.pack(packet.urgency, packet.hops, len(key), len(to), len(packet.payload)) + key + to + packet.payload


def decode(data: bytes) -> Iterator[Packet]:
    """Decode a sequence of encoded packets. Raise `ValueError` if the bytes are malformed."""
    start = 0
    while start < len(data):
        if len(data) - start < _HEADER.size:
            raise ValueError("a packet's header is cut short")
        urgency, hops, key_size, to_size, payload_size = _HEADER.unpack_from(data, start)
        key_at = start + _HEADER.size
        to_at, payload_at = key_at + key_size, key_at + key_size + to_size
        if (start := payload_at + payload_size) > len(data):
            raise ValueError("a packet is cut short")
        to = tuple(data[to_at:payload_at].decode().split())
        yield Packet(data[key_at:to_at].decode(), data[payload_at:start], Urgency(urgency), to, hops)
