"""The gossip protocol that spreads orders and status reports through the fleet.

Each status carries a digest of the sender's order book. A peer whose own digest differs sends it all of its orders. A
stop or a retirement cannot wait for that exchange, so every peer rebroadcasts it at once, which floods it everywhere.
"""

import asyncio
import math
import secrets
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from pydantic import ValidationError

from protocol.fleet.alerts import Alert, AlertEvent
from protocol.fleet.order_book import OrderBook
from protocol.fleet.orders import STOPS, SignedOrder, verify
from protocol.fleet.status import Status
from protocol.keys import key
from protocol.message_filter import MAX_SENDERS
from protocol.messages import MAX_MESSAGE_BYTES, VERSION
from protocol.transports import Transport, Urgency

OPERATOR = "operator"
FRESH = 3.0
"""A peer counts as present if it was heard within this many seconds."""
_RESEND_PERIOD = 0.5
_FORGOTTEN_AFTER = 60.0


class Report(NamedTuple):
    status: Status
    heard_at: float


class Gossip:
    """One peer's end of the gossip protocol. The peer is a robot or an operator's machine."""

    def __init__(
        self,
        transport: Transport,
        fleet: str,
        name: str,
        book: OrderBook,
        operator_key: Ed25519PublicKey | None,
        boot: int | None = None,
    ) -> None:
        self.book = book
        self.peers: dict[str, Report] = {}
        self.rejected = 0
        """The number of orders refused because the operator did not sign them, or they were not for this fleet."""
        self.on_order: Callable[[], None] = lambda: None
        """Called at once when the book has changed."""
        self.on_newcomer: Callable[[], None] = lambda: None
        self.on_status: Callable[[Status], None] = lambda _: None
        self.on_challenge: Callable[[Status], None] = lambda _: None
        """Called with each status of a robot that asks for proof of contact."""
        self._transport, self._fleet, self._name, self._key = transport, fleet, name, operator_key
        self._clock = asyncio.get_running_loop().time
        self._boot, self._sequence = secrets.randbits(48) if boot is None else boot, 0
        self._sent_at: dict[str, float] = {}
        """For each peer, when it was last sent the book."""
        transport.subscribe(key(fleet, "orders"), self._hear_order)
        transport.subscribe(key(fleet, "status"), self._hear_status)

    def report(self, **fields: Any) -> None:
        self._sequence += 1
        status = Status(name=self._name, book=self.book.digest, boot=self._boot, sequence=self._sequence, **fields)
        payload = status.model_dump_json(exclude_none=True).encode()
        self._transport.publish(key(self._fleet, "status", self._name), payload, Urgency.LATEST)

    def send(self, signed: SignedOrder, to: str | None = None) -> None:
        self._transport.publish(key(self._fleet, "orders"), signed.payload, Urgency.ORDER, to)

    def announce(self, alert: Alert, *, active: bool) -> None:
        event = AlertEvent(**alert.model_dump(include=set(Alert.model_fields)), by=self._name, active=active)
        self._transport.publish(key(self._fleet, "alert", self._name), event.model_dump_json().encode())

    def heard_within(self, seconds: float) -> list[Status]:
        since = self._clock() - seconds
        return [status for status, heard_at in self.peers.values() if heard_at >= since]

    def hearing(self) -> dict[str, list[str]]:
        """Return the status fields that list the robots this peer hears, and which of them are relayed."""
        hears = sorted(status.name for status in self.heard_within(FRESH) if status.state != OPERATOR)
        return {"hears": hears, "relayed": sorted(self._transport.relayed.intersection(hears))}

    def _hear_order(self, _key: str, payload: bytes) -> None:
        if any(payload == signed.payload for signed in self.book):
            return
        signed = verify(payload, self._fleet, self._key)
        if signed is None:
            self.rejected += 1
        elif self.book.add(signed):
            if signed.order.verb in (*STOPS, "retire"):
                self.send(signed)
            self.on_order()

    def _hear_status(self, _key: str, payload: bytes) -> None:
        if (status := _decode(payload[:MAX_MESSAGE_BYTES])) is None:
            return
        now, last = self._clock(), self.peers.get(status.name)
        is_stale = last and last.status.boot == status.boot and last.status.sequence >= status.sequence
        if status.version != VERSION or is_stale or (status.name, status.boot) == (self._name, self._boot):
            return
        if last is None:
            self._forget(now)
            if len(self.peers) >= MAX_SENDERS:
                return
        self.peers[status.name] = Report(status, now)
        is_newcomer = last is None or last.status.boot != status.boot
        since = now - self._sent_at.get(status.name, -math.inf)
        if status.book != self.book.digest and since >= _RESEND_PERIOD / (5 if is_newcomer else 1):
            self._sent_at[status.name] = now
            for signed in self.book:
                self.send(signed, to=status.name)
        if is_newcomer:
            self.on_newcomer()
        if status.challenge is not None:
            self.on_challenge(status)
        self.on_status(status)

    def _forget(self, now: float) -> None:
        self.peers = {name: report for name, report in self.peers.items() if now - report.heard_at < _FORGOTTEN_AFTER}
        self._sent_at = {name: at for name, at in self._sent_at.items() if name in self.peers}


@lru_cache(maxsize=2)  # the robots of one simulation all decode the same bytes, one after the other
def _decode(payload: bytes) -> Status | None:
    try:
        return Status.model_validate_json(payload)
    except ValidationError:
        return None
