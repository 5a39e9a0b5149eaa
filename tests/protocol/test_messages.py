import asyncio
import json
import time
from uuid import uuid4

import pytest
from hypothesis import given
from hypothesis import strategies as st

from patrold.runtime.endpoints import free_endpoints
from patrold.sim.world.virtual_time import run_in_virtual_time
from protocol import Aborted, Idleness, Path, Planned, Reached, Selected, Visit, Visited
from protocol.channel import Channel
from protocol.keys import key
from protocol.message_filter import MAX_SENDERS, Drop, MessageFilter
from protocol.transports import TransportError
from protocol.transports.memory import MemoryNetwork
from protocol.transports.mesh import MeshTransport
from protocol.transports.process import ProcessTransport
from protocol.transports.settings import NodeSettings
from protocol.transports.zenoh import ZenohTransport
from tests.support.paths import FIXTURES
from tests.support.waiting import eventually

pytestmark = pytest.mark.quick

SEVEN = [
    Reached(node="a", visit=1),
    Visited(node="Tür 2", visit=2),
    Planned(node="c"),
    Selected(node="c", cost=2.5),
    Path(points=((0, 0, 0), (1, 2, 0.5)), cost=2.5, radius=0.47),
    Aborted(node="c"),
    Idleness(visits=(Visit("a", "r1", 7, 1, 3.5),)),
]


def wire(sequence=1, message=None, **header):
    fields = {"version": 1, "fleet": "f", "robot": "r1", "boot": 7, "sequence": sequence, "uptime": 0} | header
    return json.dumps(fields | {"message": message or {"kind": "planned", "node": "a"}}).encode()


async def opened(kind, **endpoints):
    if kind == "zenoh":
        return ZenohTransport(**endpoints)
    node = NodeSettings("f", *endpoints, **endpoints)
    return MeshTransport(node) if kind == "mesh" else await ProcessTransport.open(node)


@pytest.fixture(params=["memory", "zenoh", "mesh", "process"])
def with_pair(request):
    """Run a coroutine function on two connected transports."""

    async def main(test):
        if request.param == "memory":
            network = MemoryNetwork()
            pair = network.join(), network.join()
        else:
            endpoints = tuple(free_endpoints(1))
            pair = await opened(request.param, listen=endpoints), await opened(request.param, connect=endpoints)
        try:
            await test(*pair)
        finally:
            await asyncio.gather(*(transport.close() for transport in pair))

    return lambda test: asyncio.run(main(test))


async def settle(sender, receiver):
    """Return once all that `sender` has published so far has arrived, and `receiver`'s subscriptions are known.

    Zenoh drops from a burst when the machine is busy, so tests that count messages settle after each.
    """
    heard, marker = [], f"marker/{uuid4().hex}"
    receiver.subscribe(marker, lambda *_: heard.append(1))
    await eventually(lambda: sender.publish(marker, b"") or heard)


def test_a_subscriber_hears_its_prefix_in_order_and_never_itself(with_pair):
    async def test(a, b):
        at_a, at_b = [], []
        a.subscribe("x/y", lambda *sample: at_a.append(sample))
        b.subscribe("x/y", lambda *sample: at_b.append(sample))
        await settle(a, b)
        for name in ("x/y", "x/yz", "x/y/z", "x", "w/x/y"):
            a.publish(name, name.encode())
            await settle(a, b)
        assert (at_a, at_b) == ([], [("x/y", b"x/y"), ("x/y/z", b"x/y/z")])

    with_pair(test)


def test_a_closed_transport_neither_hears_nor_sends(with_pair):
    async def test(a, b):
        heard = []
        for transport in (a, b):
            transport.subscribe("x", lambda *sample: heard.append(sample))
        await settle(a, b)
        await b.close()
        a.publish("x", b"1")
        b.publish("x", b"2")
        await asyncio.sleep(0.2)
        assert heard == []

    with_pair(test)


def test_all_seven_messages_cross_and_rubbish_is_counted(with_pair):
    async def test(a, b):
        heard, receiver = [], Channel(b, "f", "r2", boot=1)
        receiver.receive = lambda envelope, _: heard.append((envelope.robot, envelope.message))
        await settle(a, b)
        Channel(a, "other", "r9", boot=1).broadcast(SEVEN[0])
        for payload in (b"\xff", b" " * 40_000, wire(fleet="other")):
            a.publish(key("f", "team", "r1", "planned"), payload)
            await settle(a, b)
        sender = Channel(a, "f", "r1", boot=7)
        for message in SEVEN:
            sender.broadcast(message)
            await settle(a, b)
        assert heard == [("r1", message) for message in SEVEN]
        assert receiver.filter.dropped == {Drop.MALFORMED: 1, Drop.OVERSIZED: 1, Drop.FOREIGN: 1}

    with_pair(test)


@pytest.mark.parametrize(("distant", "waits"), [(8, False), (9, True)])
def test_in_a_large_team_a_renewal_waits_for_the_next_other_message_and_keeps_its_place(distant, waits):
    async def main():
        network, sent = MemoryNetwork(), []
        network.taps.append(lambda _key, payload: sent.append(json.loads(payload)["message"]["kind"]))
        channel = Channel(network.join("r1"), "f", "r1", boot=1)
        channel.set_distant(frozenset(f"far{k}" for k in range(distant)))
        channel.broadcast(Selected(node="a", cost=1))
        assert sent == ([] if waits else ["selected"])
        channel.broadcast(Reached(node="a", visit=1))
        assert sent == ["selected", "reached"]

    run_in_virtual_time(main())


@pytest.mark.parametrize("kind", ["zenoh", "mesh", "process"])
def test_a_port_that_is_taken_is_named(kind):
    async def main():
        endpoints = tuple(free_endpoints(1))
        first = ZenohTransport(listen=endpoints)
        if kind == "process":  # a daemon so busy that it reads the child's reason late
            asyncio.get_running_loop().call_later(0.05, time.sleep, 2.0)
        with pytest.raises(TransportError, match=endpoints[0]):
            await opened(kind, listen=endpoints)
        await first.close()

    asyncio.run(main())


def test_loss_and_delay_follow_the_seed():
    async def arrivals(seed):
        network, heard = MemoryNetwork(loss=0.3, delay=0.2, seed=seed), []
        sender, clock = network.join(), asyncio.get_running_loop().time
        network.join().subscribe("x", lambda _, payload: heard.append((int(payload), clock())))
        for second in range(1000):
            sender.publish("x", b"%d" % second)
            await asyncio.sleep(1)
        return heard

    first, again, other = (run_in_virtual_time(arrivals(seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert 650 < len(first) < 750
    assert all(at == pytest.approx(second + 0.2) for second, at in first)


def test_messages_of_version_1_are_still_understood():
    message_filter = MessageFilter("f", "r2")
    lines = (FIXTURES / "messages-1.jsonl").read_bytes().splitlines()
    assert [message_filter.admit(line, 0).message for line in lines[: len(SEVEN)]] == SEVEN


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (wire(5), Drop.DUPLICATE),
        (wire(4), Drop.STALE),
        (wire(6, uptime=90), Drop.STALE),
        (wire(6, version=2), Drop.UNSUPPORTED),
        (wire(6, {"kind": "teleported"}), Drop.UNSUPPORTED),
        (wire(6, robot="me"), Drop.NAMESAKE),
        (wire(6, robot="a/**"), Drop.MALFORMED),
        (wire(6, {"kind": "selected", "node": "a", "cost": float("nan")}), Drop.MALFORMED),
        (wire(6, {"kind": "path", "points": [], "cost": 0, "radius": 1}), Drop.MALFORMED),
    ],
)
def test_what_is_dropped_is_counted_by_reason(payload, reason):
    message_filter = MessageFilter("f", "me")
    assert message_filter.admit(wire(5, uptime=100), now=0)
    assert message_filter.admit(payload, now=0) is None
    assert message_filter.dropped == {reason: 1}


def test_unknown_fields_from_a_newer_peer_are_ignored():
    envelope = MessageFilter("f", "me").admit(wire(message={"kind": "planned", "node": "a", "eta": 3}, colour="red"), 0)
    assert envelope.message == Planned(node="a")


def test_a_visit_counts_even_when_it_was_overtaken():
    message_filter = MessageFilter("f", "me")
    assert message_filter.admit(wire(5), 0)
    assert message_filter.admit(wire(4, {"kind": "visited", "node": "a", "visit": 1}), 0)


def test_a_restarted_robot_is_heard_and_its_past_life_is_not():
    message_filter = MessageFilter("f", "me")
    assert message_filter.admit(wire(900, boot=7), 0)
    assert message_filter.admit(wire(1, boot=3), 1)
    assert not message_filter.admit(wire(901, boot=7), 2)


def test_a_latecomer_from_an_unknown_past_life_does_not_shut_a_robot_out():
    message_filter = MessageFilter("f", "me")
    assert message_filter.admit(wire(1, boot=3), 0)
    assert message_filter.admit(wire(900, boot=7), 0)
    assert any(message_filter.admit(wire(second + 1, boot=3, uptime=second), second) for second in range(1, 8))


def test_a_sender_whose_clock_stood_still_is_heard_again():
    message_filter = MessageFilter("f", "me")
    assert message_filter.admit(wire(1), 0)
    assert any(message_filter.admit(wire(second + 1, uptime=second), 3600 + second) for second in range(1, 8))


def test_endless_new_senders_are_refused_past_the_limit():
    message_filter = MessageFilter("f", "me")
    assert sum(bool(message_filter.admit(wire(robot=f"r{k}"), 0)) for k in range(MAX_SENDERS + 50)) == MAX_SENDERS


@given(st.lists(st.integers(1, 40)))
def test_in_any_order_of_arrival_goals_only_move_forwards(sequences):
    message_filter = MessageFilter("f", "me")
    admitted = [number for number in sequences if message_filter.admit(wire(number), 0)]
    assert admitted == [n for k, n in enumerate(sequences) if n > max(sequences[:k], default=0)]


@given(st.binary(max_size=200))
def test_no_bytes_raise(payload):
    message_filter = MessageFilter("f", "me")
    assert message_filter.admit(payload, 0) is None
    assert message_filter.dropped.total() == 1


@pytest.mark.parametrize("name", ["a/b", "*", "**", "$*", "", "a\n", "@a", "a?b"])
def test_no_name_can_widen_a_key(name):
    with pytest.raises(ValueError, match="cannot be part of a key"):
        key("fleet", name)
