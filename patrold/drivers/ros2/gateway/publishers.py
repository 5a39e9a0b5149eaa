"""The gateway's publishers. Clients share them, because DDS lets a process have only one type on a topic."""

from dataclasses import dataclass, field
from typing import Any

from rclpy.node import Node

_DEPTH = 1
"""A command that was lost is not worth sending again once there is a newer one."""


@dataclass
class _Shared:
    publisher: Any
    users: set[object] = field(default_factory=set)


class Publishers:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._topics: dict[str, _Shared] = {}

    def acquire(self, user: object, topic: str, message_type: Any) -> Any:
        """Return a reliable, volatile publisher. Raise `ValueError` if the topic is in use with another type."""
        if topic not in self._topics:
            self._topics[topic] = _Shared(self._node.create_publisher(message_type, topic, _DEPTH))
        shared = self._topics[topic]
        if shared.publisher.msg_type is not message_type:
            raise ValueError(f"the gateway already publishes {shared.publisher.msg_type.__name__} on {topic}")
        shared.users.add(user)
        return shared.publisher

    def release(self, user: object) -> None:
        for topic, shared in list(self._topics.items()):
            shared.users.discard(user)
            if not shared.users:
                self._node.destroy_publisher(self._topics.pop(topic).publisher)
