"""Runs the real gateway and an rclpy node beside it, and talks to both. Use it only inside a network namespace."""

import contextlib
import itertools
import json
import os
import queue
import shutil
import socket
import subprocess
import threading
import time

from patrold.drivers.ros2.gateway import framing
from patrold.sim.realtime.processes import dying_with_parent
from tests.support.paths import ROOT
from tests.support.waiting import wait_for

GATEWAY = ROOT / "patrold" / "drivers" / "ros2" / "gateway"
DISTRO = os.environ.get("PATROLD_ROS", "jazzy")
ROS = ROOT / ".venv" / f"ros-{DISTRO}"
FAR = 1e9
"""An expiry that never comes."""


class Ros:
    """Starts programs in ROS's environment, with the gateway copied as it is onto a robot."""

    def __init__(self, folder, stack):
        self._folder, self._stack, self._ports = folder, stack, itertools.count(framing.DEFAULT_PORT)
        shutil.copytree(GATEWAY, folder / "patrold_gateway")

    def run(self, *arguments, **streams):
        # Shared memory is not confined by a network namespace, so Fast DDS gets UDP alone.
        env = {"HOME": str(self._folder), "ROS_DISTRO": DISTRO, "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
        command = [*dying_with_parent(), ROS / "bin" / "python", *arguments]
        process = self._stack.enter_context(subprocess.Popen(command, cwd=self._folder, env=env, text=True, **streams))
        self._stack.callback(process.kill)
        return process

    def gateway(self, *arguments, port=None, **streams):
        port = port or next(self._ports)
        return self.run("-m", "patrold_gateway", f"--port={port}", *arguments, **streams), port


class Peer:
    """The other end of ros2_peer.py."""

    def __init__(self, ros):
        pipe = subprocess.PIPE
        self.process = ros.run("-P", ROOT / "tests" / "support" / "ros2_peer.py", stdin=pipe, stdout=pipe)
        self._events, self._done = [], queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()

    def call(self, *words):
        print(json.dumps(words), file=self.process.stdin, flush=True)
        self._done.get(timeout=60)

    def seen(self, about, **fields):
        return [each for each in self._events[:] if each["about"] == about and fields.items() <= each.items()]

    def _read(self):
        with contextlib.suppress(ValueError):  # the pipe is closed at the end
            for line in self.process.stdout:
                event = json.loads(line if line.startswith("{") else '{"about": "log"}')
                self._done.put(None) if event["about"] == "done" else self._events.append(event)


class Client:
    """A client of the gateway. It collects all frames, unless it is frozen."""

    def __init__(self, port, *, hello=True):
        self.socket = wait_for(lambda: _connect(port))
        self.frames, self.awake, self.ended = [], threading.Event(), threading.Event()
        self.awake.set()
        threading.Thread(target=self._read, daemon=True).start()
        if hello:
            self.send("hello", version=framing.VERSION)
            wait_for(lambda: self.got("hello"))

    def send(self, op, **fields):
        self.socket.sendall(framing.pack({"op": op, **fields}))

    def drive(self, topic, speed, lasting=FAR, **fields):
        """Send a velocity, and return when it expires."""
        expires = time.monotonic() + lasting
        defaults = {"stamped": False, "frame": "base_link", "stamp": 0.0, "turn_rate": 0.0}
        self.send("drive", topic=topic, speed=speed, expires=expires, **defaults | fields)
        return expires

    def got(self, op, **fields):
        return [each for each in self.frames[:] if each["op"] == op and fields.items() <= each.items()]

    def texts(self, **fields):
        """The Strings received, each after a header of four bytes and a length of four."""
        return [each["payload"][8:].partition(b"\0")[0].decode().strip() for each in self.got("message", **fields)]

    def graph(self):
        before = len(self.got("graph"))
        self.send("graph")
        return wait_for(lambda: self.got("graph")[before:])[0]["endpoints"]

    def close(self):
        self.awake.set()
        with self.socket, contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def _read(self):
        with contextlib.suppress(EOFError, OSError), self.socket.makefile("rb") as stream:
            while self.awake.wait():
                header, payload = framing.read_frame(stream)
                self.frames.append(header | {"payload": payload})
        self.ended.set()


def _connect(port):
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
    if link.connect_ex(("127.0.0.1", port)):
        return link.close()
    return link
