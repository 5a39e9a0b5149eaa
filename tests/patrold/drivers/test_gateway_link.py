"""The daemon's end of the gateway's connection, against a stand-in on loopback."""

import socket
import threading
import time

from patrold.drivers.ros2.gateway.framing import pack
from patrold.drivers.ros2.links import gateway_link
from tests.support.waiting import wait_for


def test_silence_is_blamed_on_the_gateway_only_if_it_has_sent_nothing(monkeypatch):
    monkeypatch.setattr(gateway_link, "_SILENCE", 0.3)
    is_frozen, thaw = threading.Event(), threading.Event()

    def freeze(*_):
        is_frozen.set()
        thaw.wait()

    with socket.create_server(("127.0.0.1", 0)) as server:
        link = gateway_link.GatewayLink(f"tcp/127.0.0.1:{server.getsockname()[1]}", [], freeze)
        with server.accept()[0] as gateway:
            try:
                gateway.sendall(pack({"op": "hello", "clock": 0, "distro": "jazzy", "rmw": "any", "domain": 0}))
                gateway.sendall(pack({"op": "goal", "id": 1, "state": "succeeded"}))
                assert is_frozen.wait(30)
                gateway.sendall(pack({"op": "beat", "clock": 0}))
                time.sleep(0.5)
                assert link.problem is None
                thaw.set()
                wait_for(lambda: (problem := link.problem) and "has stopped answering" in problem.cause)
            finally:
                thaw.set()
                link.close()
