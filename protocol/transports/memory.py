"""A network inside one event loop, with seeded loss and delay."""

import asyncio
import random
from collections.abc import Callable

from protocol.transports import Handler, Urgency


class MemoryNetwork:
    """Each receiver loses each message independently, as in the paper's network model."""

    def __init__(self, *, loss: float = 0.0, delay: float = 0.0, seed: int = 0) -> None:
        self.loss = loss
        self.delay = delay
        self.linked: Callable[[str, str], bool] | None = None
        """If set, says whether the first endpoint can reach the second."""
        self._random = random.Random(seed)
        self._endpoints: list[MemoryTransport] = []

    def join(self, name: str = "") -> "MemoryTransport":
        self._endpoints.append(MemoryTransport(self, name))
        return self._endpoints[-1]

    def leave(self, endpoint: "MemoryTransport") -> None:
        self._endpoints = [other for other in self._endpoints if other is not endpoint]

    def carry(self, sender: "MemoryTransport", key: str, payload: bytes) -> None:
        if sender in self._endpoints:
            asyncio.get_running_loop().call_later(self.delay, self._deliver, sender, key, payload)

    def _deliver(self, sender: "MemoryTransport", key: str, payload: bytes) -> None:
        folder = key + "/"
        for endpoint in self._endpoints:
            if endpoint is sender or (self.linked and not self.linked(sender.name, endpoint.name)):
                continue
            if self.loss and self._random.random() < self.loss:
                continue
            for prefix, handler in endpoint.subscriptions:
                if folder.startswith(prefix):
                    handler(key, payload)


class MemoryTransport:
    def __init__(self, network: MemoryNetwork, name: str) -> None:
        self.name = name
        self.subscriptions: list[tuple[str, Handler]] = []
        self._network = network

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL) -> None:
        self._network.carry(self, key, payload)

    def subscribe(self, prefix: str, handler: Handler) -> None:
        self.subscriptions.append((prefix + "/", handler))

    async def close(self) -> None:
        self._network.leave(self)
