"""Which of the bytes that arrive are fresh messages from teammates. No I/O happens here."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache

from pydantic import ValidationError

from protocol.messages import MAX_MESSAGE_BYTES, VERSION, Envelope, Header

MAX_SENDERS = 256
MAX_LAG = 5.0
"""A message that took this many seconds longer than its sender's quickest is stale."""
_WINDOW = 256
"""How far back, in a sender's messages, a duplicate can be told from a latecomer."""
_WINDOW_MASK = (1 << _WINDOW) - 1
_RETIRED_BOOTS = 8
_CLOCK_DRIFT = 1e-3


class Drop(StrEnum):
    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    DUPLICATE = "duplicate"
    STALE = "stale"
    FOREIGN = "foreign"
    UNSUPPORTED = "unsupported"
    """Another version, or a kind that only a newer peer knows."""
    NAMESAKE = "namesake"
    """From another robot with the receiver's own name."""
    CROWDED = "crowded"
    """From one sender more than `MAX_SENDERS`."""


@dataclass(slots=True)
class _Sender:
    boot: int
    heard_at: float
    offset: float
    """The least that our clock has been ahead of the sender's uptime: its start, plus the quickest delivery."""
    retired: tuple[int, ...] = ()
    highest: int = -1
    seen: int = 0
    """Bit k is set if message `highest - k` has arrived."""
    latest: dict[str, int] = field(default_factory=dict)
    late_since: float | None = None


class MessageFilter:
    def __init__(self, fleet: str, robot: str) -> None:
        self.dropped: Counter[Drop] = Counter()
        self._fleet = fleet
        self._robot = robot
        self._senders: dict[str, _Sender] = {}

    def admit(self, payload: bytes, now: float) -> Envelope | None:
        """Return the message, or count why it is dropped."""
        verdict = Drop.OVERSIZED if len(payload) > MAX_MESSAGE_BYTES else _decode(payload)
        if not isinstance(verdict, str):
            reason = self._judge(verdict, now)
            if reason is None:
                return verdict
            verdict = reason
        self.dropped[verdict] += 1
        return None

    def _judge(self, envelope: Envelope, now: float) -> Drop | None:
        if envelope.fleet != self._fleet:
            return Drop.FOREIGN
        if envelope.robot == self._robot:
            return Drop.NAMESAKE
        sender = self._senders.get(envelope.robot)
        if sender is None and not self._has_room(now):
            return Drop.CROWDED
        if sender is None or sender.boot != envelope.boot:
            # Boot ids have no order. An earlier one is believed again once its successor has fallen silent,
            # so that a latecomer from a past life cannot shut the living robot out.
            if sender and envelope.boot in sender.retired and now - sender.heard_at < MAX_LAG:
                return Drop.STALE
            retired = (sender.boot, *sender.retired)[:_RETIRED_BOOTS] if sender else ()
            sender = self._senders[envelope.robot] = _Sender(envelope.boot, now, now - envelope.uptime, retired)
        return _in_order(sender, envelope) or _in_time(sender, now - envelope.uptime, now)

    def _has_room(self, now: float) -> bool:
        if len(self._senders) >= MAX_SENDERS:
            self._senders = {name: s for name, s in self._senders.items() if now - s.heard_at < 10 * MAX_LAG}
        return len(self._senders) < MAX_SENDERS


def _in_order(sender: _Sender, envelope: Envelope) -> Drop | None:
    behind = sender.highest - envelope.sequence
    if behind < 0:
        sender.seen = (sender.seen << -behind | 1) & _WINDOW_MASK if behind > -_WINDOW else 1
        sender.highest = envelope.sequence
    elif behind >= _WINDOW:
        return Drop.STALE
    elif sender.seen >> behind & 1:
        return Drop.DUPLICATE
    else:
        sender.seen |= 1 << behind
    if subject := envelope.message.subject:
        if envelope.sequence < sender.latest.get(subject, -1):
            return Drop.STALE
        sender.latest[subject] = envelope.sequence
    return None


def _in_time(sender: _Sender, offset: float, now: float) -> Drop | None:
    if offset - sender.offset > MAX_LAG:
        if sender.late_since is None:
            sender.late_since = now
        if now - sender.late_since < MAX_LAG:
            return Drop.STALE
        sender.offset = offset  # late for good: the sender was suspended, or the route has changed
    sender.offset = min(offset, sender.offset + _CLOCK_DRIFT * (now - sender.heard_at))
    sender.heard_at, sender.late_since = now, None
    return None


@lru_cache(maxsize=8)  # the robots of one simulation all decode the same bytes, one after the other
def _decode(payload: bytes) -> Envelope | Drop:
    try:
        envelope = Envelope.model_validate_json(payload)
    except ValidationError as error:
        try:
            version = Header.model_validate_json(payload).version
        except ValidationError:
            return Drop.MALFORMED
        newer = version != VERSION or error.errors()[0]["type"] == "union_tag_invalid"
        return Drop.UNSUPPORTED if newer else Drop.MALFORMED
    return envelope if envelope.version == VERSION else Drop.UNSUPPORTED
