"""The mesh in virtual time, over made-up links that behave as TCP does. networkx says who can be reached."""

import asyncio
import random
from collections import Counter
from contextlib import suppress
from itertools import combinations, pairwise

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from patrold.sim.world.virtual_time import run_in_virtual_time
from protocol.mesh.link import GRACE
from protocol.mesh.packets import Packet, decode, encode
from protocol.mesh.router import TICK, Router
from protocol.mesh.stream import WINDOW, Stream, may_wait
from protocol.mesh.topology import LinkState
from protocol.transports import BATCH_PERIOD, LONGEST_BATCH_PERIOD, Urgency

pytestmark = pytest.mark.quick

DELAY = 0.005


class End:
    """One end of a link. What is sent during an outage arrives after it, unless the link has been cut meanwhile."""

    is_lossy, address, peer_id = False, "", ""

    def __init__(self, net, name, peer, is_dialled):
        self.net, self.name, self.peer, self.is_dialled = net, name, peer, is_dialled
        self.port, self.other, self.is_cut, self.waiting, self.busy_until = self, None, False, [], 0.0
        self.arrived = []

    def put(self, _packet):
        pass

    subscribe_to = put

    def send(self, frame):
        self.net.sent[self.name, self.peer] += len(frame)
        self.net.frames[self.name] += 1
        self.waiting.append(frame)
        self.flow()

    def flow(self):
        loop = asyncio.get_running_loop()
        while self.waiting and (self.name, self.peer) not in self.net.blocked:
            frame = self.waiting.pop(0)
            self.busy_until = max(self.busy_until, loop.time()) + len(frame) / self.net.rate
            loop.call_at(self.busy_until + DELAY, self.other.receive, frame)

    def receive(self, frame):
        self.arrived.append(frame)
        if not may_wait(frame):
            self.net.wakings[self.name] += 1
            self.drain()

    def drain(self):
        while self.arrived:
            self.net.routers[self.name].on_frame(self, self.arrived.pop(0))

    def cut(self):
        self.is_cut = True


class Net:
    def __init__(self, edges, rate=1e9, silent=()):
        self.graph, self.rate, self.blocked, self.silent = nx.Graph(edges), rate, set(), silent
        self.routers, self.ends, self.heard, self.sent = {}, {}, Counter(), Counter()
        self.heard_at, self.wakings, self.frames = {}, Counter(), Counter()
        for name in self.graph:
            self.start(name)
        self.task = asyncio.create_task(self.run())

    def start(self, name):
        def note(_key, payload):
            self.heard[name, payload] += 1
            self.heard_at[name, payload] = asyncio.get_running_loop().time()

        self.routers[name] = Router("f", name, relays=name not in self.silent)
        self.routers[name].subscribe("news", note)
        for end in self.ends.values():
            end.is_cut |= end.name == name

    async def run(self):
        while True:
            for a, b in self.graph.edges:
                is_clear = not {(a, b), (b, a)} & self.blocked
                if is_clear and any((pair not in self.ends or self.ends[pair].is_cut) for pair in ((a, b), (b, a))):
                    self.connect(a, b)
            for end in self.ends.values():
                end.flow()
                end.drain()
            for router in self.routers.values():
                router.tick()
            await asyncio.sleep(TICK)

    def connect(self, a, b):
        one, other = End(self, a, b, is_dialled=True), End(self, b, a, is_dialled=False)
        one.other, other.other = other, one
        for end in (one, other):
            self.routers[end.name].on_disconnected(self.ends.get((end.name, end.peer)))
            self.ends[end.name, end.peer] = end
            self.routers[end.name].on_connected(end)

    async def receivers(self, sender, urgency=Urgency.NORMAL, to=None, within=0.2):
        """Who gets a new message, and how often."""
        payload = b"%d" % len(self.heard) + sender.encode() + repr(asyncio.get_running_loop().time()).encode()
        self.routers[sender].publish("news", payload, urgency, to)
        await asyncio.sleep(within)
        return {name: self.heard[name, payload] for name in self.graph if self.heard[name, payload]}


@pytest.mark.parametrize("seed", range(12))
def test_within_five_seconds_of_any_fault_each_message_reaches_all_who_can_be_reached_once(seed):
    rng = random.Random(seed)
    names = [f"r{k}" for k in range(8)]
    extra = rng.sample(list(combinations(names, 2)), (0, 3, 8, 28)[seed % 4])

    async def main():
        net = Net([*pairwise(names), *extra])
        for _ in range(12):
            edges = rng.sample(list(net.graph.edges), rng.randint(0, len(net.graph.edges) // 2))
            net.blocked = {pair for a, b in edges for pair in rng.sample([(a, b), (b, a)], rng.randint(1, 2))}
            if rng.random() < 0.4:
                net.start(rng.choice(names))
            await asyncio.sleep(wait := rng.choice([0.5, 2.0, BATCH_PERIOD + GRACE, 4.8, 4.8, 40.0]))
            working = net.graph.copy()
            working.remove_edges_from(net.blocked)
            for sender in rng.sample(names, 3) if wait > 4 else ():
                reachable = nx.node_connected_component(working, sender) - {sender}
                assert await net.receivers(sender) == dict.fromkeys(reachable, 1)

    run_in_virtual_time(main())


def test_a_command_that_may_leave_carries_nothing_for_others_and_status_knows_who_is_relayed():
    async def main():
        net = Net(pairwise(["a", "b", "c", "laptop", "d"]), silent=["laptop"])
        await asyncio.sleep(2)
        assert await net.receivers("a") == {"b": 1, "c": 1, "laptop": 1}
        assert await net.receivers("laptop") == {"a": 1, "b": 1, "c": 1, "d": 1}
        assert await net.receivers("laptop", to="a") == {"a": 1}
        assert net.routers["b"].relayed == {"laptop"}

    run_in_virtual_time(main())


def test_a_distant_peer_gets_orders_at_once_news_within_a_second_and_no_detail():
    async def main():
        net = Net(combinations(["a", "near", "far"], 2))
        net.routers["a"].distant = frozenset(["far"])
        await asyncio.sleep(2)
        both, prompt = {"near": 1, "far": 1}, Counter()
        assert await net.receivers("a", Urgency.DETAIL, within=3) == {"near": 1}
        assert await net.receivers("a", Urgency.ORDER, within=2 * DELAY) == both
        assert await net.receivers("a", within=BATCH_PERIOD + 2 * TICK) == both
        net.wakings.clear()
        for _ in range(20):
            prompt.update(await net.receivers("a", within=0.05))
        assert prompt["near"] == 20 and prompt["far"] <= 2 and net.wakings == {"near": 20}

    run_in_virtual_time(main())


@pytest.mark.parametrize("distant", [8, 12, 16])
def test_more_distant_peers_cost_no_more_frames_and_each_gets_the_latest_news_over_a_link_that_stays_up(distant):
    names = [f"r{k}" for k in range(distant)]

    async def main():
        net = Net([("a", name) for name in names], silent=["a"])
        net.routers["a"].distant = frozenset(names)
        await asyncio.sleep(4)
        net.frames.clear()
        links = dict(net.ends)
        for k in range(200):
            net.routers["a"].publish("news/state", b"state %d" % k, Urgency.LATEST)
            net.routers["a"].publish("news/event", b"event %d" % k)
            await asyncio.sleep(0.1)
        assert net.frames["a"] <= 20 * 9
        await asyncio.sleep(LONGEST_BATCH_PERIOD + 2 * TICK)
        for name in names:
            assert all(net.heard[name, b"event %d" % k] == 1 for k in range(200))
            assert net.heard[name, b"state 199"] and sum(net.heard[name, b"state %d" % k] for k in range(200)) <= 22
        assert await net.receivers("a", Urgency.ORDER, within=2 * DELAY) == dict.fromkeys(names, 1)
        assert net.ends == links

    run_in_virtual_time(main())


@pytest.mark.parametrize("seed", range(6))
def test_a_large_mesh_heals_within_five_seconds_while_peers_come_near_and_go_away(seed):
    rng, names = random.Random(seed), [f"r{k}" for k in range(20)]

    async def main():
        net = Net(combinations(names, 2))
        for _ in range(3):
            links = dict(net.ends)
            for router in net.routers.values():
                router.distant = frozenset(rng.sample(names, rng.choice([0, 12, 19])))
            await asyncio.sleep(5 + rng.random())
            assert links.items() <= net.ends.items()
            sender, *others = rng.sample(names, 6)
            net.blocked = {rng.choice([(sender, other), (other, sender)]) for other in others}
            await asyncio.sleep(4.8)
            assert await net.receivers(sender, Urgency.ORDER) == dict.fromkeys(set(names) - {sender}, 1)
            net.blocked = set()
            await asyncio.sleep(1)

    run_in_virtual_time(main())


def test_an_order_overtakes_a_flood_on_a_slow_link_that_stays_up():
    async def main():
        net, rng = Net([("a", "b")], rate=12_500), random.Random(1)
        await asyncio.sleep(1)
        link = net.ends["a", "b"]
        for _ in range(30):
            for _ in range(5):
                for _ in range(10):
                    net.routers["a"].publish("news", rng.randbytes(400))
                await asyncio.sleep(0.1)
            assert await net.receivers("a", Urgency.ORDER, within=0.5) == {"b": 1}
        assert net.ends["a", "b"] is link and net.sent["a", "b"] > 0.6 * 12_500 * 27

    run_in_virtual_time(main())


def test_a_link_that_talks_nonsense_is_cut_and_made_anew():
    async def main():
        net = Net([("a", "b")])
        await asyncio.sleep(1)
        (link := net.ends["a", "b"]).send(b"\xff" * 40)
        await asyncio.sleep(0.5)
        assert net.ends["a", "b"] is not link and await net.receivers("a") == {"b": 1}

    run_in_virtual_time(main())


@given(st.lists(st.tuples(st.booleans(), st.binary(max_size=3000))))
def test_frames_arrive_as_they_were_sent_and_an_answer_makes_room(frames):
    ends = Stream(), Stream()
    for side, body in frames:
        assert ends[not side].unpack(ends[side].pack(body, 0)) == body
        assert ends[not side].has_room


def test_a_stream_without_answers_runs_out_of_room_and_notices_a_gap():
    sender, receiver = Stream(), Stream()
    frames = [sender.pack(random.Random(k).randbytes(WINDOW // 2), 0) for k in range(3)]
    receiver.unpack(frames[0])
    assert not sender.has_room and receiver.owes_acknowledgement
    with pytest.raises(ValueError, match="missing"):
        receiver.unpack(frames[2])


def test_over_a_lossy_link_each_frame_can_be_read_alone():
    sender, receiver = Stream(is_lossy=True), Stream(is_lossy=True)
    frames = [sender.pack(b"the same words %d" % k, 0) for k in range(4)]
    assert [receiver.unpack(frames[k]) for k in (1, 3)] == [b"the same words 1", b"the same words 3"]


def test_a_frame_that_unpacks_to_a_huge_size_is_refused():
    with pytest.raises(ValueError, match="too long"):
        Stream().unpack(Stream().pack(bytes(50_000_000), 0))


@given(st.binary(max_size=60), st.integers(0, 200))
def test_damaged_packets_and_link_states_raise_nothing_but_value_error(noise, at):
    state = LinkState("a:1", 3, True, ("b:2",), ("x",), ("tls/0.0.0.0:1",))
    packets = [Packet("k/1", state.encode(), Urgency.BULK, ("a:1", "b:2"), 3), Packet("k", b"")]
    whole = b"".join(map(encode, packets))
    assert list(decode(whole)) == packets and LinkState.decode(packets[0].payload) == state
    with suppress(ValueError):
        LinkState.decode(next(decode(whole[:at] + noise + whole[at + len(noise) :])).payload)
