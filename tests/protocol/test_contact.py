"""Who is in contact with whom: `mission.max_silence`, link faults in `status`, and distant teammates."""

import asyncio
import math
import random

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from patrold.cli.status import status_table
from patrold.operator.fleet.connection import Operator
from patrold.operator.fleet.status_rows import status_rows
from patrold.sim.world.virtual_time import run_in_virtual_time
from protocol.fleet.gossip import Gossip
from protocol.fleet.operator_contact import Contact, answer
from protocol.fleet.order_book import OrderBook
from protocol.fleet.status import Status
from protocol.transports.memory import MemoryNetwork
from tests.support.missions import BRISK, figures_of, mission

KEY, OTHER_KEY = (Ed25519PrivateKey.from_private_bytes(bytes([k] * 32)) for k in (1, 2))


def test_only_the_operators_answer_to_a_fresh_challenge_is_contact():
    async def main():
        network, recorded = MemoryNetwork(), []
        contact, line = Contact(network.join(), "f", "r1", KEY.public_key(), random.Random(1)), network.join()
        network.taps.append(lambda *message: recorded.append(message))

        async def is_proven_by(key, challenge, robot="r1"):
            answer(line, "f", Status(name=robot, state="", book="", challenge=challenge), key)
            line.publish("patrold/f/contact/r1", recorded[-1][1])
            await asyncio.sleep(0.1)
            return contact.is_within(5)

        first = contact.challenge()
        assert not contact.is_within(1000)
        for forgery in ((None, first), (OTHER_KEY, first), (KEY, first + 1), (KEY, first, "r2")):
            assert not await is_proven_by(*forgery)
        assert await is_proven_by(KEY, first)
        kept_back = contact.challenge()
        await asyncio.sleep(6)
        assert not await is_proven_by(KEY, first) and not await is_proven_by(KEY, kept_back)
        assert await is_proven_by(KEY, contact.challenge())

    run_in_virtual_time(main())


@pytest.mark.parametrize("site", ["ring", "three-ways"])
def test_a_robot_out_of_contact_pulls_aside_says_why_and_goes_on_when_contact_returns(site):
    events = [{"at": 20, "until": 140, "isolate": ["r2"]}]
    run, seen = mission(site, BRISK, robots=2, duration=170, max_silence=10, events=events), {}

    def look(now):
        seen[round(now)] = [d.supervisor.status() for d in run.daemons.values()], run.world.poses[1, :3].copy()

    figures = figures_of(run, look)
    states = {second: [status["state"] for status in statuses] for second, (statuses, _) in seen.items()}
    assert states[28] == states[145] == ["patrolling"] * 2
    assert states[32] == states[139] == ["patrolling", "no-contact"]
    assert "no operator's machine" in seen[100][0][1]["reason"]
    parked = seen[70][1]
    assert math.dist(parked, seen[139][1]) < 0.01 and max(math.dist(parked, seen[t][1]) for t in range(141, 170)) > 1
    assert min(math.dist(parked, node.position) for node in run.site.graph) > 0.5
    assert figures["collisions"] == 0


def test_without_the_setting_a_robot_that_hears_nobody_patrols_on():
    run = mission("ring", BRISK, robots=1, duration=60, loss=1.0)
    assert figures_of(run)["unvisited"] == []


def test_status_shows_one_sided_and_missing_links():
    async def main():
        network, deaf = MemoryNetwork(), {("r1", "r2"), ("r1", "r3"), ("r3", "r1")}
        network.linked = lambda sender, receiver: (sender, receiver) not in deaf
        robots = [Gossip(network.join(name), "f", name, OrderBook(), None) for name in ("r1", "r2", "r3")]
        operator = Operator(network.join(), "f", None)
        for _ in range(2):
            for robot in robots:
                robot.report(state="patrolling", **robot.hearing())
            await asyncio.sleep(1)
        return status_rows(["r1", "r2", "r3", "r4"], operator)

    rows = run_in_virtual_time(main())
    assert {name: (row["one_sided"], row["missing"]) for name, row in rows.items()} == {
        "r1": ([], ["r3", "r4"]),
        "r2": (["r1"], ["r4"]),
        "r3": ([], ["r1", "r4"]),
        "r4": (None, None),
    }
    (column,) = (column for column in status_table(rows).columns if column.header == "hears")
    assert [str(cell) for cell in column.cells] == ["not r3, r4", "not r4; not r1 (one-sided)", "not r1, r4", ""]


def test_a_large_team_tells_distant_robots_less_and_keeps_the_safety_distance():
    run, distances = mission("maze-3", BRISK, robots=8, duration=120), []

    def look(_):
        for name, robot in run.robots.items():
            for other in robot.channel._distant:
                poses = run.world.poses[[run.names.index(name), run.names.index(other)], :3]
                distances.append(np.linalg.norm(poses[0] - poses[1]))

    figures = figures_of(run, look)
    assert len(distances) > 100 and min(distances) > 3 * run.scenario.robot.safety_distance
    assert (figures["collisions"], figures["interferences"]) == (0, 0)
