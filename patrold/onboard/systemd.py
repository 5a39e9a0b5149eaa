"""Status and watchdog messages for systemd, sent as datagrams to the socket that `NOTIFY_SOCKET` names."""

import os
import socket
from collections.abc import Callable
from contextlib import suppress

from patrold.runtime.timing import ticks


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as line, suppress(OSError):
            line.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


async def feed_watchdog(is_healthy: Callable[[], bool], describe: Callable[[], str]) -> None:
    """Send systemd's watchdog a keep-alive regularly, but only while healthy, so that it restarts a stuck service."""
    timeout = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6
    is_watched = timeout > 0 and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    async for _ in ticks(min(1.0, timeout / 4) if is_watched else 1.0):
        if is_healthy():
            notify("WATCHDOG=1\n" * is_watched + f"STATUS={' '.join(describe().split())}")
