"""The order book and what it has a robot do, with no network."""

import asyncio
import json
import random

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st

from mapping import InputError
from patrold.onboard.mission_state import LocalFacts, State, mission_state_of
from patrold.onboard.state_store import StateStore
from patrold.operator.fleet.commands import Commands, RobotError
from patrold.operator.fleet.connection import Operator, numbering_in_memory
from patrold.sim.world.virtual_time import run_in_virtual_time
from patrold.site.bundle import pack, unpacked
from patrold.site.loading import read_site_files
from patrold.site.settings import SiteFiles
from protocol.fleet.chunks import CHUNK_BYTES, ChunkedFile, checked_chunk, chunk_count
from protocol.fleet.file_transfer import Transfer
from protocol.fleet.gossip import Gossip
from protocol.fleet.order_book import SETS, OrderBook
from protocol.fleet.orders import Order, SiteRef, sign, verify
from protocol.transports.memory import MemoryNetwork
from tests.support.sites import FIXTURES

KEY = Ed25519PrivateKey.from_private_bytes(bytes(range(32)))


def order(verb, number, *robots, issuer="a", **fields):
    place = {"place": "gate"} if verb == "goto" else {}
    return sign(Order(fleet="f", issuer=issuer, number=number, verb=verb, robots=robots, **place, **fields), KEY)


def state_after(words, **facts):
    book = OrderBook(order(word.split(":")[0], k, *word.split(":")[1:]) for k, word in enumerate(words.split(), 1))
    return mission_state_of(book, LocalFacts("r1", **facts)).state


@pytest.mark.parametrize(
    ("words", "state"),
    [
        ("", State.STOPPED),
        ("start", State.PATROLLING),
        ("start pause", State.PAUSED),
        ("start pause:r2", State.PATROLLING),
        ("start pause resume:r1", State.PATROLLING),
        ("start stop resume", State.STOPPED),
        ("start:r1 stop", State.STOPPED),
        ("start estop start resume goto:r1", State.HALTED),
        ("start estop release:r2", State.HALTED),
        ("start estop stop release", State.STOPPED),
        ("start withdraw:r1 stop start", State.WITHDRAWN),
        ("start withdraw:r1 return:r1", State.PATROLLING),
        ("withdraw:r1 goto:r1", State.GOING),
        ("start goto:r1 pause", State.PAUSED),
        ("start pause goto:r1", State.GOING),
        ("start pause goto:r1 return:r1", State.PAUSED),
        ("start goto:r1 stop", State.STOPPED),
        ("start goto:r1 return:r1", State.PATROLLING),
    ],
)
def test_what_orders_add_up_to(words, state):
    assert state_after(words) == state


verbs = st.sampled_from(sorted(SETS))
histories = st.lists(st.tuples(verbs, st.sampled_from([(), ("r1",), ("r2",), ("r1", "r2")])), max_size=12)


@given(histories)
def test_stop_works_from_every_state(history):
    book = OrderBook(order(verb, k, *robots) for k, (verb, robots) in enumerate(history, 1))
    book.add(order("stop", 1, issuer="stranger"))
    assert mission_state_of(book, LocalFacts("r1", autostart=True)).reason


@given(histories, st.randoms())
def test_any_delivery_of_orders_ends_as_if_they_had_come_in_turn(history, rng):
    orders = [order(verb, k, *robots) for k, (verb, robots) in enumerate(history, 1)]
    shuffled = orders * 2
    rng.shuffle(shuffled)
    book = OrderBook(shuffled)
    assert book.digest == OrderBook(orders).digest
    for robot in ("r1", "r2", "r3"):
        switches = {}
        for verb, robots in history:
            switches |= SETS[verb] if robot in robots or not robots else {}
        assert {switch: book.switch(robot, switch, None) for switch in switches} == switches


def test_a_start_lifts_only_the_stops_that_it_knew_of():
    stop = order("stop", 1, issuer="b")
    assert OrderBook([stop, order("start", 900)]).switch("r1", "stopped")
    assert not OrderBook([stop, order("start", 1, seen={"b": 1})]).switch("r1", "stopped")


@given(histories, verbs, st.integers(0, 12))
def test_an_order_is_acknowledged_only_if_all_of_it_holds_or_something_safer_does(history, verb, number):
    book = OrderBook(order(earlier, 2 * k, *robots) for k, (earlier, robots) in enumerate(history, 1))
    book.add(late := order(verb, 2 * number + 1))
    if book.binds(late, "r1"):
        assert all(book.switch("r1", switch) == value for switch, value in SETS[verb].items())


def test_a_stop_gets_through_although_this_machine_has_lost_count():
    async def main():
        network = MemoryNetwork()
        operator = Operator(network.join(), "f", KEY)
        issuer = operator.give("pause").order.issuer
        robot = Gossip(network.join(), "f", "r1", OrderBook([order("release", 10**6, "r1", issuer=issuer)]), None)

        async def answer():
            while True:
                robot.report(state="-", obeyed=[signed.id for signed in robot.book if robot.book.binds(signed, "r1")])
                await asyncio.sleep(0.2)

        answering = asyncio.create_task(answer())
        signed = await operator.command("estop", ["r1"], 5)
        answering.cancel()
        return operator.have_obeyed(signed), robot.book.switch("r1", "halted")

    assert run_in_virtual_time(main()) == ({"r1"}, True)


def test_the_book_stays_small():
    rng = random.Random(0)
    book = OrderBook(order(rng.choice(sorted(SETS)), k, *rng.choice([(), ("r1",)])) for k in range(1, 500))
    assert len(list(book)) <= 10


def test_after_a_restart_only_a_new_order_moves_the_robot():
    start = order("start", 1)
    restarted = LocalFacts("r1", from_before_restart={start.id})
    assert mission_state_of(OrderBook([start, start, order("release", 2)]), restarted).state == State.RESTARTED
    assert mission_state_of(OrderBook([start, order("resume", 2)]), restarted).state == State.PATROLLING


@given(st.integers(0, 150), st.integers(1, 255))
def test_no_byte_of_an_order_can_be_changed(at, flip):
    payload = bytearray(order("start", 1).payload)
    assert verify(bytes(payload), "f", KEY.public_key())
    assert not verify(bytes(payload), "another", KEY.public_key())
    payload[at % len(payload)] ^= flip
    assert not verify(bytes(payload), "f", KEY.public_key())


def test_orders_hop_along_a_lossy_chain_to_a_robot_that_was_away():
    async def main():
        network, names = MemoryNetwork(loss=0.3, delay=0.1), "abcd"
        peers = [Gossip(network.join(name), "f", name, OrderBook(), KEY.public_key()) for name in names]
        network.linked = lambda a, b: abs(names.index(a) - names.index(b)) == 1
        peers[3].book.add(order("start", 1))
        peers[0].book.add(order("stop", 2))
        for _ in range(20):
            for peer in peers:
                peer.report(state="-")
            await asyncio.sleep(1)
        return [peer.book.switch("d", "stopped") for peer in peers]

    assert run_in_virtual_time(main()) == [True] * 4


def test_state_of_format_1_opens_whole_and_damaged_state_is_never_guessed_at(tmp_path):
    store = StateStore(tmp_path)
    (tmp_path / "state.json").write_bytes(whole := (FIXTURES / "state-1.json").read_bytes())
    book, _ = store.load("f", KEY.public_key())
    assert [mission_state_of(book, LocalFacts(name)).state for name in ("r1", "r2")] == [
        State.WITHDRAWN,
        State.PATROLLING,
    ]
    with pytest.raises(InputError, match="another patrold"):
        StateStore(tmp_path)
    (tmp_path / "state.json").write_bytes(whole[:100])
    with pytest.raises(InputError, match="may hold a stop"):
        store.load("f", KEY.public_key())


def test_a_site_of_format_1_opens_whole_and_packs_to_the_same_bytes_anywhere(tmp_path):
    with unpacked(FIXTURES / "site-1.site") as files:
        cloud, graph = read_site_files(files)
        pack(
            SiteFiles(map=files.map.rename(files.map.with_name("Another name.YAML")), graph=files.graph),
            tmp_path / "again",
        )
    assert (len(graph), cloud.resolution) == (2, 0.2)
    assert (tmp_path / "again").read_bytes() == (FIXTURES / "site-1.site").read_bytes()


@pytest.mark.parametrize("size", [1, CHUNK_BYTES, CHUNK_BYTES + 1, 5 * CHUNK_BYTES - 7])
def test_each_chunk_proves_itself(tmp_path, size):
    (path := tmp_path / "file").write_bytes(data := random.Random(size).randbytes(size))
    file = ChunkedFile(path)
    proofs = [file.proven_chunk(k) for k in range(chunk_count(file.ref))]
    assert b"".join(checked_chunk(file.ref, k, proof) for k, proof in enumerate(proofs)) == data
    assert checked_chunk(file.ref, 0, proofs[0][:-1] + bytes([proofs[0][-1] ^ 1])) is None
    assert len(proofs) == 1 or checked_chunk(file.ref, 1, proofs[0]) is None


def test_a_site_arrives_whole_over_a_lossy_network_although_one_holder_has_it_corrupted(tmp_path):
    data = random.Random(0).randbytes(20 * CHUNK_BYTES)

    async def main():
        network = MemoryNetwork(loss=0.2, delay=0.05)
        good, bad, asker = (Transfer(network.join(), "f", name) for name in ("good", "bad", "asker"))
        for holder, name in ((good, "good"), (bad, "bad")):
            (tmp_path / name).write_bytes(data)
            holder.offer = ChunkedFile(tmp_path / name)
        (tmp_path / "bad").write_bytes(data[::-1])
        return b"".join([chunk async for chunk in asker.fetch(good.offer.ref, lambda: ["bad", "good", "gone"])])

    assert run_in_virtual_time(main()) == data


def test_a_site_comes_from_a_holder_of_release_1_which_sends_whole_chunks(tmp_path):
    (tmp_path / "site").write_bytes(data := random.Random(0).randbytes(3 * CHUNK_BYTES))
    file = ChunkedFile(tmp_path / "site")

    async def main():
        network = MemoryNetwork()
        old, asker = network.join(), Transfer(network.join(), "f", "asker")

        def serve(_key, payload):
            number = json.loads(payload)["chunk"]
            old.publish("patrold/f/site/asker/chunk", number.to_bytes(4, "little") + file.proven_chunk(number))

        old.subscribe("patrold/f/site/old/want", serve)
        return b"".join([chunk async for chunk in asker.fetch(file.ref, lambda: ["old"])])

    assert run_in_virtual_time(main()) == data


@pytest.mark.parametrize(
    ("stop", "lift"), [("estop", "release"), ("stop", "start"), ("pause", "resume"), ("withdraw", "return")]
)
def test_an_order_lifts_the_stops_from_before_it_was_asked_for_and_no_later_one(stop, lift):
    async def main(is_later):
        network, site = MemoryNetwork(), SiteRef(digest="0" * 64, size=1)
        commands = Commands(Operator(network.join(), "f", KEY, numbering=numbering_in_memory("b")), ["r1", "silent"])
        robot = Gossip(network.join(), "f", "r1", OrderBook([order("start", 1, site=site), order(stop, 2)]), None)
        asking = asyncio.create_task(commands.order(lift))
        for step in range(100):
            if is_later and step == 8:
                robot.book.add(order(stop, 3))
            robot.report(state="-")
            await asyncio.sleep(0.1)
        return robot.book.switch("r1", next(iter(SETS[stop]))), type(asking.exception())

    assert run_in_virtual_time(main(is_later=False)) == (False, type(None))
    assert run_in_virtual_time(main(is_later=True)) == (True, RobotError)


def test_an_edit_is_not_sent_over_a_newer_site_or_to_a_robot_that_would_not_understand_it():
    async def main(site):
        network = MemoryNetwork()
        operator = Operator(network.join(), "f", KEY, numbering=numbering_in_memory("b"))
        operator.give("start", site=new)
        network.join().publish("patrold/f/status/r1", b'{"name": "r1", "state": "patrolling", "book": ""}')
        await Commands(operator, ["r1"]).edit(site, None, old)

    old, new = (SiteRef(digest=digit * 64, size=1) for digit in "01")
    for site, complaint in ((old, "changed meanwhile"), (new, "r1 is too old")):
        with pytest.raises(RobotError, match=complaint):
            run_in_virtual_time(main(site))
