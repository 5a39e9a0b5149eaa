"""The gateway's publishers. Clients share them, because DDS lets a process have only one type on a topic."""

import contextlib
import math
import time
from dataclasses import dataclass, field
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

_DEPTH = 1
"""A command that was lost is not worth sending again once there is a newer one."""
LASTING_REQUESTS = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL, lifespan=Duration(seconds=2))
"""Some of Open-RMF's subscribers hear only a transient-local publisher. They must not get an old request, though."""
_LINGER = 0.5
"""A publisher outlives its last message by this long, s. Subscribers may drop what a destroyed one has sent."""


@dataclass
class _Topic:
    type: Any
    """The type that the users want. A lingering publisher may still have another."""
    qos: Any
    publisher: Any = None
    published_at: float = -math.inf
    users: set[object] = field(default_factory=set)

    @property
    def is_ready(self) -> bool:
        return self.publisher is not None and self.publisher.msg_type is self.type


class Publishers:
    """Reliable publishers, which every kind of subscriber to commands hears."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._topics: dict[str, _Topic] = {}

    @property
    def is_empty(self) -> bool:
        return not self._topics

    def acquire(self, user: object, name: str, message_type: Any, qos: Any = _DEPTH) -> None:
        """Make sure that there is a publisher. Raise `ValueError` if others use the topic with another type."""
        topic = self._topics.setdefault(name, _Topic(message_type, qos))
        if topic.users - {user} and topic.type is not message_type:
            raise ValueError(f"the gateway already publishes {topic.type.__name__} on {name} for another client")
        topic.type = message_type
        if topic.publisher is None:
            topic.publisher = self._node.create_publisher(message_type, name, topic.qos)
        topic.users.add(user)

    def release(self, user: object) -> None:
        for topic in self._topics.values():
            topic.users.discard(user)

    def publish(self, name: str, message: Any) -> None:
        """Publish on an acquired topic. The message is dropped while the topic changes its type."""
        if (topic := self._topics[name]).is_ready:
            topic.publisher.publish(message)
            topic.published_at = time.monotonic()

    def tick(self, now: float) -> None:
        for name, topic in list(self._topics.items()):
            if topic.publisher and not (topic.users and topic.is_ready) and now > topic.published_at + _LINGER:
                self._node.destroy_publisher(topic.publisher)
                topic.publisher = None
                if topic.users:
                    with contextlib.suppress(Exception):  # the next `acquire` tries again, and tells its client
                        topic.publisher = self._node.create_publisher(topic.type, name, topic.qos)
            if not topic.users and topic.publisher is None:
                del self._topics[name]
