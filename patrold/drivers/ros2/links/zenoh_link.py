"""`ZenohLink`, which joins the robot's rmw_zenoh router or its zenoh-bridge-ros2dds directly."""

import contextlib
import math
import threading
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import zenoh

from patrold.drivers import Problem
from patrold.drivers.ros2.links import Endpoint, Link, Outlet, Subscription, zenoh_graph
from patrold.drivers.ros2.links.zenoh_node import Publisher, RosNode
from patrold.drivers.ros2.message_types import TWIST, TWIST_STAMPED, build, header, kind_of
from patrold.drivers.ros2.options import Ros2Options
from planners import Twist
from planners.motion.reading import STOP
from protocol.transports.zenoh import close_in_time, direct, zenoh_config

_WATCH_PERIOD, _RETRY_PERIOD, _REVIEW_PERIOD = 0.1, 0.5, 1.0
_LISTEN_FOR, _LISTEN_PERIOD = 1.5, 30.0
"""Where nobody announces topics, the link listens to everything for this long, at most this often, s."""
_MOST_ENDPOINTS = 8192


class ZenohLink(Link):
    """A ROS Twist has no expiry time, so a thread publishes a stop when the last command expires.

    If the whole process is frozen or dead, the base must stop by its own command timeout.
    """

    def __init__(self, options: Ros2Options, node_name: str, subscriptions: Sequence[Subscription]) -> None:
        self.about = f"{options.middleware} at {', '.join(options.connect)}"
        self._options, self._node_name, self._subscriptions = options, node_name, subscriptions
        self._domain = options.domain if options.middleware == "rmw_zenoh" else None
        self._node: RosNode | None = None
        self._is_up = False
        self._announced: dict[str, Endpoint] = {}
        self._overheard: dict[str, Endpoint] = {}
        self._matched: tuple[Endpoint, ...] = ()
        self._wants_to_listen, self._listened_at = False, -math.inf
        self._outlet: Outlet | None = None
        self._velocities: Publisher | None = None
        self._speakers: dict[str, Publisher] = {}
        self._expires_at, self._stamp_offset = math.inf, time.time() - time.monotonic()
        self._commanding, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="ros2", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> Problem | None:
        program = "zenoh-bridge-ros2dds" if self._domain is None else "`ros2 run rmw_zenoh_cpp rmw_zenohd`"
        cure = f'start {program} or correct driver.connect; a robot on DDS needs driver.middleware = "gateway"'
        return None if self._is_up else Problem(f"no Zenoh router answers at {', '.join(self._options.connect)}", cure)

    @property
    def endpoints(self) -> tuple[Endpoint, ...]:
        return (*self._announced.copy().values(),) or (*self._overheard.copy().values(), *self._matched)

    def explore(self) -> None:
        self._wants_to_listen = not self._announced and time.monotonic() - self._listened_at > _LISTEN_PERIOD

    def advertise(self, outlet: Outlet) -> None:
        with self._commanding, contextlib.suppress(zenoh.ZError):
            if self._node and outlet != self._outlet:
                self._velocities = self._node.publisher(outlet.topic, TWIST_STAMPED if outlet.stamped else TWIST)
                self._outlet = outlet

    def drive(self, outlet: Outlet, twist: Twist, stamp: float, valid_for: float) -> None:
        self.advertise(outlet)
        with self._commanding:
            self._stamp_offset, self._expires_at = stamp - time.monotonic(), time.monotonic() + valid_for
            self._publish(twist)

    def say(self, topic: str, text: str, valid_for: float) -> None:
        with self._commanding, contextlib.suppress(zenoh.ZError):
            if self._node:
                if topic not in self._speakers:
                    self._speakers[topic] = self._node.publisher(topic, "std_msgs/String")
                self._speakers[topic](build("std_msgs/String", text))
            self._expires_at = time.monotonic() + valid_for

    def request(self, topic: str, message: Any) -> None:
        with self._commanding, contextlib.suppress(zenoh.ZError):
            if self._node:
                if topic not in self._speakers:
                    self._speakers[topic] = self._node.publisher(topic, kind_of(message))
                self._speakers[topic](message)

    def go_quiet(self) -> None:
        self._expires_at = math.inf

    def close(self) -> None:
        self._closed.set()
        self._thread.join(0.9)

    def _run(self) -> None:
        """The session is in client mode, because a Zenoh router forwards nothing between peers.

        After the first connection, Zenoh reconnects by itself.
        """
        session = None
        while session is None and not self._closed.is_set():
            try:
                session = zenoh.open(zenoh_config("client", (), self._options.connect))
            except zenoh.ZError:
                self._closed.wait(_RETRY_PERIOD)
        if session is not None:
            node, next_review, listener = self._join(session), 0.0, None
            while not self._closed.wait(min(_WATCH_PERIOD, max(0.0, self._expires_at - time.monotonic()))):
                self._stop_if_expired_at(now := time.monotonic())
                with contextlib.suppress(zenoh.ZError):
                    if now > next_review:
                        next_review = now + _REVIEW_PERIOD
                        self._review(session, node)
                    if self._wants_to_listen:
                        self._wants_to_listen, self._listened_at, self._overheard = False, now, {}
                        listener = session.declare_subscriber(
                            "**", direct(self._overhear), allowed_origin=zenoh.Locality.REMOTE
                        )
                    elif listener and now - self._listened_at > _LISTEN_FOR:
                        listener = listener.undeclare()  # type: ignore[no-untyped-call]
            self._stop_if_expired_at(math.inf)
            close_in_time(session)

    def _join(self, session: zenoh.Session) -> RosNode:
        node, own = RosNode(session, self._node_name, self._domain), f"/{session.zid()}/"
        for tokens in zenoh_graph.TOKENS:
            session.liveliness().declare_subscriber(tokens, direct(partial(self._on_token, own)), history=True)
        for each in self._subscriptions:
            node.subscribe(each.topic, each.kinds, partial(_deliver, each, False))
        self._node, self._is_up = node, True
        return node

    def _review(self, session: zenoh.Session, node: RosNode) -> None:
        self._is_up = bool(session.info.links())
        for each in self._subscriptions:
            if each.wants_latched():
                node.fetch_latched(each.topic, each.kinds, partial(_deliver, each, True))
        self._matched = ()
        if (outlet := self._outlet) and self._velocities and self._velocities.is_matched:
            kind = "" if self._domain is None else TWIST_STAMPED if outlet.stamped else TWIST
            self._matched = (Endpoint(outlet.topic, kind, "subscriber", self._options.middleware, self._domain),)

    def _on_token(self, own: str, sample: zenoh.Sample) -> None:
        key = str(sample.key_expr)
        if sample.kind == zenoh.SampleKind.DELETE:
            self._announced.pop(key, None)
        elif own not in key and len(self._announced) < _MOST_ENDPOINTS and (found := zenoh_graph.from_token(key)):
            self._announced[key] = found

    def _overhear(self, sample: zenoh.Sample) -> None:
        if (key := str(sample.key_expr)) not in self._overheard and len(self._overheard) < _MOST_ENDPOINTS:
            self._overheard[key] = zenoh_graph.from_data(key, sample.payload.to_bytes())

    def _stop_if_expired_at(self, now: float) -> None:
        with self._commanding:
            if now >= self._expires_at and self._expires_at < math.inf:
                self._publish(STOP)
                self._expires_at = time.monotonic() + _WATCH_PERIOD

    def _publish(self, twist: Twist) -> None:
        if self._outlet and self._velocities:
            vectors = (build("geometry_msgs/Vector3", *xyz) for xyz in ((twist.speed, 0, 0), (0, 0, twist.turn_rate)))
            message = build(TWIST, *vectors)
            if self._outlet.stamped:
                stamp = max(0.0, time.monotonic() + self._stamp_offset)
                message = build(TWIST_STAMPED, header(stamp, self._outlet.frame), message)
            with contextlib.suppress(zenoh.ZError):  # the session has just been closed
                self._velocities(message)


def _deliver(subscription: Subscription, is_latched: bool, message: Any) -> None:
    subscription.receive(message, time.monotonic(), is_latched)
