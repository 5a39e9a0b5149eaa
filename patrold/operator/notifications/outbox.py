"""A queue of messages for one channel, which retries within bounds and can hold back a flood."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import structlog

T = TypeVar("T")
_BACKLOG = 200
_PAUSES = (1.0, 5.0, 30.0, 120.0)
"""The pauses between attempts to send one message, s. If the attempt after the last pause fails, it is dropped."""
_BURST, _REFILL = 5, 60.0
"""This many messages may go at once. After that, one may go in each period of this many seconds."""


class Outbox(Generic[T]):
    def __init__(self, name: str, send: Callable[[T], str], digest: Callable[[Sequence[T]], T] | None = None) -> None:
        """`send` returns what went wrong, if anything. With `digest`, what piles up in a flood goes as one message."""
        self._name, self._send, self._digest = name, send, digest
        self._waiting: deque[T] = deque(maxlen=_BACKLOG)
        self._has_any = asyncio.Event()

    def put(self, message: T) -> None:
        self._waiting.append(message)
        self._has_any.set()

    async def run(self) -> None:
        clock = asyncio.get_running_loop().time
        paid_until = clock()
        while await self._has_any.wait():
            if self._digest and (wait := paid_until - (_BURST - 1) * _REFILL - clock()) > 0:
                await asyncio.sleep(wait)
                message = self._digest(list(self._waiting)) if len(self._waiting) > 1 else self._waiting[0]
                self._waiting.clear()
            else:
                message = self._waiting.popleft()
            if not self._waiting:
                self._has_any.clear()
            paid_until = max(paid_until, clock()) + _REFILL
            await self._deliver(message)

    async def _deliver(self, message: T) -> None:
        for pause in (*_PAUSES, 0.0):
            if not (problem := await asyncio.get_running_loop().run_in_executor(None, self._send, message)):
                return
            structlog.get_logger().warning("notification", to=self._name, problem=problem, gives_up=not pause)
            await asyncio.sleep(pause)
