"""A network inside one event loop, with seeded faults."""

import asyncio
import random
from collections.abc import Callable
from contextvars import Context, copy_context

from protocol.transports import Handler, Urgency

_MOST_ROUTES = 4096


class MemoryNetwork:
    """Each receiver loses each message independently, as in the paper's network model."""

    def __init__(self, *, loss: float = 0.0, delay: float = 0.0, seed: int = 0) -> None:
        self.loss = loss
        self.delay = delay
        self.jitter = 0.0
        """Each message takes up to this much longer, and so may be overtaken, s."""
        self.duplication = 0.0
        self.linked: Callable[[str, str], bool] | None = None
        """If set, says whether the first endpoint can reach the second."""
        self.taps: list[Handler] = []
        """They hear everything at once, as it is sent."""
        self._random = random.Random(seed)
        self._subscriptions: list[tuple[MemoryTransport, str, Handler, Context]] = []
        self._routes: dict[str, list[tuple[MemoryTransport, Handler, Context]]] = {}
        self._nowhere = Context()

    def join(self, name: str = "") -> "MemoryTransport":
        return MemoryTransport(self, name)

    def subscribe(self, endpoint: "MemoryTransport", prefix: str, handler: Handler) -> None:
        """The handler will run in the subscriber's context, by which a simulator knows whose it is."""
        self._subscriptions.append((endpoint, prefix + "/", handler, copy_context()))
        self._routes.clear()

    def leave(self, endpoint: "MemoryTransport") -> None:
        self._subscriptions = [entry for entry in self._subscriptions if entry[0] is not endpoint]
        self._routes.clear()

    def carry(self, sender: "MemoryTransport", key: str, payload: bytes) -> None:
        for tap in self.taps:
            tap(key, payload)
        for _ in range(2 if self.duplication and self._random.random() < self.duplication else 1):
            delay = self.delay + (self.jitter and self.jitter * self._random.random())
            asyncio.get_running_loop().call_later(delay, self._deliver, sender, key, payload, context=self._nowhere)

    def _deliver(self, sender: "MemoryTransport", key: str, payload: bytes) -> None:
        if key not in self._routes:
            self._routes = self._routes if len(self._routes) < _MOST_ROUTES else {}
            self._routes[key] = [(e, *rest) for e, prefix, *rest in self._subscriptions if f"{key}/".startswith(prefix)]  # type: ignore[misc]
        soon = asyncio.get_running_loop().call_soon
        for endpoint, handler, context in self._routes[key]:
            if endpoint is sender or (self.linked and not self.linked(sender.name, endpoint.name)):
                continue
            if not self.loss or self._random.random() >= self.loss:
                soon(handler, key, payload, context=context)


class MemoryTransport:
    def __init__(self, network: MemoryNetwork, name: str) -> None:
        self.name = name
        self._network: MemoryNetwork | None = network

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL) -> None:
        if self._network:
            self._network.carry(self, key, payload)

    def subscribe(self, prefix: str, handler: Handler) -> None:
        if self._network:
            self._network.subscribe(self, prefix, handler)

    async def close(self) -> None:
        network, self._network = self._network, None
        if network:
            network.leave(self)
