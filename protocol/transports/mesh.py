"""`MeshTransport`, which runs the fleet's mesh over Zenoh links. It opens the links, monitors them and reconnects."""

import asyncio
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial

import zenoh

from protocol.mesh.dialling import AddressBook
from protocol.mesh.router import TICK, Router
from protocol.mesh.topology import name_of
from protocol.transports import Handler, TransportError, Urgency
from protocol.transports.inbox import call_on_loop
from protocol.transports.settings import NodeSettings
from protocol.transports.sockets import shorten_backlog, stop_lingering
from protocol.transports.zenoh import CLOSE_DEADLINE, open_session
from protocol.transports.zenoh_port import ZenohConnection, ZenohPort, session_settings

_DIAL_TIME = 10_000
"""How long one session keeps trying to connect, ms. It cannot be interrupted during that time."""
_REDIAL_PERIOD = 0.5
_SWEEP_PERIOD = 1.0
_HUNG_AFTER = 5.0


class MeshTransport:
    """A `Transport` over the mesh. Create it on the event loop. It raises `TransportError` if it cannot listen."""

    def __init__(self, node: NodeSettings) -> None:
        self._node, self._refused, self._loop = node, node.refused, asyncio.get_running_loop()
        self._router = Router(node.fleet, node.name, relays=node.relays, endpoints=node.listen)
        self._addresses = AddressBook(node.connect)
        self._dialers: dict[str, _Dialer] = {}
        self._make_port = partial(
            ZenohPort, fleet=node.fleet, router=self._router, loop=self._loop, is_refused=self._is_refused
        )
        self._listener: ZenohPort | None = None
        if node.listen:
            self._listener = self._make_port(open_session("router", node.listen, (), **session_settings(node)))
            self._router.listener = self._listener
            shorten_backlog(node.listen)
        self._dial()
        self._upkeep = asyncio.create_task(self._keep_up())

    @property
    def relayed(self) -> frozenset[str]:
        return self._router.relayed

    @property
    def is_hung(self) -> bool:
        """Whether the transport has stopped working.

        If Zenoh fails to notice that a socket was shut down, it has stopped reading all of its sockets.
        """
        return self._upkeep.done() or any(self._loop.time() - c.shut_at > _HUNG_AFTER for c in self._connections())

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL, to: str | None = None) -> None:
        self._router.publish(key, payload, urgency, to)

    def subscribe(self, prefix: str, handler: Handler) -> None:
        self._router.subscribe(prefix, lambda key, payload: None if self._upkeep.done() else handler(key, payload))

    def set_distant(self, names: frozenset[str]) -> None:
        self._router.distant = names

    def refuse(self, certificates: Collection[str]) -> None:
        """Disconnect peers whose certificates have these common names, now and whenever they reconnect.

        Other links are not affected.
        """
        self._refused = frozenset(certificates)
        for connection in self._connections():
            if self._is_refused(connection.certificate):
                if (link := self._router.links.get(connection)) and link.peer:
                    self._addresses.forget(name_of(link.peer))
                self._router.cut(connection)

    async def close(self) -> None:
        self._upkeep.cancel()
        await asyncio.sleep(0)  # let the last published messages be sent
        dialers, self._dialers = list(self._dialers.values()), {}
        for dialer in dialers:
            dialer.stop()
        closer = None
        if listener := self._listener:
            self._listener = None
            closer = threading.Thread(target=listener.close, daemon=True)
            closer.start()
        deadline = self._loop.time() + CLOSE_DEADLINE
        while self._loop.time() < deadline and (  # noqa: ASYNC110
            any(dialer.port for dialer in dialers) or (closer and closer.is_alive())
        ):
            await asyncio.sleep(0.002)

    def _is_refused(self, certificate: str | None) -> bool:
        return certificate in self._refused

    def _ports(self) -> list[ZenohPort]:
        return [port for port in (self._listener, *(dialer.port for dialer in self._dialers.values())) if port]

    def _connections(self) -> list[ZenohConnection]:
        return [connection for port in self._ports() for connection in list(port.connections.values())]

    async def _keep_up(self) -> None:
        swept_at, neighbours = 0.0, self._router.topology.own.neighbours
        while True:
            await asyncio.sleep(TICK)
            for connection in self._connections():
                if connection in self._router.links:
                    connection.frames.drain()
            self._router.tick()
            is_sweep_due = self._loop.time() - swept_at > _SWEEP_PERIOD
            if is_sweep_due or neighbours != self._router.topology.own.neighbours:
                neighbours = self._router.topology.own.neighbours
                self._dial()
            if is_sweep_due:
                swept_at = self._loop.time()
                stop_lingering()
                for port in self._ports():
                    port.forget_ended_links()

    def _dial(self) -> None:
        wanted = self._addresses.wanted(self._router.links.values(), self._router.topology)
        for endpoint in self._dialers.keys() - wanted:
            self._dialers.pop(endpoint).stop()
        for endpoint in wanted - self._dialers.keys():
            settings = session_settings(self._node) | {"connect__timeout_ms": _DIAL_TIME}
            connect = partial(open_session, "client", (), [endpoint], **settings)
            self._dialers[endpoint] = _Dialer(connect, partial(self._make_port, dialled=endpoint))


class _Dialer:
    """Keeps one link connected. Each attempt uses a new session, so no state of a broken link remains.

    Opening and closing a session block, so a thread does both. No thread is kept while the link is up.
    """

    def __init__(self, connect: Callable[[], zenoh.Session], make_port: Callable[..., ZenohPort]) -> None:
        """Create it on the event loop."""
        self.port: ZenohPort | None = None
        self._connect, self._make_port, self._loop = connect, make_port, asyncio.get_running_loop()
        self._stopped, self._lost = threading.Event(), threading.Event()
        self._next_attempt = 0.0
        self._is_working = False
        self._work()

    def stop(self) -> None:
        self._stopped.set()
        self._work()

    def _work(self) -> None:
        """Start a thread if the link must be opened or closed, and none is at work."""
        is_stopped = self._stopped.is_set()
        if not self._is_working and ((is_stopped or self._lost.is_set()) if self.port else not is_stopped):
            self._is_working = True
            threading.Thread(target=self._reconnect, name="dialer", daemon=True).start()

    def _reconnect(self) -> None:
        if self.port:
            self.port.close()
            self.port = None
        while not self.port and not self._stopped.wait(self._next_attempt - time.monotonic()):
            self._next_attempt = time.monotonic() + _REDIAL_PERIOD
            with suppress(TransportError):
                self._adopt(self._connect())
        call_on_loop(self._loop, self._finish)

    def _adopt(self, session: zenoh.Session) -> None:
        if self._stopped.is_set():
            session.close()  # type: ignore[no-untyped-call]
            return
        self._lost = lost = threading.Event()

        def on_lost() -> None:
            lost.set()
            call_on_loop(self._loop, self._work)

        self.port = self._make_port(session, on_lost=on_lost)
        if not self.port.connections:  # the link has ended already
            lost.set()

    def _finish(self) -> None:
        self._is_working = False
        self._work()
