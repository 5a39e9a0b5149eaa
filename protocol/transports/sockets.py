"""Operations that Zenoh lacks, applied directly to its TCP sockets."""

import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

_LINGER = struct.Struct("ii")
_ZENOHS_LINGER, _NO_LINGER = _LINGER.pack(1, 10), _LINGER.pack(1, 0)
_BACKLOG = 16


def stop_lingering() -> None:
    """Let this process's Zenoh sockets close at once.

    Zenoh sets `SO_LINGER` to 10 s. Closing a link whose peer is out of range then takes that long, and blocks one of
    the two threads on which all of the process's sessions receive.
    """
    for found in _sockets():
        with suppress(OSError):
            if found.getsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER.size) == _ZENOHS_LINGER:
                found.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)


def shorten_backlog(endpoints: Iterable[str]) -> None:
    """Let only a few connections wait to be accepted at these endpoints, on which this process listens.

    While a process is frozen, the kernel queues every attempt to reach it. Zenoh afterwards pauses for 0.1 s over each
    one that was given up, and accepts no other meanwhile.
    """
    ports = {endpoint.partition("#")[0].partition("?")[0].rpartition(":")[2] for endpoint in endpoints}
    for found in _sockets():
        with suppress(OSError):
            if found.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN) and str(found.getsockname()[1]) in ports:
                found.listen(_BACKLOG)


def shut_down(local: str, remote: str) -> bool:
    """End the TCP connection between two endpoints, and return whether there was one. Zenoh then closes the link."""
    ends = [_host_and_port(endpoint) for endpoint in (local, remote)]
    for found in _sockets():
        with suppress(OSError):
            if found.type == socket.SOCK_STREAM and [found.getsockname()[:2], found.getpeername()[:2]] == ends:
                found.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
                found.shutdown(socket.SHUT_RDWR)
                return True
    return False


def _host_and_port(endpoint: str) -> tuple[str, int]:
    host, _, port = endpoint.partition("/")[2].rpartition(":")
    return host.strip("[]").partition("%")[0], int(port)


def _sockets() -> Iterator[socket.socket]:
    """Yield this process's IP sockets.

    The descriptors are borrowed and not duplicated, because closing a duplicate of a database file's descriptor would
    release its locks.
    """
    for entry in Path("/dev/fd").iterdir():
        try:
            borrowed = socket.socket(fileno=int(entry.name))
        except OSError:
            continue
        try:
            if borrowed.family in (socket.AF_INET, socket.AF_INET6):
                yield borrowed
        finally:
            borrowed.detach()
