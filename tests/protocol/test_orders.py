"""The order book and what it has a robot do, with no network."""

import asyncio
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mapping import InputError
from patrold.onboard.mission_state import LocalFacts, State, mission_state_of
from patrold.onboard.state_store import StateStore
from patrold.sim.world.virtual_time import run_in_virtual_time
from protocol.fleet.gossip import Gossip
from protocol.fleet.order_book import SWITCHES_BY_VERB, OrderBook
from protocol.fleet.orders import verify
from protocol.transports.memory import MemoryNetwork
from tests.support.orders import KEY, order
from tests.support.paths import FIXTURES

pytestmark = pytest.mark.quick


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


verbs = st.sampled_from(sorted(SWITCHES_BY_VERB))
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
            switches |= SWITCHES_BY_VERB[verb] if robot in robots or not robots else {}
        assert {switch: book.switch(robot, switch, None) for switch in switches} == switches


def test_a_start_lifts_only_the_stops_that_it_knew_of():
    stop = order("stop", 1, issuer="b")
    assert OrderBook([stop, order("start", 900)]).switch("r1", "stopped")
    assert not OrderBook([stop, order("start", 1, seen={"b": 1})]).switch("r1", "stopped")


@given(histories, verbs, st.integers(0, 12))
def test_an_order_is_acknowledged_only_if_all_of_it_holds_or_something_safer_does(history, verb, number):
    book = OrderBook(order(earlier, 2 * k, *robots) for k, (earlier, robots) in enumerate(history, 1))
    book.add(late := order(verb, 2 * number + 1))
    if book.is_in_force_for(late, "r1"):
        assert all(book.switch("r1", switch) == value for switch, value in SWITCHES_BY_VERB[verb].items())


def test_the_book_stays_small():
    rng = random.Random(0)
    book = OrderBook(order(rng.choice(sorted(SWITCHES_BY_VERB)), k, *rng.choice([(), ("r1",)])) for k in range(1, 500))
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
