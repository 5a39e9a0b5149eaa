"""The gateway's sockets. Each client has one thread that reads and one that writes, so that none can block ROS."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, BinaryIO, Literal

from . import framing, requests
from .outbox import Outbox

_MOST_CLIENTS = 8
_HELLO_TIMEOUT, _LAST_WORDS_TIMEOUT = 5.0, 1.0
_SEND_BUFFER_BYTES = 256 * 2**10
"""Whatever is in the kernel's buffer can no longer be replaced by something newer, so the buffer is kept small."""


@dataclass(frozen=True)
class Event:
    """Something that a client did. Its outbox also serves to tell it from other clients."""

    outbox: Outbox
    what: requests.Request | Literal["joined", "graph", "refused", "left"]
    at: float


def listen(port: int) -> socket.socket:
    """Listen on loopback only, because whoever can connect can drive the robot."""
    return socket.create_server(("127.0.0.1", port))


def accept_clients(listener: socket.socket, identity: dict[str, Any], deliver: Callable[[Event], None]) -> None:
    """Serve clients until the listener is shut down. `identity` goes into the hello, and `deliver` may block."""
    places = threading.Semaphore(_MOST_CLIENTS)

    def serve(link: socket.socket) -> None:
        try:
            _serve(link, identity, deliver)
        finally:
            places.release()

    while True:
        try:
            link, _ = listener.accept()
        except ConnectionError:
            continue
        except OSError:
            return
        if places.acquire(blocking=False):
            threading.Thread(target=serve, args=(link,), daemon=True).start()
        else:
            with link, contextlib.suppress(OSError):
                link.sendall(framing.pack({"op": "error", "text": f"the gateway has {_MOST_CLIENTS} clients already"}))


def _serve(link: socket.socket, identity: dict[str, Any], deliver: Callable[[Event], None]) -> None:
    outbox = Outbox()
    writer = threading.Thread(target=_write, args=(link, outbox), daemon=True)
    writer.start()
    with link, link.makefile("rb") as stream:
        try:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
            _expect_hello(link, stream)
            outbox.notify("hello", version=framing.VERSION, clock=time.monotonic(), **identity)
            deliver(Event(outbox, "joined", time.monotonic()))
            while True:
                header, payload = framing.read_frame(stream)
                if event := _event(header, payload, outbox, time.monotonic()):
                    deliver(event)
        except ValueError as error:
            outbox.notify("error", text=str(error))
        except (EOFError, OSError):
            pass
        finally:
            deliver(Event(outbox, "left", time.monotonic()))
            outbox.close()
            writer.join(_LAST_WORDS_TIMEOUT)
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            writer.join()


def _expect_hello(link: socket.socket, stream: BinaryIO) -> None:
    link.settimeout(_HELLO_TIMEOUT)
    header, _ = framing.read_frame(stream)
    link.settimeout(None)
    if header["op"] != "hello":
        raise ValueError("the first frame must be a hello")
    if header.get("version") != framing.VERSION:
        raise ValueError(f"this gateway speaks version {framing.VERSION}; copy the one that came with your patrold")


def _event(header: dict[str, Any], payload: bytes, outbox: Outbox, at: float) -> Event | None:
    """Parse a frame. An invalid one is answered here, and is an event only if it was meant to move the robot."""
    if header["op"] == "graph":
        return Event(outbox, "graph", at)
    try:
        return Event(outbox, requests.parse(header, payload), at)
    except ValueError as error:
        about = {"topic": header["topic"][:256]} if isinstance(header.get("topic"), str) else {}
        outbox.notify("error", text=str(error), **about)
        return Event(outbox, "refused", at) if header["op"] in ("drive", "say", "goal") else None


def _write(link: socket.socket, outbox: Outbox) -> None:
    with contextlib.suppress(OSError):
        while frame := outbox.take():
            try:
                link.sendall(framing.pack(*frame))
            except ValueError as error:
                about = {"topic": frame[0]["topic"]} if "topic" in frame[0] else {}
                link.sendall(framing.pack({"op": "error", "text": str(error), **about}))
