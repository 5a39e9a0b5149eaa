"""One node's end of a link to a neighbour, with its send queues and its detection of a dead link."""

from collections import deque
from collections.abc import Collection, Iterable
from typing import NamedTuple, Protocol

from protocol.mesh.packets import Packet, decode, encode
from protocol.mesh.stream import Stream
from protocol.mesh.topology import LinkState
from protocol.transports import BATCH_PERIOD, LONGEST_BATCH_PERIOD, Urgency

GRACE = 1.5
"""A link is closed when a frame, or the acknowledgement of one, is overdue by this long, s.

Each end sends a frame at least every `BATCH_PERIOD`, or every `LONGEST_BATCH_PERIOD` once it has said that it is slow.
"""
_GREETING = 0.5
"""A peer that sends no frame within this many seconds of connecting is treated as a plain Zenoh peer."""
_BACKLOG = 256
_STALE_AFTER = LONGEST_BATCH_PERIOD + 1.0
_FRAME_BYTES = 3072
"""A frame takes no more packets once it has this many bytes, before compression."""
_STATE_KEY = ""


class Port(Protocol):
    """A Zenoh session, used to exchange ordinary publications with plain peers (see `bridge`)."""

    def put(self, packet: Packet) -> None: ...

    def subscribe_to(self, prefixes: Collection[str]) -> None:
        """Hear plain publications under these prefixes from now on, and no others."""


class Connection(Protocol):
    """A Zenoh link to one other session."""

    port: Port
    peer_id: str
    is_dialled: bool
    """Whether this end opened the connection. The end that opened it sends the first frame."""
    is_lossy: bool
    address: str
    """The endpoint that was dialled, or else the one that the connection came from."""

    def send(self, frame: bytes) -> None: ...

    def cut(self) -> None:
        """Close the connection at once. The end that dialled will dial again."""


class _Queued(NamedTuple):
    at: float
    data: bytes
    subject: tuple[str, ...] | None
    """For a packet that a later one may replace: its key and its destinations."""


class Link:
    def __init__(self, connection: Connection, now: float) -> None:
        self.connection = connection
        self.peer: str | None = None
        """The neighbour's id, once it has sent a frame."""
        self.is_due = connection.is_dialled
        """Whether something is waiting that should not wait for the next batch."""
        self.period = BATCH_PERIOD
        """How often to send a frame when nothing is due, s."""
        self._is_slow = False
        self._stream = Stream(is_lossy=connection.is_lossy)
        self._queues = {urgency: deque[_Queued](maxlen=_BACKLOG) for urgency in Urgency}
        self._queues[Urgency.DETAIL] = self._queues[Urgency.LATEST] = self._queues[Urgency.NORMAL]
        self._told: dict[str, int] = {}
        """For each node, the version of its link state that the neighbour already has."""
        self._heard_at = self._sent_at = now

    def is_plain(self, now: float) -> bool:
        return self.peer is None and now - self._heard_at > _GREETING

    def is_silent(self, now: float) -> bool:
        period = LONGEST_BATCH_PERIOD if self._stream.is_peer_slow else BATCH_PERIOD
        return self.peer is not None and now - min(self._heard_at, self._stream.unanswered_since) > period + GRACE

    def wants_to_send(self, now: float) -> bool:
        if self.peer is None and not self.connection.is_dialled:
            return False
        is_overdue = now - self._sent_at > 0.95 * (self.period if self._is_slow else BATCH_PERIOD)
        return is_overdue or self._is_urgent or (self.is_due and self._stream.has_room)

    @property
    def _is_urgent(self) -> bool:
        return bool(self._queues[Urgency.ORDER]) or self._stream.owes_acknowledgement

    def queue(self, packet: Packet, now: float, *, may_wait: bool) -> None:
        queue = self._queues[packet.urgency]
        subject = (packet.key, *packet.to) if packet.urgency is Urgency.LATEST else None
        if subject and (earlier := next((each for each in queue if each.subject == subject), None)):
            queue.remove(earlier)
        queue.append(_Queued(now, encode(packet), subject))
        self.is_due |= not may_wait

    def news_among(self, states: Iterable[LinkState]) -> list[LinkState]:
        """Return those of `states` that the neighbour does not have yet.

        The neighbour is assumed to forget any node that is not in `states`, so its state can be sent again later.
        """
        states = list(states)
        self._told = {state.node: self._told.get(state.node, -1) for state in states}
        return [state for state in states if state.version > self._told[state.node]]

    def send(self, states: Collection[LinkState], now: float) -> None:
        """Send one frame: these states, all orders, and as much else as the window has room for."""
        body = bytearray().join(encode(Packet(_STATE_KEY, state.encode())) for state in states)
        if not self.connection.is_lossy:
            self._told |= {state.node: state.version for state in states}
        has_room, may_wait = self._stream.has_room, not (self.is_due or self._is_urgent)
        for urgency in (Urgency.ORDER, Urgency.NORMAL, Urgency.BULK) if has_room else (Urgency.ORDER,):
            queue = self._queues[urgency]
            while queue and len(body) < _FRAME_BYTES:
                queued_at, data, _ = queue.popleft()
                body += data if now - queued_at < _STALE_AFTER else b""
        self._sent_at, self.is_due, self._is_slow = now, any(self._queues.values()), self.period > BATCH_PERIOD
        self.connection.send(self._stream.pack(bytes(body), now, may_wait=may_wait, is_slow=self._is_slow))

    def receive(self, frame: bytes, now: float) -> tuple[list[LinkState], list[Packet]]:
        """Decode a frame into link states and packets. Raise `ValueError` if the link can no longer be trusted.

        The first state that a neighbour sends is its own, and identifies it.
        """
        packets = list(decode(self._stream.unpack(frame)))
        states = [LinkState.decode(packet.payload) for packet in packets if packet.key == _STATE_KEY]
        if self.peer is None:
            if not states:
                raise ValueError("the first frame does not say who sent it")
            self.peer, self.is_due = states[0].node, True
        self._heard_at = now
        for state in states:
            self._told[state.node] = max(state.version, self._told.get(state.node, -1))
        return states, [packet for packet in packets if packet.key != _STATE_KEY]
