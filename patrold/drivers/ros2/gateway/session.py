"""What one client has asked for: its subscriptions, and its present command to the base."""

import math

from rclpy.node import Node
from std_msgs.msg import String

from .goals import Goal, Goals
from .outbox import Outbox
from .publishers import LASTING_REQUESTS, Publishers
from .requests import Advertise, AskEquipment, Drive, Quiet, Request, Say, SendGoal, Subscribe
from .subscription import Subscription
from .velocity import Velocity

_BEAT_PERIOD = 0.5
_LAST_ZEROS = 1.0
"""How long zeros are published after a client has left, s."""
_MOST_SUBSCRIPTIONS = 128


class Session:
    def __init__(self, node: Node, publishers: Publishers, goals: Goals, outbox: Outbox, timeout: float) -> None:
        self._node, self._publishers, self._goals, self._outbox = node, publishers, goals, outbox
        self._timeout = timeout
        self.subscriptions: dict[str, Subscription] = {}
        self.velocity = Velocity(publishers)
        self._goal: Goal | None = None
        self._goal_ends_at = math.inf
        self._beat_at = -math.inf
        self.ends_at = math.inf
        """When the last zeros have been published. It is infinite while the client is connected."""

    def handle(self, request: Request, received_at: float, now: float) -> None:
        match request:
            case Subscribe():
                self._subscribe(request)
            case Advertise():
                self.velocity.advertise(request, now)
            case Drive():
                self._cancel("a velocity command replaced it", now)
                self.velocity.drive(request, received_at, min(request.expires, received_at + self._timeout), now)
            case Say():
                self._say(request, min(request.expires, received_at + self._timeout), now)
            case AskEquipment() if now < request.expires:
                self._publishers.acquire(self, request.topic, type(request.message), LASTING_REQUESTS)
                self._publishers.publish(request.topic, request.message)
            case SendGoal():
                self._pursue(request, min(request.expires, received_at + self._timeout), now)
            case Quiet():
                self._cancel("the client has gone quiet", now)
                self.velocity.hold(math.inf, now)

    def halt(self, reason: str, now: float) -> None:
        """End the present command at once. A client that has none gets no zeros, which would fight other nodes."""
        self._cancel(reason, now)
        if not self.velocity.is_quiet:
            self.velocity.stop(now)

    def leave(self, reason: str, now: float) -> None:
        self.halt(reason, now)
        self.ends_at = min(self.ends_at, now if self.velocity.is_quiet else now + _LAST_ZEROS)

    def tick(self, now: float) -> None:
        if now >= self._goal_ends_at:
            self._cancel("the client stopped repeating it", now)
        self.velocity.tick(now)
        if now >= self._beat_at:
            self._beat_at = now + _BEAT_PERIOD
            self._outbox.notify("beat", clock=now)

    def close(self, now: float) -> None:
        self.velocity.close(now)
        self._publishers.release(self)

    def _subscribe(self, request: Subscribe) -> None:
        if request.topic in self.subscriptions:
            self.subscriptions.pop(request.topic).close()
        if len(self.subscriptions) >= _MOST_SUBSCRIPTIONS:
            raise ValueError(f"a client may have at most {_MOST_SUBSCRIPTIONS} subscriptions")
        self.subscriptions[request.topic] = Subscription(self._node, self._outbox, request)

    def _say(self, request: Say, ends_at: float, now: float) -> None:
        self._cancel("a request on a topic replaced it", now)
        if now >= ends_at:
            self.velocity.stop(now)
            return
        self.velocity.hold(ends_at, now)
        self._publishers.release(self)
        self._publishers.acquire(self, request.topic, String)
        self._publishers.publish(request.topic, String(data=request.text))

    def _pursue(self, request: SendGoal, ends_at: float, now: float) -> None:
        """Start a goal or prolong it. A request that has already expired does neither."""
        if self._goal is None or self._goal.id != request.id:
            self._cancel("another goal replaced it", now)
            if now < ends_at:
                self._goal = self._goals.start(request, self._outbox, now)
        if self._goal is not None and self._goal.is_wanted and now < ends_at:
            self._goal_ends_at = ends_at
            self.velocity.hold(ends_at, now)
        else:
            self._cancel("the client stopped repeating it", now)
            self.velocity.stop(now)

    def _cancel(self, reason: str, now: float) -> None:
        if self._goal is not None:
            self._goal.cancel(reason, now)
