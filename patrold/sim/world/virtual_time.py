"""An event loop whose clock jumps to the next deadline, so that waiting takes no time."""

import asyncio
import heapq
import itertools
from collections import deque
from collections.abc import Callable, Coroutine
from contextvars import Context, ContextVar, copy_context
from typing import Any, TypeVar

T = TypeVar("T")


class Computer:
    """A simulated computer, one of several that share the event loop. It has its own clock, and can be frozen."""

    def __init__(self) -> None:
        self.offset, self.rate = 0.0, 1.0
        self.parked: list[_Call] | None = None
        """The callbacks that are held back while the computer is frozen, or `None` if it is not frozen."""

    def time_at(self, true_time: float) -> float:
        return self.offset + self.rate * true_time

    def context(self) -> Context:
        """Return a context whose tasks and callbacks run on this computer: they use its clock and freeze with it."""
        context = copy_context()
        context.run(_COMPUTER.set, self)
        return context


_COMPUTER: ContextVar[Computer] = ContextVar("computer", default=Computer())  # noqa: B039  this one is never changed


class _Call:
    __slots__ = ("args", "callback", "context")

    def __init__(self, callback: Callable[..., object], args: tuple[Any, ...], context: Context | None) -> None:
        self.callback: Callable[..., object] | None = callback
        self.args, self.context = args, copy_context() if context is None else context

    def cancel(self) -> None:
        self.callback, self.args = None, ()


class VirtualLoop(asyncio.BaseEventLoop):
    """An asyncio event loop that runs in virtual time.

    It has no sockets and no threads, so a run depends on nothing but its seed. An exception in a callback ends the run.
    """

    def __init__(self) -> None:
        super().__init__()
        self.true_time = 0.0
        self._due: deque[_Call] = deque()
        self._timers: list[tuple[float, int, _Call]] = []
        self._tickets = itertools.count()

    def time(self) -> float:
        computer = _COMPUTER.get()
        return computer.offset + computer.rate * self.true_time

    def call_soon(self, callback: Any, *args: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        self._due.append(call := _Call(callback, args, context))
        return call

    def call_at(self, when: float, callback: Any, *args: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        computer, call = _COMPUTER.get(), _Call(callback, args, context)
        heapq.heappush(self._timers, ((when - computer.offset) / computer.rate, next(self._tickets), call))
        return call

    def call_later(self, delay: float, callback: Any, *args: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        when, call = self.true_time + delay / _COMPUTER.get().rate, _Call(callback, args, context)
        heapq.heappush(self._timers, (when, next(self._tickets), call))
        return call

    call_soon_threadsafe = call_soon  # type: ignore[assignment]

    def run_in_executor(self, executor: Any, func: Callable[..., T], *args: Any) -> "asyncio.Future[T]":  # type: ignore[override]
        """Run the function at once in this thread. The clock would otherwise jump ahead while it was running."""
        future: asyncio.Future[T] = self.create_future()
        future.set_result(func(*args))
        return future

    def thaw(self, computer: Computer) -> None:
        self._due.extend(computer.parked or ())
        computer.parked = None

    def _run_once(self) -> None:
        due = self._due
        if not due:
            if not self._timers:
                raise RuntimeError("every task is waiting, and no timer is set")
            when, _, call = heapq.heappop(self._timers)
            self.true_time = max(self.true_time, when)
            due.append(call)
        while due:
            call = due.popleft()
            if (computer := call.context.get(_COMPUTER)) and computer.parked is not None:
                computer.parked.append(call)
            elif call.callback:
                call.context.run(call.callback, *call.args)


def run_in_virtual_time(main: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main)
