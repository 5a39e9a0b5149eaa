"""The bridge between the mesh and plain Zenoh peers, which do not speak the mesh protocol.

Plain peers are daemons and tools of older releases, and third-party programs. They expect each message as a Zenoh
publication under its own key, and their routers relay for each other. Several of a node's ports (Zenoh sessions) may
therefore lead into the same group of routers. The bridge detects that by sending probes, and then uses only one of
those ports.
"""

import math
import secrets
from collections.abc import Collection, Mapping

from protocol.mesh.link import Port
from protocol.mesh.packets import Packet
from protocol.transports import Urgency

_PROBE_PERIOD, _PROBE_LIFE = 1.0, 2.5
_ECHO_TIME = 1.0
"""A message with the same key and payload within this many seconds is a duplicate that took another route."""
_MOST_REMEMBERED = 8192


class Bridge:
    def __init__(self, probe_key: str) -> None:
        self._probe_key = probe_key
        self._peers: dict[str, Port] = {}
        self._tags: dict[Port, bytes] = {}
        """The ports that have plain peers, the preferred one first, each with the random tag that its probes carry."""
        self._reached_at: dict[tuple[bytes, Port], float] = {}
        self._stand_ins: dict[Port, Port] = {}
        """For each port, the port that is used in its place. That is usually the port itself."""
        self._probed_at = -math.inf
        self._seen: dict[int, float] = {}

    def update(self, peers: Mapping[str, Port], now: float) -> None:
        """Choose which ports to use, and send probes when they are due. Call it often.

        `peers` maps each plain peer to its port. Of several ports that lead to the same routers, the first is used.
        """
        self._peers = dict(peers)
        self._tags = {port: self._tags.get(port) or secrets.token_bytes(4) for port in peers.values()}
        self._reached_at = {pair: at for pair, at in self._reached_at.items() if now - at < _PROBE_LIFE}
        self._stand_ins = {}
        for port in self._tags:
            in_use = dict.fromkeys(self._stand_ins.values())
            self._stand_ins[port] = next((other for other in in_use if self._are_joined(port, other)), port)
        if len(self._tags) > 1 and now - self._probed_at > _PROBE_PERIOD:
            self._probed_at = now
            for port, tag in self._tags.items():
                port.put(Packet(self._probe_key, tag))

    def prefixes_at(self, port: Port, wanted: Collection[str]) -> list[str]:
        """Return the key prefixes to subscribe to on a port."""
        return [self._probe_key, *(wanted if self._stand_ins.get(port) is port else ())] if port in self._tags else []

    def peers_at(self, port: Port) -> list[str]:
        """The plain peers that hear what is published on a port."""
        used = self._stand_ins.get(port)
        return [peer for peer, at in self._peers.items() if self._stand_ins[at] is used]

    def publish(self, packet: Packet, peers: Collection[str], now: float) -> None:
        """Publish a packet to these plain peers, once for each group of routers.

        An order is instead sent on each peer's own port, in case their routers have stopped relaying.
        """
        self.is_echo(packet, now)
        ports = [self._peers[peer] for peer in peers if peer in self._peers]
        for port in dict.fromkeys(
            ports if packet.urgency is Urgency.ORDER else map(self._stand_ins.__getitem__, ports)
        ):
            port.put(packet)

    def admits(self, port: Port, packet: Packet, now: float) -> bool:
        """Whether a received publication is a new message. Probes are recorded here, and do not count as messages."""
        if packet.key == self._probe_key:
            if packet.payload in self._tags.values():
                self._reached_at[packet.payload, port] = now
            return False
        return not self.is_echo(packet, now)

    def is_echo(self, packet: Packet, now: float) -> bool:
        """Whether the message is a duplicate of one seen recently. If not, it is remembered."""
        seen = self._seen
        while seen and (now - seen[oldest := next(iter(seen))] > _ECHO_TIME or len(seen) > _MOST_REMEMBERED):
            del seen[oldest]
        if (digest := hash((packet.key, packet.payload))) in seen:
            return True
        seen[digest] = now
        return False

    def _are_joined(self, port: Port, other: Port) -> bool:
        return (self._tags[port], other) in self._reached_at and (self._tags[other], port) in self._reached_at
