"""The transport over Zenoh. It opens the endpoints that it is given and no others, and never multicasts."""

import asyncio
import contextlib
import json
import threading
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zenoh

from protocol.transports import Handler, Urgency

MAX_PAYLOAD_BYTES = 2**17
_BACKLOG = 256
"""Messages that may wait for the loop, for each subscription. Past that the oldest go: fresh news is worth more."""
_BATCH = 16
"""Messages of one subscription that are handled before the others, and the loop's timers, get a turn."""
_CLOSE_DEADLINE = 0.7
_PRIORITIES = {
    Urgency.ORDER: zenoh.Priority.REAL_TIME,
    Urgency.NORMAL: zenoh.Priority.DATA,
    Urgency.BULK: zenoh.Priority.BACKGROUND,
}


class TransportError(OSError):
    """The network could not be opened."""


@dataclass(frozen=True)
class Tls:
    """Mutual TLS: both ends must hold a certificate from this authority."""

    authority: Path
    certificate: Path
    key: Path


def zenoh_config(mode: str, listen: Sequence[str], connect: Sequence[str], **more: Any) -> zenoh.Config:
    """In `more`, a double underscore stands for the slash of a Zenoh key."""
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


def close_in_time(session: zenoh.Session) -> None:
    """With a frozen peer, closing takes many seconds: leave it to a thread that nothing waits long for."""

    def close() -> None:
        with contextlib.suppress(zenoh.ZError):
            session.close()  # type: ignore[no-untyped-call]

    closer = threading.Thread(target=close, daemon=True)
    closer.start()
    closer.join(_CLOSE_DEADLINE)


def direct(callback: Any) -> Any:
    """A callback on Zenoh's own thread. The default starts a Python thread that keeps the interpreter from exiting."""
    return zenoh.handlers.Callback(callback, indirect=False)


class ZenohTransport:
    """Create it on the event loop. Peers may come and go in any order: Zenoh reconnects by itself."""

    def __init__(
        self,
        *,
        listen: Sequence[str] = (),
        connect: Sequence[str] = (),
        tls: Tls | None = None,
        relay: bool = False,
        refused: Collection[str] = (),
    ) -> None:
        """With `relay`, it carries others' messages on. `refused` are common names of certificates to be ignored."""
        self._mode, self._listen, self._connect, self._tls = "router" if relay else "peer", listen, connect, tls
        self._refused = sorted(refused)
        self._inboxes: list[_Inbox] = []
        self._session: zenoh.Session | None = self._open()

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL) -> None:
        if self._session:
            drop = zenoh.CongestionControl.DROP
            self._session.put(key, payload, congestion_control=drop, priority=_PRIORITIES[urgency], express=True)

    def subscribe(self, prefix: str, handler: Handler) -> None:
        self._inboxes.append(_Inbox(prefix, handler))
        if self._session:
            self._inboxes[-1].attach(self._session)

    async def refuse(self, common_names: Collection[str]) -> None:
        """Exchange nothing more with these certificates. Zenoh takes such rules only when it opens, so it reopens."""
        if self._tls and self._session and sorted(common_names) != self._refused:
            self._refused, session, self._session = sorted(common_names), self._session, None
            await asyncio.to_thread(close_in_time, session)
            while self._session is None:
                try:
                    self._session = await asyncio.to_thread(self._open)
                except TransportError:  # the old session still holds the port
                    await asyncio.sleep(_CLOSE_DEADLINE)

    async def close(self) -> None:
        session, self._session = self._session, None
        for inbox in self._inboxes:
            inbox.is_open = False
        if session:
            await asyncio.to_thread(close_in_time, session)

    def _open(self) -> zenoh.Session:
        more = {"transport__link__rx__max_message_size": 8 * MAX_PAYLOAD_BYTES, **self._security()}
        try:
            session = zenoh.open(zenoh_config(self._mode, self._listen, self._connect, **more))
        except zenoh.ZError as error:
            cause = str(error).split(" at /")[0]
            raise TransportError(
                f"cannot listen on {[*self._listen]} and connect to {[*self._connect]}: {cause}"
            ) from None
        for inbox in self._inboxes:
            inbox.attach(session)
        return session

    def _security(self) -> dict[str, Any]:
        if self._tls is None:
            return {}
        tls = {"root_ca_certificate": str(self._tls.authority), "enable_mtls": True}
        for side in ("listen", "connect"):
            tls |= {f"{side}_certificate": str(self._tls.certificate), f"{side}_private_key": str(self._tls.key)}
        # Robots change address, and the authority signs nobody outside the fleet, so host names prove nothing more.
        settings: dict[str, Any] = {"transport__link__tls": tls | {"verify_name_on_connect": False}}
        if self._refused:
            messages = ["put", "delete", "declare_subscriber", "query", "reply", "declare_queryable"]
            rule = {"permission": "deny", "flows": ["ingress", "egress"], "messages": messages, "key_exprs": ["**"]}
            settings["access_control"] = {
                "enabled": True,
                "default_permission": "allow",
                "rules": [{"id": "everything"} | rule],
                "subjects": [{"id": "retired", "cert_common_names": self._refused}],
                "policies": [{"rules": ["everything"], "subjects": ["retired"]}],
            }
        return settings


class _Inbox:
    """One subscription's way from Zenoh's threads to the loop. A flood on one cannot crowd out another."""

    def __init__(self, prefix: str, handler: Handler) -> None:
        self.is_open = True
        self._prefix = prefix
        self._handler = handler
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[tuple[str, bytes]] = deque(maxlen=_BACKLOG)
        self._draining = False

    def attach(self, session: zenoh.Session) -> None:
        session.declare_subscriber(f"{self._prefix}/**", direct(self._put), allowed_origin=zenoh.Locality.REMOTE)

    def _put(self, sample: zenoh.Sample) -> None:
        # Enough of an oversized payload is kept for the receiver to see that it is one.
        self._waiting.append((str(sample.key_expr), sample.payload.to_bytes()[: MAX_PAYLOAD_BYTES + 1]))
        if not self._draining:
            self._draining = True
            with contextlib.suppress(RuntimeError):  # the loop has ended
                self._loop.call_soon_threadsafe(self._drain)

    def _drain(self) -> None:
        self._draining = False
        batch = [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
        if self._waiting:
            self._draining = True
            self._loop.call_soon(self._drain)
        for key, payload in batch if self.is_open else ():
            self._handler(key, payload)
