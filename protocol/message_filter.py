"""`MessageFilter`, which decodes teammates' messages and drops invalid, duplicate and stale ones. It does no I/O."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache

from pydantic import ValidationError

from protocol.messages import MAX_MESSAGE_BYTES, VERSION, Envelope, Header

MAX_SENDERS = 256
MAX_LAG = 5.0
"""A message is stale if its delivery took this many seconds longer than the fastest one from its sender."""
_WINDOW = 256
"""How many recent sequence numbers are remembered for each sender, to tell duplicates from late messages."""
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
    """The message has another protocol version, or is of a kind that only a newer peer knows."""
    NAMESAKE = "namesake"
    """The sender is another robot with the same name as the receiver."""
    CROWDED = "crowded"
    """The sender is new, and `MAX_SENDERS` others are already being tracked."""


@dataclass(slots=True)
class _Sender:
    boot: int
    heard_at: float
    offset: float
    """The smallest difference between our clock and the sender's uptime: its start time plus the fastest delivery."""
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

    def uptimes(self, now: float) -> dict[int, float]:
        """Return the uptime at `now` of each sender that was heard lately, by its boot id."""
        return {each.boot: now - each.offset for each in self._senders.values() if now - each.heard_at < MAX_LAG}

    def admit(self, payload: bytes, now: float) -> Envelope | None:
        """Return the decoded envelope. If the message is dropped, count the reason in `dropped` and return `None`."""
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
            # Boot ids are random, so they do not show which is newer. A replaced id is accepted again once its
            # successor falls silent. Otherwise one late message from before a restart could lock the running robot out.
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
        sender.offset = offset  # the delay is permanent: the sender was suspended, or the route has changed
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
