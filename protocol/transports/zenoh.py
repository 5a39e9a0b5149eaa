"""Helpers for Zenoh sessions, and `ZenohTransport`, which publishes directly without the mesh.

Sessions use only the endpoints that they are given, and never multicast.
"""

import asyncio
import contextlib
import json
import threading
from collections.abc import Sequence
from typing import Any

import zenoh

from protocol.transports import MAX_PAYLOAD_BYTES, Handler, TransportError, Urgency
from protocol.transports.inbox import Inbox

CLOSE_DEADLINE = 0.7
PRIORITIES = {
    Urgency.ORDER: zenoh.Priority.REAL_TIME,
    Urgency.NORMAL: zenoh.Priority.DATA,
    Urgency.DETAIL: zenoh.Priority.DATA,
    Urgency.LATEST: zenoh.Priority.DATA,
    Urgency.BULK: zenoh.Priority.BACKGROUND,
}


def zenoh_config(mode: str, listen: Sequence[str], connect: Sequence[str], **more: Any) -> zenoh.Config:
    """Build a session's configuration. `more` holds extra Zenoh settings, with `__` in place of each `/` in a name."""
    settings = {
        "mode": mode,
        "listen/endpoints": list(listen),
        "connect/endpoints": list(connect),
        "connect/retry": {"period_init_ms": 100, "period_max_ms": 500, "period_increase_factor": 2},
        "scouting/multicast/enabled": False,
        "scouting/gossip/enabled": False,
        "scouting/delay": 0,
        "timestamping/enabled": False,  # a router would otherwise judge messages by its wall clock
        "transport/link/tx/lease": 2000,
        "transport/shared_memory/enabled": False,
    }
    config = zenoh.Config()
    for name, value in (settings | {name.replace("__", "/"): value for name, value in more.items()}).items():
        config.insert_json5(name, json.dumps(value))
    return config


def open_session(mode: str, listen: Sequence[str], connect: Sequence[str], **more: Any) -> zenoh.Session:
    more["transport__link__rx__max_message_size"] = 8 * MAX_PAYLOAD_BYTES
    try:
        return zenoh.open(zenoh_config(mode, listen, connect, **more))
    except zenoh.ZError as error:
        attempts = [
            f"{verb} {', '.join(ends)}" for verb, ends in (("listen on", listen), ("connect to", connect)) if ends
        ]
        raise TransportError(f"cannot {' and '.join(attempts)}: {str(error).split(' at /')[0]}") from None


def close_in_time(session: zenoh.Session) -> None:
    """Close a session, waiting at most `CLOSE_DEADLINE`.

    With a frozen peer, closing takes many seconds, so it is done in a background thread.
    """

    def close() -> None:
        with contextlib.suppress(zenoh.ZError):
            session.close()  # type: ignore[no-untyped-call]

    closer = threading.Thread(target=close, daemon=True)
    closer.start()
    closer.join(CLOSE_DEADLINE)


def direct(callback: Any) -> Any:
    """Wrap a callback so that it runs on Zenoh's own thread.

    By default Zenoh starts a Python thread for it, which keeps the interpreter from exiting.
    """
    return zenoh.handlers.Callback(callback, indirect=False)


def payload_of(sample: zenoh.Sample) -> bytes:
    """Return a sample's payload, cut to one byte over the limit so that the receiver can tell if it was oversized."""
    return sample.payload.to_bytes()[: MAX_PAYLOAD_BYTES + 1]


class ZenohTransport:
    """A `Transport` for Zenoh peers that are linked directly, such as a simulated world and its drivers.

    Create it on the event loop. Peers may come and go in any order, since Zenoh reconnects by itself.
    """

    relayed: frozenset[str] = frozenset()

    def __init__(
        self, *, listen: Sequence[str] = (), connect: Sequence[str] = (), mode: str = "peer", **settings: Any
    ) -> None:
        self._inboxes: list[Inbox[tuple[str, bytes]]] = []
        self._session: zenoh.Session | None = open_session(mode, listen, connect, **settings)

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL, to: str | None = None) -> None:
        if self._session:
            drop = zenoh.CongestionControl.DROP
            self._session.put(key, payload, congestion_control=drop, priority=PRIORITIES[urgency], express=True)

    def subscribe(self, prefix: str, handler: Handler) -> None:
        inbox = Inbox[tuple[str, bytes]](asyncio.get_running_loop(), lambda message: handler(*message))
        self._inboxes.append(inbox)
        if self._session:
            callback = direct(lambda sample: inbox.put((str(sample.key_expr), payload_of(sample))))
            self._session.declare_subscriber(f"{prefix}/**", callback, allowed_origin=zenoh.Locality.REMOTE)

    def set_distant(self, names: frozenset[str]) -> None:
        """Do nothing. Peers have no names in this transport, so all of them get every message."""

    async def close(self) -> None:
        session, self._session = self._session, None
        for inbox in self._inboxes:
            inbox.is_open = False
        if session:
            await asyncio.to_thread(close_in_time, session)
