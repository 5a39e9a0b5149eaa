"""`GatewayLink`, the daemon's end of the connection to patrold's gateway."""

import contextlib
import math
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import structlog

from patrold.drivers import Problem
from patrold.drivers.ros2.gateway.framing import VERSION, pack, read_frame
from patrold.drivers.ros2.links import Endpoint, Goal, Link, Outlet, Subscription
from patrold.drivers.ros2.message_types import decode, encode, kind_of
from planners import Twist

_RETRY_PERIOD, _SILENCE, _GRAPH_PERIOD = 0.5, 2.0, 2.0
_START = "start it on the robot (`patrolctl driver files` writes it, and says how), or correct driver.connect"


class GatewayLink(Link):
    def __init__(
        self, endpoint: str, subscriptions: Sequence[Subscription], on_goal_ended: Callable[[int, str | None], None]
    ) -> None:
        self.about = ""
        self._endpoint, self._subscriptions, self._on_goal_ended = endpoint, subscriptions, on_goal_ended
        self._socket: socket.socket | None = None
        self._problem = Problem(f"no ROS 2 gateway answers at {endpoint}", _START)
        self._endpoints: tuple[Endpoint, ...] = ()
        self._outlet: Outlet | None = None
        self._goal_id: int | None = None
        self._heard_at = self._asked_at = self._clock_offset = -math.inf
        self._sending, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="ros2", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> Problem | None:
        is_silent = time.monotonic() - self._heard_at > _SILENCE
        return self._problem if is_silent and not self._has_unread_frames() else None

    @property
    def endpoints(self) -> tuple[Endpoint, ...]:
        return self._endpoints

    def explore(self) -> None:
        self._asked_at = -math.inf

    def advertise(self, outlet: Outlet) -> None:
        if outlet != self._outlet and self._send(op="advertise", topic=outlet.topic, stamped=outlet.stamped):
            self._outlet = outlet

    def drive(self, outlet: Outlet, twist: Twist, stamp: float, valid_for: float) -> None:
        velocity = {"speed": float(twist.speed), "turn_rate": float(twist.turn_rate)}
        self._command(valid_for, op="drive", stamp=stamp, **outlet._asdict(), **velocity)

    def say(self, topic: str, text: str, valid_for: float) -> None:
        self._command(valid_for, op="say", topic=topic, text=text)

    def request(self, topic: str, message: Any) -> None:
        if math.isfinite(offset := self._clock_offset):
            expires = time.monotonic() + offset + _SILENCE
            self._send(encode(message), op="request", topic=topic, type=kind_of(message), expires=expires)

    def pursue(self, goal: Goal, valid_for: float) -> None:
        self._goal_id = goal.id
        self._command(valid_for, op="goal", id=goal.id, action=goal.action, type=goal.kind, fields=goal.fields)

    def go_quiet(self) -> None:
        self._send(op="quiet")

    def close(self) -> None:
        self._closed.set()
        self._hang_up()
        self._thread.join(0.9)

    def _command(self, valid_for: float, **header: Any) -> None:
        """The deadline is absolute, so that a command that has waited in a socket is not obeyed late."""
        if math.isfinite(offset := self._clock_offset):
            self._send(expires=time.monotonic() + offset + valid_for, **header)

    def _send(self, payload: bytes = b"", **header: Any) -> bool:
        """A gateway that lets its socket fill up is not obeying anyway, so the connection is then made anew."""
        frame = pack(header, payload)
        with self._sending, contextlib.suppress(OSError):
            if self._socket and self._socket.send(frame, socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL) == len(frame):
                return True
        self._hang_up()
        return False

    def _has_unread_frames(self) -> bool:
        """If it has, then it is this process that stood still, and not the gateway."""
        with contextlib.suppress(OSError):
            if (connection := self._socket) and math.isfinite(self._heard_at):
                return bool(connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT))
        return False

    def _hang_up(self) -> None:
        with contextlib.suppress(OSError):
            if connection := self._socket:
                connection.shutdown(socket.SHUT_RDWR)

    def _run(self) -> None:
        host, _, port = self._endpoint.removeprefix("tcp/").rpartition(":")
        while not self._closed.is_set():
            try:
                connection = socket.create_connection((host.strip("[]"), int(port)), _RETRY_PERIOD)
            except (OSError, OverflowError):
                self._problem = Problem(f"no ROS 2 gateway answers at {self._endpoint}", _START)
            else:
                with connection, contextlib.suppress(OSError, EOFError, ValueError, KeyError, TypeError):
                    self._converse(connection)
                self._socket, self._outlet, self._endpoints = None, None, ()
                self._heard_at = self._clock_offset = -math.inf
                if self._goal_id is not None:
                    self._on_goal_ended(self._goal_id, "the connection to the gateway was lost")
            self._closed.wait(_RETRY_PERIOD)

    def _converse(self, connection: socket.socket) -> None:
        cure = 'correct driver.connect; for a Zenoh router, set driver.middleware to "rmw_zenoh" or "ros2dds"'
        self._problem = Problem(f"what listens at {self._endpoint} does not answer as patrold's gateway does", cure)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(None)
        connection.sendall(pack({"op": "hello", "version": VERSION}))
        self._socket = connection
        for each in self._subscriptions:
            self._send(op="subscribe", topic=each.topic, types=list(each.kinds), period=each.period)
        with connection.makefile("rb") as stream:
            while not self._closed.is_set():
                self._take(*read_frame(stream))

    def _take(self, header: dict[str, Any], payload: bytes) -> None:
        now, op = time.monotonic(), header["op"]
        if math.isfinite(self._heard_at):
            self._heard_at = now
        if op == "message":
            message, at = decode(payload, [header["type"]]), min(now, header["at"] - self._clock_offset)
            for each in self._subscriptions:
                if each.topic == header["topic"] and header["type"] in each.kinds:
                    each.receive(message, at, bool(header["latched"]))
        elif op in ("hello", "beat"):
            # A container may have a monotonic clock of its own. The quickest delivery tells the difference best.
            self._heard_at, self._clock_offset = now, max(self._clock_offset, header["clock"] - now)
            self._problem = Problem(f"the gateway at {self._endpoint} has stopped answering", "restart the gateway")
            if op == "hello":
                self.about = (
                    f"the gateway, under {header['distro'] or 'ROS 2'} on {header['rmw']} in domain {header['domain']}"
                )
            if now - self._asked_at > _GRAPH_PERIOD and self._send(op="graph"):
                self._asked_at = now
        elif op == "graph":
            self._endpoints = tuple(Endpoint(each["topic"], each["type"], each["role"]) for each in header["endpoints"])
        elif op == "goal" and header["state"] != "active":
            self._on_goal_ended(
                header["id"], None if header["state"] == "succeeded" else header["text"] or header["state"]
            )
        elif op == "error" and self._heard_at == -math.inf:
            cure = "copy the gateway of this release to the robot, with `patrolctl driver files`"
            self._problem = Problem(f"the gateway refuses the daemon: {header['text']}", cure)
        elif op == "error":
            structlog.get_logger().warning("gateway", problem=header["text"])
