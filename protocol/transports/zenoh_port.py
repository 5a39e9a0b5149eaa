"""Adapts Zenoh to the mesh: a session becomes a `Port`, and each of its links a `Connection`.

A node listens with one session in router mode, and dials each neighbour with a separate client session. Between a
client and a router there is no routing state to go wrong, and one link can be closed without affecting the others.
"""

import asyncio
import contextlib
import math
import threading
import time
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import zenoh

from protocol.mesh.link import Port
from protocol.mesh.packets import MAX_HOPS, Packet
from protocol.mesh.router import Router, link_key
from protocol.mesh.stream import may_wait
from protocol.transports import Urgency
from protocol.transports.inbox import Inbox, call_on_loop
from protocol.transports.settings import NodeSettings
from protocol.transports.sockets import shut_down, stop_lingering
from protocol.transports.zenoh import PRIORITIES, direct, payload_of

_URGENCIES = {str(PRIORITIES[urgency]): urgency for urgency in (Urgency.ORDER, Urgency.BULK)}
_ID_LENGTH = 8
_RENEWAL_DELAY, _RENEWAL_PERIOD = 0.5, 4.0
_CLOSING_TIME = 0.3
_TEARDOWN_TIME = 0.05
"""Zenoh 1.10 can panic if a session closes while it still tears down a link that has ended. It gets this long, s."""


def session_settings(node: NodeSettings) -> dict[str, Any]:
    settings: dict[str, Any] = {
        # The mesh's own frames serve as the heartbeat, so Zenoh's keep-alives are sent only to plain peers.
        "transport__link__tx__lease": 4600,
        "transport__link__tx__keep_alive": 2,
        # A dropped frame breaks its link, so wait for a sending thread that is short of processor time.
        "transport__link__tx__queue__size__data": 16,
        "transport__link__tx__queue__congestion_control__drop__wait_before_drop": 10_000,
        # Restart a handshake that an outage has interrupted, which is quicker than waiting for TCP to resume it.
        "transport__unicast__open_timeout": 2500,
        "transport__unicast__accept_timeout": 2500,
    }
    if node.tls is None:
        return settings
    tls = {"root_ca_certificate": str(node.tls.authority), "enable_mtls": True}
    for side in ("listen", "connect"):
        tls |= {f"{side}_certificate": str(node.tls.certificate), f"{side}_private_key": str(node.tls.key)}
    # Host names are not verified. Robots change address, and the authority only signs the fleet's own certificates.
    return settings | {"transport__link__tls": tls | {"verify_name_on_connect": False}}


class ZenohConnection:
    def __init__(
        self, port: "ZenohPort", link: zenoh.Link, receive: Callable[["ZenohConnection", bytes], None]
    ) -> None:
        self.port: Port = port
        self.peer_id = str(link.zid)[:_ID_LENGTH]
        self.certificate = link.auth_identifier
        self.is_dialled, self.address = port.dialled is not None, port.dialled or link.dst
        self.is_lossy = not link.is_streamed
        self.is_cut = False
        self.shut_at = math.inf
        """When its socket was shut down. Zenoh should report the link's end a moment later."""
        self.frames = Inbox[bytes](port.loop, partial(receive, self))
        self._port, self._ends = port, (link.src, link.dst)

    def send(self, frame: bytes) -> None:
        self._port.send(self.peer_id, frame)

    def cut(self) -> None:
        if not self.is_cut:
            self.is_cut = True
            if shut_down(*self._ends):
                self.shut_at = self._port.loop.time()
            self._port.on_lost()


def _cut_all(connections: Collection[ZenohConnection]) -> None:
    for connection in connections:
        connection.cut()


class ZenohPort:
    def __init__(
        self,
        session: zenoh.Session,
        fleet: str,
        router: Router,
        loop: asyncio.AbstractEventLoop,
        is_refused: Callable[[str | None], bool],
        dialled: str | None = None,
        on_lost: Callable[[], None] = lambda: None,
    ) -> None:
        """This may be called from any thread.

        `dialled` is the endpoint of a client session, and `on_lost` is called when a link has ended.
        """
        self.loop, self.dialled, self.on_lost = loop, dialled, on_lost
        self.connections: dict[str, ZenohConnection] = {}
        self._session, self._fleet, self._router, self._is_refused = session, fleet, router, is_refused
        self._id = str(session.zid())[:_ID_LENGTH]
        self._subscribers: dict[str, zenoh.Subscriber[None]] = {}
        self._unlisted: set[ZenohConnection] = set()
        self._renew_at = math.inf
        self._is_open = True
        session.declare_subscriber(link_key(fleet, self._id, "*"), direct(self._on_frame))
        session.info.declare_link_events_listener(direct(self._on_link_event), history=True)

    def send(self, peer_id: str, frame: bytes) -> None:
        self._put(link_key(self._fleet, peer_id, self._id), frame)

    def put(self, packet: Packet) -> None:
        """Publish a packet to plain peers. The hop count goes in an attachment, which they ignore but forward."""
        self._put(packet.key, packet.payload, priority=PRIORITIES[packet.urgency], attachment=bytes([packet.hops]))

    def subscribe_to(self, prefixes: Collection[str]) -> None:
        """Subscribe to these prefixes and no others.

        Another router may lose a subscription during an outage, so the listener declares its subscriptions again
        periodically while routers are connected.
        """
        with contextlib.suppress(zenoh.ZError):
            stale = self._subscribers.keys() - prefixes
            if self.loop.time() > self._renew_at:
                has_routers = bool(self._session.info.routers_zid())
                self._renew_at = self.loop.time() + _RENEWAL_PERIOD if has_routers else math.inf
                stale = set(self._subscribers) if has_routers else stale
            for prefix in stale:
                self._subscribers.pop(prefix).undeclare()  # type: ignore[no-untyped-call]
            for prefix in set(prefixes) - self._subscribers.keys():
                inbox = Inbox[Packet](self.loop, partial(self._router.on_publication, self))
                self._subscribers[prefix] = self._session.declare_subscriber(
                    f"{prefix}/**", direct(partial(self._on_publication, inbox)), allowed_origin=zenoh.Locality.REMOTE
                )

    def forget_ended_links(self) -> None:
        """Drop the connections that Zenoh listed neither now nor at the previous call.

        When a link ends just as it begins, Zenoh may report its beginning and never its end.
        """
        known = set(self.connections.values())
        with contextlib.suppress(zenoh.ZError):
            if self._is_open:
                listed = {str(link.zid)[:_ID_LENGTH] for link in self._session.info.links()}
                unlisted = {connection for connection in known if connection.peer_id not in listed}
                for connection in unlisted & self._unlisted:
                    self._forget(connection.peer_id)
                self._unlisted = unlisted

    def close(self) -> None:
        """Close the session, off the event loop. Links that delay this, as one to an absent peer does, are cut."""
        self._is_open, connections = False, list(self.connections.values())
        for connection in connections:
            call_on_loop(self.loop, self._router.on_disconnected, connection)
        if not connections or any(connection.is_cut for connection in connections):
            time.sleep(_TEARDOWN_TIME)
        stop_lingering()
        cutter = threading.Timer(_CLOSING_TIME, _cut_all, [connections])
        cutter.daemon = True
        cutter.start()
        with contextlib.suppress(zenoh.ZError):
            self._session.close()  # type: ignore[no-untyped-call]
        cutter.cancel()

    def _put(self, key: str, payload: bytes, **options: Any) -> None:
        with contextlib.suppress(zenoh.ZError):  # the session has just been closed, or a relayed key is invalid
            self._session.put(key, payload, congestion_control=zenoh.CongestionControl.DROP, express=True, **options)

    def _on_link_event(self, event: zenoh.LinkEvent) -> None:
        self._forget(str(event.link.zid)[:_ID_LENGTH])
        if event.kind == zenoh.SampleKind.PUT and self._is_open:
            connection = ZenohConnection(self, event.link, self._router.on_frame)
            self.connections[connection.peer_id] = connection
            if self._is_refused(connection.certificate):
                connection.cut()
            else:
                call_on_loop(self.loop, self._router.on_connected, connection)
            if self.dialled is None:
                self._renew_at = self.loop.time() + _RENEWAL_DELAY

    def _forget(self, peer_id: str) -> None:
        if connection := self.connections.pop(peer_id, None):
            call_on_loop(self.loop, self._router.on_disconnected, connection)
            self.on_lost()

    def _on_frame(self, sample: zenoh.Sample) -> None:
        if connection := self.connections.get(str(sample.key_expr).rpartition("/")[2]):
            frame = sample.payload.to_bytes()
            connection.frames.put(frame, wake=not may_wait(frame))

    def _on_publication(self, inbox: Inbox[Packet], sample: zenoh.Sample) -> None:
        """Queue a plain peer's publication for the router.

        Zenoh does not say which link it came from, so all are ignored while a refused peer is being disconnected.
        """
        if self._is_open and not any(self._is_refused(each.certificate) for each in list(self.connections.values())):
            hops = min(sample.attachment.to_bytes()[:1] or b"\0", bytes([MAX_HOPS]))[0] if sample.attachment else 0
            urgency = _URGENCIES.get(str(sample.priority), Urgency.NORMAL)
            inbox.put(Packet(str(sample.key_expr), payload_of(sample), urgency, hops=hops))
