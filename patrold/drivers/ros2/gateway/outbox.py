"""The frames that wait to be written to one client. Adding one never blocks, and their number and size are bounded."""

import itertools
import threading
from typing import Any, NamedTuple

_MOST_MESSAGES, _MOST_BYTES = 20, 8 * 2**20
"""What is kept of one topic. Several nodes publish on tf at the same moment, so a single message would be too few."""
_MOST_DURABLE_MESSAGES, _MOST_DURABLE_BYTES = 256, 64 * 2**20
_MOST_NOTICES = {"beat": 1, "graph": 8}
_MOST_OTHER_NOTICES = 256


class _Waiting(NamedTuple):
    order: tuple[bool, int]
    """Notices go before messages, and otherwise the oldest frame goes first."""
    header: dict[str, Any]
    payload: bytes


class Outbox:
    """Keeps a queue for each topic and each kind of notice, so that a flood in one displaces nothing from another."""

    def __init__(self) -> None:
        self._queues: dict[str, list[_Waiting]] = {}
        self._numbers = itertools.count()
        self._changed = threading.Condition()
        self._is_closed = False

    def notify(self, op: str, **fields: Any) -> None:
        """Add a frame that has no payload."""
        with self._changed:
            queue = self._append(op, {"op": op, **fields}, b"")
            del queue[: -_MOST_NOTICES.get(op, _MOST_OTHER_NOTICES)]

    def forward(self, header: dict[str, Any], payload: bytes, *, durable: bool) -> None:
        """Add a ROS message, and drop the topic's oldest if too many wait.

        A `durable` topic, such as tf_static, may never repeat a message. Far more of those are kept, a repeat replaces
        its original, and latched messages are the last to go.
        """
        count, size = (_MOST_DURABLE_MESSAGES, _MOST_DURABLE_BYTES) if durable else (_MOST_MESSAGES, _MOST_BYTES)
        with self._changed:
            queue = self._append(header["topic"], header, payload)
            if durable:
                queue[:-1] = [each for each in queue[:-1] if each.header["latched"] or each.payload != payload]
            while len(queue) > count or (len(queue) > 1 and sum(len(each.payload) for each in queue) > size):
                del queue[next((k for k, each in enumerate(queue[:-1]) if not each.header["latched"]), 0)]

    def take(self) -> tuple[dict[str, Any], bytes] | None:
        """Wait for the next frame. Return `None` once the outbox is closed and its notices have been taken."""
        with self._changed:
            self._changed.wait_for(lambda: self._queues or self._is_closed)
            if not self._queues:
                return None
            key = min(self._queues, key=lambda key: self._queues[key][0].order)
            _, header, payload = self._queues[key].pop(0)
            if not self._queues[key]:
                del self._queues[key]
            return header, payload

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._queues = {key: queue for key, queue in self._queues.items() if not key.startswith("/")}
            self._changed.notify()

    def _append(self, key: str, header: dict[str, Any], payload: bytes) -> list[_Waiting]:
        queue = [] if self._is_closed else self._queues.setdefault(key, [])
        queue.append(_Waiting((header["op"] == "message", next(self._numbers)), header, payload))
        self._changed.notify()
        return queue
