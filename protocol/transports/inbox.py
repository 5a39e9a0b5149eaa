"""`Inbox`, a bounded queue that passes items from Zenoh's threads to the event loop."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_BACKLOG = 256
"""How many items may wait for the loop. Beyond that the oldest are dropped, since fresh messages matter more."""
_BATCH = 16
"""Items that are handled before other inboxes, and the loop's timers, get a turn."""


def call_on_loop(loop: asyncio.AbstractEventLoop, callback: Callable[..., None], *arguments: object) -> None:
    """Schedule a call from any thread. Zenoh's threads may outlive the loop, and nothing is called then."""
    with contextlib.suppress(RuntimeError):
        loop.call_soon_threadsafe(callback, *arguments)


class Inbox(Generic[T]):
    """A queue for one source. Each source has its own, so that a flood from one cannot crowd out another."""

    def __init__(self, loop: asyncio.AbstractEventLoop, handler: Callable[[T], None]) -> None:
        self.is_open = True
        self._loop, self._handler = loop, handler
        self._waiting: deque[T] = deque(maxlen=_BACKLOG)
        self._draining = False

    def put(self, item: T, *, wake: bool = True) -> None:
        """Queue an item for the handler. This may be called from any thread.

        Without `wake`, the item waits for a later one, or for a call of `drain`.
        """
        self._waiting.append(item)
        if wake and not self._draining:
            self._draining = True
            call_on_loop(self._loop, self.drain)

    def drain(self) -> None:
        self._draining = False
        if not self._waiting:
            return
        batch = [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
        if self._waiting:
            self._draining = True
            self._loop.call_soon(self.drain)
        for item in batch if self.is_open else ():
            self._handler(item)
