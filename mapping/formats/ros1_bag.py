"""Reads ROS 1 bags sequentially. Existing libraries need the index at the end, which a killed recorder never wrote."""

import bz2
import io
import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO

import lz4.frame

_MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\2", b"\5", b"\7"
_LARGEST_RECORD = 2**30
_UNPACK: dict[bytes, Callable[[bytes], bytes]] = {b"none": bytes, b"bz2": bz2.decompress, b"lz4": lz4.frame.decompress}


def ros1_messages(file: BinaryIO) -> Iterator[tuple[str, str, bytes]]:
    """Yield each message's topic, type and bytes. Raise `EOFError` on reaching a truncated record."""
    if file.read(len(_MAGIC)) != _MAGIC:
        raise ValueError("it does not start like a ROS 1 bag")
    connections: dict[bytes, tuple[str, str]] = {}
    for header, data in _records(file):
        if header[b"op"] == _CONNECTION:
            connections[header[b"conn"]] = header[b"topic"].decode(), _fields(data)[b"type"].decode()
        elif header[b"op"] == _MESSAGE:
            yield *connections[header[b"conn"]], data


def _records(file: BinaryIO) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while length := file.read(4):
        header = _fields(_sized(file, length))
        if header[b"op"] == _CHUNK and header[b"compression"] == b"none":
            file.read(4)  # skip the chunk's length and read its records directly, in case it is truncated
        elif header[b"op"] == _CHUNK:
            yield from _records(io.BytesIO(_UNPACK[header[b"compression"]](_sized(file, file.read(4)))))
        else:
            yield header, _sized(file, file.read(4))


def _fields(data: bytes) -> dict[bytes, bytes]:
    file = io.BytesIO(data)
    return {
        name: value
        for name, _, value in (_sized(file, size).partition(b"=") for size in iter(lambda: file.read(4), b""))
    }


def _sized(file: BinaryIO, length: bytes) -> bytes:
    (size,) = struct.unpack("<I", length.ljust(4, b"\xff"))
    if size > _LARGEST_RECORD or len(data := file.read(size)) < size:
        raise EOFError("it breaks off in the middle of a record")
    return data
