"""Asyncio helpers: periodic ticks, waits with a deadline, change notification, and shutdown on a signal."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


async def ticks(period: float) -> AsyncIterator[float]:
    """Yield the loop's time at once, and then every `period` seconds without drift. Missed ticks are skipped."""
    loop = asyncio.get_running_loop()
    due = now = loop.time()
    while True:
        yield now
        due, woken = due + period, loop.create_future()
        loop.call_at(due, _wake, woken)
        await woken
        if (now := loop.time()) > due + period:
            due = now


def _wake(waiter: "asyncio.Future[None]") -> None:
    if not waiter.done():
        waiter.set_result(None)


async def until_set(event: asyncio.Event, deadline: float) -> None:
    """Wait until the event is set. At `deadline`, a time on the loop's clock, set it and return anyway."""
    alarm = asyncio.get_running_loop().call_at(deadline, event.set)
    await event.wait()
    alarm.cancel()


class ChangeNotifier:
    """Lets coroutines wait for a change of state. Each call of `notify` wakes all of them to check their conditions."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event.clear()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._event.wait()

    async def follow(self, wanted: Callable[[], T], job: Callable[[T], Coroutine[Any, Any, None]]) -> None:
        """Run `job(wanted())`. Whenever `wanted()` changes, cancel the job and start it again with the new value."""
        while True:
            value = wanted()
            async with asyncio.TaskGroup() as group:
                task = group.create_task(job(value))
                await self.until(lambda value=value: wanted() != value)  # type: ignore[misc]
                task.cancel()


async def until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run `work` until it ends, or until SIGINT or SIGTERM cancels it."""
    task = asyncio.create_task(work)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
