"""Missions and safety, on real daemons in a secured fleet."""

import asyncio
import math
import signal
import time

import numpy as np
import pytest
from PIL import Image

from patrold.operator.fleet.connection import connected
from planners import Node, PatrolGraph, write_graph
from planners.navigation.right_of_way import RightOfWayNavigator
from planners.strategies.reactive import CC
from protocol import Idleness
from protocol.channel import Channel
from protocol.fleet.gossip import Gossip
from tests.support.fleet import Fleet
from tests.support.paths import ROOT
from tests.support.waiting import wait_for

START = "mission start --builtin ring"


def test_a_killed_daemon_returns_in_the_right_state_and_a_stopped_mission_stays_stopped(tmp_path):
    with Fleet(tmp_path, 2) as fleet:
        fleet.up()
        fleet.order(START)
        fleet.moves()
        fleet.kill("r1", "r2")
        fleet.up("r1")
        fleet.up("r2", overrides=["mission.resume_after_restart=true"])
        fleet.moves("r2")
        assert "restarted" in fleet.becomes("r1", "restarted")["reason"]
        assert fleet.stays_still("r1")
        fleet.order("mission resume r1")
        fleet.moves("r1")

        fleet.kill("r2")  # it misses the stop, and still holds the start when it returns
        assert fleet.ctl("mission stop", timeout=2)[0] == 1
        fleet.kill("r1")
        since = time.monotonic() + 0.2
        fleet.up("r1", overrides=["mission.resume_after_restart=true"])
        fleet.up("r2", overrides=["mission.resume_after_restart=true"])
        assert fleet.becomes("r1", "stopped") and fleet.becomes("r2", "stopped")
        time.sleep(2)
        assert not fleet.has_moved("r1", since) and not fleet.has_moved("r2", since)


@pytest.mark.slow
def test_a_lost_command_or_reply_is_named_and_a_late_robot_catches_up_from_a_teammate(tmp_path, capsys, monkeypatch):
    with Fleet(tmp_path, 2) as fleet:
        fleet.up("r2")  # before the robot that it dials
        assert "mission start" in fleet.status("r2")["reason"]
        status, robots = fleet.ctl(START, timeout=3)
        assert (status, robots["r1"]["acknowledged"], robots["r2"]["acknowledged"]) == (1, False, True)
        assert "no answer from r1;" in capsys.readouterr().err
        fleet.up("r1")  # the operator has gone: both the order and the site must come from r2
        fleet.moves()

        with monkeypatch.context() as patch:
            hear = Gossip._hear_status
            patch.setattr(Gossip, "_hear_status", lambda self, key, data: key.endswith("/r1") or hear(self, key, data))
            assert fleet.ctl("mission pause", timeout=2)[1]["r1"]["problem"] == "no answer"
        assert "r1 MAY STILL BE DRIVING" in capsys.readouterr().err
        assert fleet.stays_still()
        assert fleet.order("mission pause")["r1"]["state"] == "paused"
        for _ in range(2):
            fleet.order(START)
        fleet.moves()

        fleet.order("estop")
        assert {row["state"] for row in fleet.order("mission start").values()} == {"emergency-stop"}
        fleet.order("mission stop")
        assert {row["state"] for row in fleet.order("estop --release").values()} == {"stopped"}
        assert fleet.stays_still()


@pytest.mark.slow
def test_the_others_cover_for_a_withdrawn_robot_and_it_rejoins_with_current_idleness(tmp_path):
    async def ages_known_to(name):
        heard = {}
        async with connected(fleet.fleet) as operator:
            channel = Channel(operator.transport, "test", "onlooker", 0)
            channel.receive = lambda e, _: isinstance(e.message, Idleness) and heard.update({e.robot: e.message})
            await operator.until(lambda: name in heard, 20)
        return {visit.node: visit.age for visit in heard[name].visits}

    with Fleet(tmp_path, 2, site="two-floor-ring") as fleet:
        fleet.up()
        fleet.order("mission start --builtin two-floor-ring")
        status, robots = fleet.ctl("robot goto r1 attic")
        assert (status, robots["r1"]["problem"]) == (1, "the graph has no node 'attic'")
        fleet.order("robot goto r1 10.3 3.5 1.5")
        fleet.becomes("r1", "arrived")
        assert math.dist(fleet.world.poses[0, :3], (10.3, 3.5, 1.5)) < 0.55
        fleet.order("robot withdraw r1")
        since, nodes, seen = time.monotonic(), list(fleet.recorder.site.graph), set()

        def r2_has_been_everywhere():
            seen.update(node.name for node in nodes if math.dist(node.position, fleet.world.poses[1, :3]) < 0.55)
            return len(seen) == len(nodes)

        wait_for(r2_has_been_everywhere, 120)
        assert not fleet.has_moved("r1", since + 0.2)
        ages = asyncio.run(ages_known_to("r1"))
        assert len(ages) == len(nodes) and min(ages.values()) < 10
        fleet.order("robot return r1")
        fleet.moves()
        assert fleet.recorder.collisions == 0


@pytest.mark.slow
def test_a_site_is_sent_as_files_and_no_robot_patrols_on_another(tmp_path):
    pixels = np.full((900, 1400), 0, np.uint8)
    pixels[-72:, :90] = 254
    Image.fromarray(pixels[-400:, :600]).save(tmp_path / "plan.pgm")
    (tmp_path / "plan.yaml").write_text("image: plan.pgm\nresolution: 0.1\norigin: [0, 0, 0]\nfree_thresh: 0.1\n")
    write_graph(PatrolGraph([Node("a", (2, 1.2, 0)), Node("b", (7, 1.2, 0))], [("a", "b")]), tmp_path / "good.json")
    write_graph(PatrolGraph([Node("attic", (2, 1.2, 9))], []), tmp_path / "bad.json")
    with Fleet(tmp_path, 2) as fleet:
        for name, site in (("r1", "ring"), ("r2", "fork")):
            fleet.start(name, f"site.builtin={site}", "mission.autostart=true")
        wait_for(lambda: any("differs" in row["reason"] for row in fleet.ctl("status")[1].values()), 240)
        assert fleet.ctl("mission start")[0] == 2
        status, robots = fleet.ctl(f"mission start --map {tmp_path}/plan.yaml --graph {tmp_path}/bad.json")
        assert status == 1 and all("graph.json: node 'attic'" in row["problem"] for row in robots.values())
        assert fleet.stays_still()
        robots = fleet.order(f"mission start r1 --map {tmp_path}/plan.yaml --graph {tmp_path}/good.json")
        assert robots["r1"]["state"] == "patrolling"
        wait_for(lambda: fleet.status("r2")["site"] == fleet.status("r1")["site"])
        assert fleet.status("r1")["site"]["size"] > 240_000


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL])
def test_the_base_stops_when_the_daemon_freezes_or_dies_at_full_speed(tmp_path, number):
    with Fleet(tmp_path, 1) as fleet:
        fleet.up()
        fleet.order(START)
        wait_for(lambda: abs(fleet.world.velocities[0, 0]) > 0.75)
        fleet.running["r1"].send_signal(number)
        then, there = fleet.world.now, fleet.world.poses[0].copy()
        wait_for(lambda: fleet.world.now > then + 1.0)
        fleet.kill("r1")
        assert not fleet.world.velocities.any()
        assert math.dist(there[:2], fleet.world.poses[0, :2]) < 0.6


class _SlowNavigator(RightOfWayNavigator):
    def plan(self, situation):
        time.sleep(0.7)
        return super().plan(situation)


class Slow(CC):
    @classmethod
    def navigator(cls, robot, site, tuning, rng):
        return (
            _SlowNavigator(robot, site, tuning, rng) if robot == "r1" else super().navigator(robot, site, tuning, rng)
        )


def test_no_motion_follows_a_stop_that_overtakes_a_slow_plan(tmp_path):
    with Fleet(tmp_path, 1) as fleet:
        fleet.up(overrides=["patrol.strategy=tests.patrold.onboard.test_missions:Slow"], env={"PYTHONPATH": str(ROOT)})
        for stop in ("mission stop", "mission pause", "mission stop"):
            fleet.order(START)
            fleet.moves()
            fleet.order(stop)
            assert fleet.stays_still(seconds=1.8)


@pytest.mark.slow
def test_sigterm_under_traffic_stops_the_base_and_exits_each_time(tmp_path):
    with Fleet(tmp_path, 2, {"mission.resume_after_restart": True}) as fleet:
        fleet.up()
        fleet.order(START)
        for turn in range(3):
            fleet.moves("r1")
            if turn == 2:
                fleet.running["r2"].send_signal(signal.SIGSTOP)  # a frozen peer makes Zenoh slow to close
            fleet.running["r1"].terminate()
            assert fleet.running["r1"].wait(2) == 0
            time.sleep(0.1)
            assert not fleet.commands["r1"][-1].moves
            if turn < 2:
                fleet.up("r1")
        fleet.kill("r2")
        assert "Traceback" not in fleet.log("r1")
