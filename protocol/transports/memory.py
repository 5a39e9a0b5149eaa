"""An in-memory network inside one event loop, with seeded message loss, delay and duplication."""

import asyncio
import random
from collections.abc import Callable
from contextvars import Context, copy_context
from functools import lru_cache, partial
from typing import TypeAlias

from protocol.transports import Handler, Urgency, batch_period, is_under

_MOST_ROUTES = 4096
_NOBODY: frozenset[str] = frozenset()
_RATIONED = Urgency.NORMAL, Urgency.DETAIL, Urgency.LATEST

_Names: TypeAlias = frozenset[str | None]
_Receiver: TypeAlias = tuple["MemoryTransport", Handler, Context]


class MemoryNetwork:
    """A simulated network. Each receiver loses each message independently, as in the paper's network model."""

    def __init__(self, *, loss: float = 0.0, delay: float = 0.0, seed: int = 0) -> None:
        self.loss = loss
        self.delay = delay
        self.jitter = 0.0
        """The largest random delay that is added to a message, s. It can reorder messages."""
        self.duplication = 0.0
        self.linked: Callable[[str, str], bool] | None = None
        """If set, says whether the first endpoint can reach the second."""
        self.taps: list[Handler] = []
        """Observers that get every message at the moment it is sent, without loss or delay."""
        self._random = random.Random(seed)
        self._subscriptions: list[tuple[MemoryTransport, str, Handler, Context]] = []
        self._forget_routes()
        self._names: set[str] = set()
        self._nowhere = Context()

    def join(self, name: str = "") -> "MemoryTransport":
        self._names.add(name)
        return MemoryTransport(self, name)

    def subscribe(self, endpoint: "MemoryTransport", prefix: str, handler: Handler) -> None:
        """Register a handler. It runs in the subscriber's `contextvars` context, which tells a simulator its owner."""
        self._subscriptions.append((endpoint, prefix, handler, copy_context()))
        self._forget_routes()

    def leave(self, endpoint: "MemoryTransport") -> None:
        self._subscriptions = [entry for entry in self._subscriptions if entry[0] is not endpoint]
        self._forget_routes()

    def carry(self, sender: "MemoryTransport", key: str, payload: bytes, urgency: Urgency, to: str | None) -> None:
        """Schedule a message's delivery. As on the real network, distant peers get batches, and no `DETAIL`."""
        for tap in self.taps:
            tap(key, payload)
        loop, distant = asyncio.get_running_loop(), sender.distant if urgency in _RATIONED else _NOBODY
        send = partial(loop.call_later, context=self._nowhere)
        for _ in range(2 if self.duplication and self._random.random() < self.duplication else 1):
            delay = self.delay + (self.jitter and self.jitter * self._random.random())
            deliver = partial(self._deliver, sender, key, payload)
            if to in self._names:
                send(delay, deliver, frozenset({to}), True)
                continue
            send(delay, deliver, distant, False)
            if distant and urgency is not Urgency.DETAIL:
                send(delay + -loop.time() % batch_period(distant), deliver, distant, True)

    def _deliver(self, sender: "MemoryTransport", key: str, payload: bytes, names: _Names, only: bool) -> None:
        """Deliver a message to the subscribers in `names` if `only` is true, and otherwise to all the others."""
        soon = asyncio.get_running_loop().call_soon
        for endpoint, handler, context in self._receivers(key, names, only):
            if endpoint is sender:
                continue
            if self.linked and not self.linked(sender.name, endpoint.name):
                continue
            if not self.loss or self._random.random() >= self.loss:
                soon(handler, key, payload, context=context)

    def _find_receivers(self, key: str, names: _Names, only: bool) -> list[_Receiver]:
        return [receiver for receiver in self._subscribers(key) if (receiver[0].name in names) == only]

    def _find_subscribers(self, key: str) -> list[_Receiver]:
        return [(end, handler, context) for end, top, handler, context in self._subscriptions if is_under(key, top)]

    def _forget_routes(self) -> None:
        self._subscribers = lru_cache(_MOST_ROUTES)(self._find_subscribers)
        self._receivers = lru_cache(_MOST_ROUTES)(self._find_receivers)


class MemoryTransport:
    def __init__(self, network: MemoryNetwork, name: str) -> None:
        self.name = name
        self.distant = self.relayed = _NOBODY
        self._network: MemoryNetwork | None = network

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL, to: str | None = None) -> None:
        if self._network:
            self._network.carry(self, key, payload, urgency, to)

    def subscribe(self, prefix: str, handler: Handler) -> None:
        if self._network:
            self._network.subscribe(self, prefix, handler)

    def set_distant(self, names: frozenset[str]) -> None:
        self.distant = names

    async def close(self) -> None:
        network, self._network = self._network, None
        if network:
            network.leave(self)
