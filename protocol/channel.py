"""`Channel`, through which a robot broadcasts messages to its team and receives theirs.

It hides the envelopes, the key expressions and the serialization from its caller.
"""

import asyncio
import math
from collections.abc import Callable

from protocol.keys import key
from protocol.message_filter import MessageFilter
from protocol.messages import VERSION, Envelope, Message, Path
from protocol.transports import BATCH_PERIOD, Transport, Urgency, batch_period

_DISTANT_PERIODS = {"path": 0.95, "idleness": 20.0}
"""For these kinds of message, the shortest interval at which distant teammates get one, s.

Messages of all other kinds are always sent to them.
"""
_RENEWALS = frozenset({"selected", "intent", "charge"})
"""The kinds of message that a robot repeats all the time. In a large team they wait to share a frame with its path."""


class Channel:
    def __init__(self, transport: Transport, fleet: str, robot: str, boot: int) -> None:
        self.fleet = fleet
        self.robot = robot
        self.boot = boot
        self.site: str | None = None
        """Identifies this robot's site in every envelope. From a teammate on another site, only `Path` is accepted."""
        self.filter = MessageFilter(fleet, robot)
        self.bytes_sent = 0
        self._transport = transport
        self._prefix = key(fleet, "team", robot)
        self._clock = asyncio.get_running_loop().time
        self._started_at = self._clock()
        self._sequence = 0
        self._distant: frozenset[str] = frozenset()
        self._waiting: dict[str, Message] = {}
        self._told_all_at = dict.fromkeys(_DISTANT_PERIODS, -math.inf)
        self.receive: Callable[[Envelope, float], None] | None = None
        """Called with each fresh message from a teammate, and the time of its receipt."""
        self.on_broadcast: Callable[[Message], None] = lambda _: None
        transport.subscribe(key(fleet, "team"), self._on_payload)

    @property
    def uptime(self) -> float:
        return self._clock() - self._started_at

    def teammates_uptimes(self) -> dict[int, float]:
        """Return the present uptime of each teammate that was heard lately, by its boot id."""
        return self.filter.uptimes(self._clock())

    def set_distant(self, names: frozenset[str]) -> None:
        """Name the teammates that are too far away to need every message, or any at once."""
        if names != self._distant:
            self._distant = names
            self._transport.set_distant(names)

    def broadcast(self, message: Message) -> None:
        self.on_broadcast(message)
        self._waiting[message.kind] = message
        if message.kind not in _RENEWALS or batch_period(self._distant) == BATCH_PERIOD:
            waiting, self._waiting = self._waiting, {}
            for each in waiting.values():
                self._send(each)

    def _send(self, message: Message) -> None:
        self._sequence += 1
        envelope = Envelope(
            version=VERSION,
            fleet=self.fleet,
            robot=self.robot,
            boot=self.boot,
            sequence=self._sequence,
            site=self.site,
            uptime=round(self.uptime, 3),
            message=message,
        )
        payload = envelope.model_dump_json(exclude_none=True).encode()
        self.bytes_sent += len(payload)
        self._transport.publish(f"{self._prefix}/{message.kind}", payload, self._urgency(message.kind))

    def _urgency(self, kind: str) -> Urgency:
        if self._distant and kind in _DISTANT_PERIODS:
            if self._clock() - self._told_all_at[kind] < _DISTANT_PERIODS[kind]:
                return Urgency.DETAIL
            self._told_all_at[kind] = self._clock()
        return Urgency.LATEST if kind == "path" or kind in _RENEWALS else Urgency.NORMAL

    def _on_payload(self, _key: str, payload: bytes) -> None:
        now = self._clock()
        envelope = self.filter.admit(payload, now)
        if envelope and self.receive and (self.site in (None, envelope.site) or type(envelope.message) is Path):
            self.receive(envelope, now)
