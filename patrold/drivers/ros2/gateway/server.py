"""The gateway's main loop.

One thread owns the node and the sessions, so they need no locks. It takes a single ROS message at a time, without
decoding it, and looks at the deadlines after each. All that can take long, which is writing to a client, importing a
type and listing the graph, happens in other threads. The deadlines are on the monotonic clock, since ROS time may stop.
"""

import contextlib
import math
import os
import queue
import socket
import threading
import time
from collections.abc import Callable

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier

from . import graph
from .connections import Event, accept_clients
from .goals import Goals
from .outbox import Outbox
from .publishers import Publishers
from .requests import Advertise, Drive, Say, SendGoal, Subscribe
from .session import Session
from .subscription import Subscription

_TICK = 0.02
"""The longest wait for ROS, s. It must not vary, or rclpy starts its round anew and starves the later subscriptions."""
_SHUTDOWN_TIMEOUT = 3.0
_MOST_EVENTS, _MOST_GRAPH_REQUESTS = 64, 64
_CHORES_PER_TICK = 4
"""How many subscriptions are refreshed or closed between two looks at the deadlines."""


class Server:
    def __init__(self, node: Node, command_timeout: float) -> None:
        self._node, self._command_timeout = node, command_timeout
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._alarm = node.create_guard_condition(lambda: None)
        self._publishers, self._goals = Publishers(node), Goals(node)
        self._sessions: dict[Outbox, Session] = {}
        self._abandoned: list[Subscription] = []
        self._events: queue.Queue[Event] = queue.Queue(_MOST_EVENTS)
        self._graph_requests: queue.Queue[Outbox] = queue.Queue(_MOST_GRAPH_REQUESTS)
        self._is_open = True
        self._listing, self._waking = threading.Lock(), threading.Lock()
        """Other threads hold these while they use the node, which must not be destroyed meanwhile."""

    def run(self, listener: socket.socket, should_stop: Callable[[], bool]) -> None:
        """Serve clients until told to stop, and then stop the base. The node may be destroyed afterwards."""
        identity = {
            "domain": self._node.context.get_domain_id(),
            "distro": os.environ.get("ROS_DISTRO", ""),
            "rmw": get_rmw_implementation_identifier(),
        }
        threading.Thread(target=accept_clients, args=(listener, identity, self._deliver), daemon=True).start()
        threading.Thread(target=self._list_graphs, daemon=True).start()
        try:
            while not should_stop():
                for _ in range(self._events.qsize()):
                    self._handle(self._events.get(), time.monotonic())
                self._tick()
                self._tend_subscriptions()
        finally:
            with contextlib.suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            self._shut_down()

    def _tick(self) -> None:
        now = time.monotonic()
        for outbox, session in list(self._sessions.items()):
            session.tick(now)
            if now >= session.ends_at:
                self._sessions.pop(outbox).close(now)
        self._goals.tick(now)
        self._publishers.tick(now)
        self._executor.spin_once(timeout_sec=_TICK)

    def _tend_subscriptions(self) -> None:
        now = time.monotonic()
        due = [each for one in self._sessions.values() for each in one.subscriptions.values() if now >= each.refresh_at]
        for subscription in sorted(due, key=lambda each: each.refresh_at)[:_CHORES_PER_TICK]:
            subscription.refresh(now)
        for _ in self._abandoned[:_CHORES_PER_TICK]:
            self._abandoned.pop().close()

    def _handle(self, event: Event, now: float) -> None:
        outbox, what = event.outbox, event.what
        if what == "joined":
            self._sessions[outbox] = Session(self._node, self._publishers, self._goals, outbox, self._command_timeout)
        elif (session := self._sessions.get(outbox)) is None:
            return
        elif what == "left":
            session.leave("the client has disconnected", now)
            self._abandoned += session.subscriptions.values()
            session.subscriptions.clear()
        elif isinstance(what, str):
            session.halt("the client sent an invalid command", now)
        else:
            try:
                if isinstance(what, Drive | Advertise):
                    self._take_over(what, now)
                session.handle(what, event.at, now)
            except Exception as error:  # rclpy's errors have no common base
                about = what.output if isinstance(what, Drive) else what
                fields = {"topic": about.topic} if isinstance(about, Advertise | Say | Subscribe) else {}
                outbox.notify("error", text=str(error), **fields)
                if isinstance(what, Drive | Say | SendGoal):
                    session.halt("the client's command failed", now)

    def _take_over(self, request: Drive | Advertise, now: float) -> None:
        """End the last zeros of clients that have left, where they would fight a new client or keep its type out."""
        wanted = request.output if isinstance(request, Drive) else request
        for outbox, session in list(self._sessions.items()):
            output = session.velocity.output
            is_rival = output and output.topic == wanted.topic and (output != wanted or isinstance(request, Drive))
            if is_rival and session.ends_at < math.inf:
                self._sessions.pop(outbox).close(now)

    def _shut_down(self) -> None:
        deadline = time.monotonic() + _SHUTDOWN_TIMEOUT
        for session in self._sessions.values():
            session.leave("the gateway is shutting down", time.monotonic())
        while (self._goals.unfinished or not self._publishers.is_empty) and time.monotonic() < deadline:
            self._tick()
        with self._listing, self._waking:
            self._is_open = False
        self._executor.shutdown()

    def _deliver(self, event: Event) -> None:
        """Hand over an event from a client's thread. A client that floods the gateway waits here."""
        if event.what == "graph":
            self._graph_requests.put(event.outbox)
            return
        self._events.put(event)
        with self._waking:
            if self._is_open:
                self._alarm.trigger()

    def _list_graphs(self) -> None:
        while True:
            outbox = self._graph_requests.get()
            with self._listing:
                try:
                    outbox.notify("graph", endpoints=graph.endpoints(self._node) if self._is_open else [])
                except Exception as error:  # if this thread ended, the clients that ask would be held up for ever
                    outbox.notify("error", text=f"cannot list the graph: {error}")
