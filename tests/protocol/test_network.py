"""The fleet's network on real Zenoh: plain peers among mesh nodes, the network process, and faults."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from collections import Counter
from contextlib import ExitStack, asynccontextmanager, suppress
from itertools import count

import pytest
import zenoh

from patrold.runtime.endpoints import free_endpoints
from patrold.sim.soak.resource_growth import usage_of
from protocol.transports import TransportError
from protocol.transports.mesh import MeshTransport
from protocol.transports.process import ProcessTransport
from protocol.transports.settings import NodeSettings
from protocol.transports.zenoh import ZenohTransport
from protocol.transports.zenoh_port import ZenohPort
from tests.support.paths import ROOT
from tests.support.waiting import eventually

NEWS = "patrold/f/news"


@asynccontextmanager
async def team(kinds, dials):
    """`kinds` has an m for each mesh node, and a p for a plain router, which is what a daemon of release 1 is."""
    endpoints, nodes, heard = free_endpoints(len(kinds)), [], Counter()
    try:
        for k, kind in enumerate(kinds):
            listen, connect = (endpoints[k],), tuple(endpoints[other] for other in dials(k))
            mesh = NodeSettings("f", f"r{k}", listen, connect)
            nodes.append(
                MeshTransport(mesh) if kind == "m" else ZenohTransport(listen=listen, connect=connect, mode="router")
            )
            nodes[k].subscribe(NEWS, lambda _, payload, k=k: heard.update([(k, payload)]))
        yield nodes, heard
    finally:
        for node in nodes:
            await node.close()


def chain(k):
    return range(max(0, k - 1), k)


@pytest.mark.parametrize(
    ("kinds", "dials"), [("mpm", chain), ("pmp", chain), ("mppmmpm", chain), ("mpmp", range), ("ppmm", range)]
)
def test_messages_cross_any_mix_of_mesh_nodes_and_plain_routers_and_do_not_circle(kinds, dials):
    async def main():
        async with team(kinds, dials) as (nodes, heard):
            everyone = range(len(nodes))
            async with asyncio.timeout(30):
                for number in count():
                    for k, node in enumerate(nodes):
                        node.publish(NEWS, b"%d %d" % (number, k))
                    await asyncio.sleep(0.3)
                    if all(heard[k, b"%d %d" % (number, j)] for k in everyone for j in everyone if j != k):
                        break
            await asyncio.sleep(1.5)
            settled = heard.total()
            await asyncio.sleep(1.5)
            assert heard.total() == settled and max(heard.values()) <= len(nodes)

    asyncio.run(main())


def test_a_program_that_knows_only_zenoh_and_the_keys_hears_robots_that_it_has_no_link_to():
    async def main():
        async with team("mmm", chain) as (nodes, heard):
            endpoint, got = nodes[0]._node.listen, []
            program = ZenohTransport(connect=endpoint, mode="client")
            program.subscribe("patrold/f", lambda *message: got.append(message))
            await eventually(lambda: nodes[2].publish(NEWS, b"far") or got)
            await eventually(lambda: program.publish(NEWS, b"back") or heard[2, b"back"])
            await program.close()
            assert set(got) == {(NEWS, b"far")}

    asyncio.run(main())


def test_messages_for_a_distant_teammate_all_arrive_in_order_through_its_network_process():
    async def main():
        endpoints, heard = tuple(free_endpoints(1)), []
        robot = await ProcessTransport.open(NodeSettings("f", "r1", listen=endpoints))
        far = MeshTransport(NodeSettings("f", "r2", connect=endpoints))
        robot.subscribe(NEWS, lambda _, payload: heard.append(payload))
        try:
            await eventually(lambda: far.publish(NEWS, b"hello") or heard)
            far.set_distant(frozenset(["r1"]))
            for payload in (sent := [b"%d" % k for k in range(50)]):
                far.publish(NEWS, payload)
            await eventually(lambda: heard[-50:] == sent)
        finally:
            await asyncio.gather(robot.close(), far.close())

    asyncio.run(main())


def test_links_are_made_anew_after_a_cut_and_hold_no_thread_while_they_are_up():
    async def main():
        before = set(threading.enumerate())
        async with team("mmmm", range) as (nodes, heard):
            for word in (b"first", b"second", b"third"):
                await eventually(
                    lambda word=word: nodes[0].publish(NEWS, word) or all(heard[k, word] for k in (1, 2, 3))
                )
                await eventually(lambda: not any(t.name == "dialer" for t in set(threading.enumerate()) - before))
                for connection in nodes[0]._connections():
                    nodes[0]._router.cut(connection)

    asyncio.run(main())


def test_nodes_that_close_together_do_not_make_zenoh_panic(capfd):
    """Closed at once after their links, about one team in twenty panics. A starved thread can still lose the race."""

    async def close_a_team():
        with suppress(TransportError):  # another team's link has taken the port
            async with team("mmmm", range) as (nodes, _):
                await eventually(lambda: all(len(node._connections()) == 3 for node in nodes))
                await asyncio.gather(*(node.close() for node in nodes))
                return True

    async def main():
        return [done for _ in range(20) for done in await asyncio.gather(*(close_a_team() for _ in range(4)))]

    assert asyncio.run(main()).count(True) > 60
    assert capfd.readouterr().err.count("panicked") <= 1


@pytest.mark.parametrize("is_refused", [False, True])
def test_a_link_whose_end_zenoh_never_reports_is_forgotten_and_restarts_nothing(monkeypatch, is_refused):
    report = ZenohPort._on_link_event

    def only_beginnings(port, event):
        if event.kind == zenoh.SampleKind.PUT:
            report(port, event)

    monkeypatch.setattr(ZenohPort, "_on_link_event", only_beginnings)

    async def main():
        async with team("m", chain) as ((robot,), _):
            visitor = ZenohTransport(connect=robot._node.listen, mode="client")
            await eventually(robot._connections)
            (connection,) = robot._connections()
            if is_refused:
                robot.refuse([connection.certificate])
            await visitor.close()
            await eventually(lambda: not robot._connections() and not robot._router.links)
            assert not robot.is_hung

    asyncio.run(main())


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_network_process_that_dies_or_hangs_is_replaced_and_never_holds_its_daemon_up(fault):
    async def main():
        endpoints, heard = tuple(free_endpoints(1)), []
        robot = await ProcessTransport.open(NodeSettings("f", "r1", listen=endpoints))
        laptop = MeshTransport(NodeSettings("f", "laptop", connect=endpoints))
        robot.subscribe(NEWS, lambda _, payload: heard.append(payload))
        try:
            await eventually(lambda: laptop.publish(NEWS, b"before") or heard)
            os.kill(first := robot.pid, fault)
            for _ in range(5000):  # far more than the pipe holds, so a send that waited would never return
                robot.publish(NEWS, bytes(1000))
            await eventually(lambda: laptop.publish(NEWS, b"after") or b"after" in heard, within=30)
            assert robot.restarts >= 1 and not usage_of(first)
        finally:
            last = robot.pid
            await asyncio.gather(robot.close(), laptop.close())
        assert not usage_of(last)

    asyncio.run(main())


def test_attempts_to_reach_a_frozen_robot_do_not_pile_up():
    """Once it runs again, each attempt that has waited keeps it from accepting a new link for 0.1 s."""

    async def main():
        (endpoint,) = free_endpoints(1)
        robot = await ProcessTransport.open(NodeSettings("f", "r1", listen=(endpoint,)))
        try:
            os.kill(robot.pid, signal.SIGSTOP)
            await asyncio.to_thread(os.waitid, os.P_PID, robot.pid, os.WSTOPPED | os.WNOWAIT)
            address, waiting = ("127.0.0.1", int(endpoint.rpartition(":")[2])), 0
            with ExitStack() as stack, suppress(TimeoutError):
                while waiting < 100:
                    stack.enter_context(socket.create_connection(address, timeout=0.5))
                    waiting += 1
            return waiting
        finally:
            await robot.close()

    assert 8 < asyncio.run(main()) < 20


@pytest.mark.skipif(os.geteuid() != 0, reason="network namespaces need root")
def test_real_daemons_hear_each_other_again_after_each_kind_of_fault_and_obey_stops(tmp_path):
    """Tests share their machine, so the script's limits of time are stretched."""
    words = ["faults", "--topology=chain", "--robots=3", "--events=7", "--longest=4", "--patience=6", "--out", tmp_path]
    done = subprocess.run([sys.executable, ROOT / "scripts/network.py", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(done.stdout)
    assert len(result["all heard again after, s"]) == 7 and result["stop obeyed after, s"]["count"] > 0
