"""The `Transport` interface, which is all that patrold requires of a network, and the urgency levels of messages."""

from collections.abc import Callable, Sized
from enum import IntEnum
from typing import Protocol, TypeAlias

MAX_PAYLOAD_BYTES = 2**17

Handler: TypeAlias = Callable[[str, bytes], None]
"""Called on the event loop with a key and a payload."""


class TransportError(OSError):
    """The network could not be opened."""


class Urgency(IntEnum):
    """How soon a message is needed, and by whom."""

    ORDER = 0
    """An operator's order. It overtakes whatever is queued for a busy link."""
    NORMAL = 1
    """Distant peers get it with their next batch of messages; see `batch_period`."""
    DETAIL = 2
    """A message that only nearby peers need. Distant peers do not get it."""
    BULK = 3
    """A piece of a file. It has the lowest priority."""
    LATEST = 4
    """Like `NORMAL`, but it replaces any message with the same key that is still waiting for a batch."""


BATCH_PERIOD, LONGEST_BATCH_PERIOD = 1.0, 2.0
_BATCHES_PER_SECOND = 8


def batch_period(distant: Sized) -> float:
    """Return how often each distant peer gets a batch, s. The more such peers there are, the longer each one waits."""
    return min(max(len(distant) / _BATCHES_PER_SECOND, BATCH_PERIOD), LONGEST_BATCH_PERIOD)


class Transport(Protocol):
    """Best-effort broadcast. A message may be lost, late, repeated or overtaken, and never returns to its sender."""

    @property
    def relayed(self) -> frozenset[str]:
        """The names of the peers that can be reached only through others."""

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL, to: str | None = None) -> None:
        """Send without waiting. Under congestion the message is dropped. With `to`, only that peer needs to get it."""

    def subscribe(self, prefix: str, handler: Handler) -> None:
        """Call `handler` for every message whose key is `prefix` or lies under it."""

    def set_distant(self, names: frozenset[str]) -> None:
        """Name the peers that are far away. They get no `DETAIL` messages, and only orders are sure to go at once."""

    async def close(self) -> None:
        """Stop sending and receiving. This returns within a second, whatever the peers do."""


def is_under(key: str, prefix: str) -> bool:
    return f"{key}/".startswith(f"{prefix}/")
