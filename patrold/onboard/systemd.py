"""Status and watchdog messages for systemd, sent as datagrams to the socket that `NOTIFY_SOCKET` names."""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from patrold.runtime.timing import ticks

_EXTENSION = 300
"""How much longer systemd is asked to wait for a start that is still at work, in seconds."""


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as line, suppress(OSError):
            line.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


@contextmanager
def extended_start(status: str, period: float = 5.0) -> Iterator[None]:
    """Put off systemd's start timeout for as long as this thread keeps computing.

    No fixed timeout suits every computer. A thread that hangs uses no processor time, so it still times out.
    """
    clock, ended = time.pthread_getcpuclockid(threading.get_ident()), threading.Event()

    def extend() -> None:
        used = time.clock_gettime(clock)
        while not ended.wait(period):
            before, used = used, time.clock_gettime(clock)
            if used > before:
                notify(f"EXTEND_TIMEOUT_USEC={_EXTENSION * 10**6}")

    notify(f"STATUS={status}")
    thread = threading.Thread(target=extend, name="start", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


async def feed_watchdog(is_healthy: Callable[[], bool], describe: Callable[[], str]) -> None:
    """Send systemd's watchdog a keep-alive regularly, but only while healthy, so that it restarts a stuck service."""
    timeout = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6
    is_watched = timeout > 0 and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    async for _ in ticks(min(1.0, timeout / 4) if is_watched else 1.0):
        if is_healthy():
            notify("WATCHDOG=1\n" * is_watched + f"STATUS={' '.join(describe().split())}")
