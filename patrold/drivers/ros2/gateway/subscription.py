"""One client's subscription to one topic, which follows the type and the quality of service of its publishers.

No single ROS subscription suits every publisher: a reliable one hears nothing from a best-effort publisher, and a
volatile one gets no history. So there is one for each kind of publisher, and what several of them hear is sent once.
"""

import math
import time
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from .interfaces import short_name
from .outbox import Outbox
from .requests import Subscribe

_REFRESH_PERIOD = 0.25
_HISTORY_WINDOW = 3.0
"""A publisher's history arrives within this time of subscribing, s."""
_DUPLICATE_WINDOW, _MOST_REMEMBERED = 0.5, 256
_DEPTH, _CLOUD_DEPTH = 20, 2
_DURABLE_DEPTH = 100
"""The histories of all the publishers of a topic arrive at once, and share one queue."""


class _Kind(NamedTuple):
    durable: bool
    reliable: bool


class Subscription:
    def __init__(self, node: Node, outbox: Outbox, request: Subscribe) -> None:
        self._node, self._outbox, self._request = node, outbox, request
        self.refresh_at = -math.inf
        self._type = ""
        self._readers: dict[_Kind, Any] = {}
        self._heard: dict[int, tuple[_Kind, float]] = {}
        """For the hash of each recent message, which reader forwarded it and when."""
        self._forwarded_at = -math.inf
        self._complaint = ""

    def refresh(self, now: float) -> None:
        """Match the publishers that there are now. With none, the readers stay, so that a restart loses nothing."""
        self.refresh_at = now + _REFRESH_PERIOD
        try:
            offers = self._offers()
            usable = [name for name in self._request.types if name in offers]
            if not usable:
                for name in sorted(offers.keys() & self._request.missing.keys())[:1]:
                    self._complain(self._request.missing[name])
            elif self._readers and self._type not in usable:
                self.close()  # DDS takes the new type only once the old readers are gone, so it waits for the next turn
            else:
                self._type = self._type if self._type in usable else usable[0]
                self._match(offers[self._type], now)
        except Exception as error:  # rclpy's errors have no common base
            self._complain(f"cannot subscribe: {error}")

    def close(self) -> None:
        while self._readers:
            self._node.destroy_subscription(self._readers.popitem()[1])

    @property
    def _is_shared(self) -> bool:
        """All of a building's doors report on one topic, often at the same moment. No report may displace another."""
        return self._type.startswith("rmf_")

    def _offers(self) -> dict[str, set[_Kind]]:
        offers: dict[str, set[_Kind]] = {}
        for publisher in self._node.get_publishers_info_by_topic(self._request.topic):
            durable = publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            reliable = publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            # Humble does not say when a message was sent. History is what a volatile reader beside it does not hear.
            kinds = {_Kind(durable, reliable), _Kind(False, reliable)}
            offers.setdefault(short_name(publisher.topic_type), set()).update(kinds)
        return offers

    def _match(self, kinds: set[_Kind], now: float) -> None:
        for kind in sorted(kinds - self._readers.keys()):  # volatile first, since rclpy serves readers in this order
            depth = _CLOUD_DEPTH if self._type == "sensor_msgs/PointCloud2" else _DEPTH
            qos = QoSProfile(
                depth=_DURABLE_DEPTH if kind.durable or self._is_shared else depth,
                durability=DurabilityPolicy.TRANSIENT_LOCAL if kind.durable else DurabilityPolicy.VOLATILE,
                reliability=ReliabilityPolicy.RELIABLE if kind.reliable else ReliabilityPolicy.BEST_EFFORT,
            )
            self._readers[kind] = self._node.create_subscription(
                self._request.types[self._type], self._request.topic, partial(self._receive, kind, now), qos, raw=True
            )
        for kind in self._readers.keys() - kinds:
            self._node.destroy_subscription(self._readers.pop(kind))

    def _receive(self, kind: _Kind, subscribed_at: float, payload: bytes) -> None:
        now = time.monotonic()
        if self._is_duplicate(kind, payload, now) or now - self._forwarded_at < self._request.period:
            return
        self._forwarded_at = now
        latched = kind.durable and now - subscribed_at < _HISTORY_WINDOW
        header = {"op": "message", "topic": self._request.topic, "type": self._type, "at": now, "latched": latched}
        self._outbox.forward(header, payload, durable=self._is_shared or any(each.durable for each in self._readers))

    def _is_duplicate(self, kind: _Kind, payload: bytes, now: float) -> bool:
        """Tell whether another reader has just heard the same. What one reader hears twice was published twice."""
        if len(self._readers) < 2:
            return False
        digest = hash(payload)
        reader, at = self._heard.get(digest, (kind, now))
        if reader != kind and now - at < _DUPLICATE_WINDOW:
            return True
        self._heard.pop(digest, None)
        self._heard[digest] = kind, now
        if len(self._heard) > _MOST_REMEMBERED:
            del self._heard[next(iter(self._heard))]
        return False

    def _complain(self, text: str) -> None:
        if text != self._complaint:
            self._complaint = text
            self._outbox.notify("error", text=text, topic=self._request.topic)
