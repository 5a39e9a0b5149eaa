"""An operator's commands, over an in-memory network."""

import asyncio

import pytest

from patrold.cli import main
from patrold.operator.fleet.commands import Commands, RobotError
from patrold.operator.fleet.connection import Operator, numbering_in_memory
from patrold.sim.world.virtual_time import run_in_virtual_time
from protocol.fleet.gossip import Gossip
from protocol.fleet.order_book import SWITCHES_BY_VERB, OrderBook
from protocol.fleet.orders import FileRef
from protocol.transports.memory import MemoryNetwork
from tests.support.orders import KEY, order


def test_a_stop_gets_through_although_this_machine_has_lost_count():
    async def main():
        network = MemoryNetwork()
        operator = Operator(network.join(), "f", KEY)
        issuer = operator.give("pause").order.issuer
        robot = Gossip(network.join(), "f", "r1", OrderBook([order("release", 10**6, "r1", issuer=issuer)]), None)

        async def answer():
            while True:
                robot.report(
                    state="-", obeyed=[signed.id for signed in robot.book if robot.book.is_in_force_for(signed, "r1")]
                )
                await asyncio.sleep(0.2)

        answering = asyncio.create_task(answer())
        signed = await operator.command("estop", ["r1"], 5)
        answering.cancel()
        return operator.have_obeyed(signed), robot.book.switch("r1", "halted")

    assert run_in_virtual_time(main()) == ({"r1"}, True)


@pytest.mark.parametrize(
    ("stop", "lift"), [("estop", "release"), ("stop", "start"), ("pause", "resume"), ("withdraw", "return")]
)
def test_an_order_lifts_the_stops_from_before_it_was_asked_for_and_no_later_one(stop, lift):
    async def main(is_later):
        network, site = MemoryNetwork(), FileRef(digest="0" * 64, size=1)
        commands = Commands(Operator(network.join(), "f", KEY, numbering=numbering_in_memory("b")), ["r1", "silent"])
        robot = Gossip(network.join(), "f", "r1", OrderBook([order("start", 1, site=site), order(stop, 2)]), None)
        asking = asyncio.create_task(commands.order(lift))
        for step in range(100):
            if is_later and step == 8:
                robot.book.add(order(stop, 3))
            robot.report(state="-")
            await asyncio.sleep(0.1)
        return robot.book.switch("r1", next(iter(SWITCHES_BY_VERB[stop]))), type(asking.exception())

    assert run_in_virtual_time(main(is_later=False)) == (False, type(None))
    assert run_in_virtual_time(main(is_later=True)) == (True, RobotError)


def test_an_edit_is_not_sent_over_a_newer_site_or_to_a_robot_that_would_not_understand_it():
    async def main(site):
        network = MemoryNetwork()
        operator = Operator(network.join(), "f", KEY, numbering=numbering_in_memory("b"))
        operator.give("start", site=new)
        network.join().publish("patrold/f/status/r1", b'{"name": "r1", "state": "patrolling", "book": ""}')
        await Commands(operator, ["r1"]).edit(site, None, old)

    old, new = (FileRef(digest=digit * 64, size=1) for digit in "01")
    for site, complaint in ((old, "changed meanwhile"), (new, "r1 is too old")):
        with pytest.raises(RobotError, match=complaint):
            run_in_virtual_time(main(site))


@pytest.mark.parametrize("wrong", ["robot.maxspeed=0.5", "robots.max_speed=0.5", "robot.max_speed=fast"])
def test_a_mistake_on_the_command_line_is_not_blamed_on_a_file(tmp_path, capsys, wrong):
    fleet = ["--fleet", str(tmp_path / "fleet")]
    assert main(["fleet", "init", *fleet]) == 0
    capsys.readouterr()
    assert main(["fleet", "add-robot", "r1", "--address=127.0.0.1", f"--set={wrong}", *fleet]) == 2
    assert "common.toml" not in capsys.readouterr().err
