"""An event loop whose clock jumps to the next deadline, so that waiting takes no time."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


class VirtualLoop(asyncio.BaseEventLoop):
    """It has no sockets and no threads, so a run depends on nothing but its seed."""

    def __init__(self) -> None:
        super().__init__()
        self._now = 0.0
        self._selector = self  # the base class waits for its next timer in `_selector.select`

    def time(self) -> float:
        return self._now

    def select(self, timeout: float | None) -> list[None]:
        if timeout is None:
            raise RuntimeError("every task is waiting, and no timer is set")
        self._now += timeout
        return []

    def run_in_executor(self, executor: Any, func: Callable[..., T], *args: Any) -> "asyncio.Future[T]":  # type: ignore[override]
        """Run the work here and now: the clock would otherwise jump past it."""
        future: asyncio.Future[T] = self.create_future()
        future.set_result(func(*args))
        return future

    def _process_events(self, events: list[None]) -> None:
        pass

    def _write_to_self(self) -> None:
        pass


def run_in_virtual_time(main: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main)
