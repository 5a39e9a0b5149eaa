"""The little that is asked of a network."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol, TypeAlias

Handler: TypeAlias = Callable[[str, bytes], None]
"""Called on the event loop with a key and a payload."""


class Urgency(Enum):
    """On a busy link the more urgent message overtakes the less."""

    ORDER = auto()
    NORMAL = auto()
    BULK = auto()


class Transport(Protocol):
    """Best-effort broadcast. A message may be lost, late, repeated or overtaken, and never returns to its sender."""

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL) -> None:
        """Send without waiting. Under congestion the message is dropped."""

    def subscribe(self, prefix: str, handler: Handler) -> None:
        """Hear everything whose key is `prefix` or lies under it."""

    async def close(self) -> None:
        """Stop sending and hearing. Returns within a second, whatever the peers do."""
