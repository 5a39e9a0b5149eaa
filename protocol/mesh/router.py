"""`Router`, one node of the mesh. It monitors its links, distributes link states, and forwards packets.

A packet lists its destinations. Each node splits that list by next hop, so a message crosses no link twice, and travels
only towards nodes that want it.
"""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from protocol.mesh.bridge import Bridge
from protocol.mesh.link import Connection, Link, Port
from protocol.mesh.packets import MAX_HOPS, Packet
from protocol.mesh.topology import PLAIN, LinkState, Topology, name_of
from protocol.transports import BATCH_PERIOD, Handler, Urgency, batch_period, is_under

TICK = 0.1
"""How often `Router.tick` is to be called, s."""
_REFRESH_PERIOD = 30.0
"""A node advertises its link state again this often, in case another node has forgotten it, s."""
_REVIEW_PERIOD = 1.0
"""How often the links are reviewed while all of them are established and none changes, s."""


def link_key(fleet: str, *names: str) -> str:
    """Build a key for frames or probes. It is outside `patrold/`, so a subscriber to a whole fleet gets neither."""
    return "/".join(("patrold-link", fleet, *names))


class Router:
    def __init__(self, fleet: str, name: str, *, relays: bool, endpoints: Sequence[str] = ()) -> None:
        """Create it on the event loop. `endpoints` are the addresses at which this node listens."""
        serial = secrets.token_hex(3)
        self.topology = Topology(LinkState(f"{name}:{serial}", relays=relays, endpoints=tuple(endpoints)))
        self.links: dict[Connection, Link] = {}
        self.distant: frozenset[str] = frozenset()
        self.listener: Port | None = None
        """The port that others dial. It stays subscribed at all times, since a plain peer may connect only briefly."""
        self._everything = f"patrold/{fleet}"
        self._bridge = Bridge(link_key(fleet, "probe", serial))
        self._neighbours: dict[str, Link] = {}
        self._subscriptions: list[tuple[str, Handler]] = []
        self._loop = asyncio.get_running_loop()
        self._described_at = self._reviewed_at = self._loop.time()
        self._has_news = self._will_flush = False

    @property
    def relayed(self) -> frozenset[str]:
        return frozenset(
            name_of(node) for node, hop in self.topology.routes.items() if node != hop and node[0] != PLAIN
        )

    def subscribe(self, prefix: str, handler: Handler) -> None:
        self._subscriptions.append((prefix, handler))
        self._advertise(prefixes=tuple(sorted({prefix for prefix, _ in self._subscriptions})))
        self._review_links()

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL, to: str | None = None) -> None:
        nodes, packet = self.topology.subscribers(key), Packet(key, payload, urgency)
        if to is not None:
            nodes = [node for node in nodes if name_of(node) == to] or [node for node in nodes if node[0] == PLAIN]
        elif urgency is Urgency.DETAIL:
            nodes = [node for node in nodes if name_of(node) not in self.distant]
        self._route(packet, nodes)
        if urgency is Urgency.ORDER:  # a stop does not wait to learn whether the other end is a plain peer
            for link in self.links.values():
                if link.peer is None and link.connection.is_dialled and not link.is_plain(self._loop.time()):
                    link.connection.port.put(packet)

    def on_connected(self, connection: Connection) -> None:
        self.links[connection] = Link(connection, self._loop.time())
        self._flush_soon()

    def on_disconnected(self, connection: Connection) -> None:
        if self.links.pop(connection, None):
            self._review_links()

    def on_frame(self, connection: Connection, frame: bytes) -> None:
        if (link := self.links.get(connection)) is None:
            return
        now, was_unknown = self._loop.time(), link.peer is None
        try:
            states, packets = link.receive(frame, now)
        except ValueError:
            self.cut(connection)
            return
        for state in states:
            self._has_news |= state.node != self.topology.me and self.topology.learn(state)
        if was_unknown:
            self._review_links()
        for packet in packets:
            if self.topology.me in packet.to:
                self._bridge.is_echo(packet, now)
                self._deliver(packet)
            self._relay(packet, packet.to)
        self._flush_soon()

    def on_publication(self, port: Port, packet: Packet) -> None:
        """Deliver a plain peer's message, and forward it into the mesh.

        It is forwarded only to the subscribers for which this node is the nearest one that hears that peer.
        """
        if self._bridge.admits(port, packet, self._loop.time()):
            self._deliver(packet)
            served = self._served_from(port)
            self._relay(packet, [node for node in self.topology.subscribers(packet.key) if node in served])

    def cut(self, connection: Connection) -> None:
        connection.cut()
        self.on_disconnected(connection)

    def tick(self) -> None:
        now = self._loop.time()
        for link in [link for link in self.links.values() if link.is_silent(now)]:
            self.cut(link.connection)
        if now - self._reviewed_at > _REVIEW_PERIOD or any(link.peer is None for link in self.links.values()):
            self._review_links()
        self.topology.forget_the_lost(now)
        if now - self._described_at > _REFRESH_PERIOD:
            self._advertise()
        if self._has_news:
            self._has_news = False
            for link in self.links.values():
                # This node's own state may wait for the next batch to a distant neighbour. Forwarded states are sent at
                # once, or the delay would add up at each hop.
                news = [state for state in self._news_for(link) if state is not self.topology.own]
                link.is_due |= bool(news) or (not self._is_distant(link.peer or "") and bool(self._news_for(link)))
        self._flush()

    def _advertise(self, **changes: Any) -> None:
        own = self.topology.own
        self.topology.learn(own._replace(version=own.version + 1, **changes))
        self._described_at, self._has_news = self._loop.time(), True

    def _review_links(self) -> None:
        now = self._reviewed_at = self._loop.time()
        self._neighbours = {link.peer: link for link in self.links.values() if link.peer}
        for peer, link in self._neighbours.items():
            link.period = batch_period(self.distant) if self._is_distant(peer) else BATCH_PERIOD
        plain = [connection for connection, link in self.links.items() if link.is_plain(now)]
        plain.sort(key=lambda connection: connection.is_dialled)
        peers = {PLAIN + connection.peer_id: connection.port for connection in plain}
        self._bridge.update(peers, now)
        if (neighbours := tuple(sorted({*self._neighbours, *peers}))) != self.topology.own.neighbours:
            self._advertise(neighbours=neighbours)
        own = self.topology.own.prefixes
        for port in {connection.port for connection in self.links} | ({self.listener} if self.listener else set()):
            prefixes = self._bridge.prefixes_at(port, [self._everything] if self._served_from(port) else own)
            port.subscribe_to(prefixes or (own if port is self.listener else ()))

    def _served_from(self, port: Port) -> set[str]:
        """Return the nodes whose shortest route from a port's plain peers has this node as its first hop."""
        topology, peers = self.topology, self._bridge.peers_at(port)
        routes = [topology.routes_from(peer) for peer in peers if topology.own.relays]
        served = {node for hops in routes for node, hop in hops.items() if hop == topology.me}
        return served - {topology.me, *peers}

    def _deliver(self, packet: Packet) -> None:
        for prefix, handler in self._subscriptions:
            if is_under(packet.key, prefix):
                handler(packet.key, packet.payload)

    def _relay(self, packet: Packet, nodes: Iterable[str]) -> None:
        if self.topology.own.relays and packet.hops < MAX_HOPS:
            self._route(packet._replace(hops=packet.hops + 1), nodes)

    def _route(self, packet: Packet, nodes: Iterable[str]) -> None:
        routes, now = self.topology.routes, self._loop.time()
        by_hop: defaultdict[str, list[str]] = defaultdict(list)
        for node in nodes:
            if node in routes:
                by_hop[routes[node]].append(node)
        if plain := [hop for hop in by_hop if hop[0] == PLAIN]:
            self._bridge.publish(packet, plain, now)
        can_wait = packet.urgency in (Urgency.NORMAL, Urgency.LATEST) and packet.hops == 0
        for hop, to in by_hop.items():
            if link := self._neighbours.get(hop):
                link.queue(packet._replace(to=tuple(to)), now, may_wait=can_wait and all(map(self._is_distant, to)))
                self._flush_soon()

    def _is_distant(self, node: str) -> bool:
        return name_of(node) in self.distant

    def _news_for(self, link: Link) -> list[LinkState]:
        """Return the link states that a neighbour lacks, with this node's own first."""
        return link.news_among([self.topology.own, *(self.topology.passed_on_to(link.peer) if link.peer else ())])

    def _flush_soon(self) -> None:
        """Schedule a flush, so that everything published in one iteration of the event loop shares a frame."""
        if not self._will_flush:
            self._will_flush = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._will_flush, now = False, self._loop.time()
        for link in self.links.values():
            while link.wants_to_send(now):
                link.send(self._news_for(link), now)
