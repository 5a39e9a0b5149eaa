"""The child process that runs a daemon's `MeshTransport`, and the pipes to it. It exits when the daemon does."""

import asyncio
import io
import os
import pickle
import signal
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

from protocol.transports import MAX_PAYLOAD_BYTES, TransportError, Urgency
from protocol.transports.mesh import MeshTransport

REPORT_PERIOD = 0.5
_LONGEST = 2 * MAX_PAYLOAD_BYTES
_BATCH = 16


class Pipe:
    """Sends and receives tuples over a non-blocking socket. The first item of a tuple is a word that names its type.

    A tuple that does not fit into the socket is dropped.
    """

    def __init__(self, end: socket.socket, on_message: Callable[..., None]) -> None:
        """`on_message` gets the items of each tuple received, and `closed` when the other process ends."""
        self._end, self._on_message, self._loop = end, on_message, asyncio.get_running_loop()
        self._buffer, self._batch = bytearray(_LONGEST), bytearray()
        end.setblocking(False)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2 * _LONGEST)
        self._loop.add_reader(end, self._read)

    def send(self, *words: Any) -> None:
        self._write(pickle.dumps(words))

    def send_soon(self, *words: Any) -> None:
        """Send a tuple together with the others of this iteration of the event loop, so that the reader wakes once."""
        data = pickle.dumps(words)
        if len(self._batch) + len(data) > _LONGEST:
            self._flush()
        if not self._batch:
            self._loop.call_soon(self._flush)
        self._batch += data

    def close(self) -> None:
        if self._end.fileno() >= 0:
            self._loop.remove_reader(self._end)
            self._end.close()

    def _flush(self) -> None:
        self._write(bytes(self._batch))
        self._batch.clear()

    def _write(self, data: bytes) -> None:
        with suppress(OSError):
            if 0 < len(data) <= _LONGEST:
                self._end.send(data)

    def _read(self) -> None:
        for _ in range(_BATCH):
            try:
                size = self._end.recv_into(self._buffer)
            except BlockingIOError:
                return
            except OSError:
                size = 0
            if size == 0:
                self.close()
                self._on_message("closed")
                return
            batch = io.BytesIO(memoryview(self._buffer)[:size])
            while batch.tell() < size:
                self._on_message(*pickle.load(batch))


async def _serve(ends: Sequence[socket.socket]) -> None:
    node = pickle.loads(ends[0].recv(_LONGEST))
    subscribed: set[str] = set()

    def on_message(what: str, *details: Any) -> None:
        if what == "publish":
            key, payload, urgency, to = details
            mesh.publish(key, payload, Urgency(urgency), to)
        elif what == "configure":
            prefixes, distant, refused = details
            for prefix in set(prefixes) - subscribed:
                subscribed.add(prefix)
                mesh.subscribe(
                    prefix, partial(urgent.send if prefix.endswith("/orders") else other.send_soon, "message")
                )
            mesh.set_distant(distant)
            mesh.refuse(refused)
        else:
            os._exit(0)

    urgent, other = (Pipe(end, on_message) for end in ends)
    try:
        mesh = MeshTransport(node)
    except TransportError as error:
        _fail(urgent, ends[0], str(error))
    while not mesh.is_hung:
        urgent.send("report", mesh.relayed)
        await asyncio.sleep(REPORT_PERIOD)
    _fail(urgent, ends[0], "Zenoh has stopped reading its links")


def _fail(pipe: Pipe, end: socket.socket, reason: str) -> NoReturn:
    """Send the reason, and exit only once the daemon hangs up. An earlier exit would reset the socket, and lose it."""
    pipe.send("failure", reason)
    end.setblocking(True)
    with suppress(OSError):
        while end.recv(_LONGEST):
            pass
    os._exit(1)


if __name__ == "__main__":
    # systemd and terminals signal the daemon's whole process group. Ignore that: the daemon must stop the robot's base
    # first, and then ends this process itself.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    asyncio.run(_serve([socket.socket(fileno=int(word)) for word in sys.argv[1:]]))
