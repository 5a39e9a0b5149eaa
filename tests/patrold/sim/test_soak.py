"""The soak: that it passes, that it can fail, and the faults of a network."""

import asyncio
import json
import os
import random
import shlex
import signal
import subprocess
import threading
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from patrold.cli import main
from patrold.onboard import robot
from patrold.onboard.robot import Robot
from patrold.operator.fleet.connection import connected
from patrold.sim.scenario.settings import Event
from patrold.sim.soak.resource_growth import Usage, growth, is_calm, usage_of
from patrold.sim.soak.verdicts import Job, soak
from planners.agent import Agent
from planners.idleness import SharedIdleness
from planners.team_model import TeamModel
from protocol.fleet.file_transfer import Transfer
from protocol.keys import key
from tests.support.fleet import Fleet
from tests.support.missions import BRISK, figures_of, mission, switch_avoidance_off
from tests.support.paths import ROOT, SCRIPTS
from tests.support.processes import running_with
from tests.support.waiting import wait_for


@pytest.mark.parametrize(("seed", "realism"), [(2, "ideal"), (140, "ideal"), (11, "field")])
@pytest.mark.slow
def test_a_seed_passes(seed, realism, tmp_path):
    """`scripts/soak` runs many more."""
    assert soak(Job(tmp_path, overrides=(("sim.realism", realism),)), seed).violations == []


def scenario_with(folder, *events, robots=2):
    tables = "".join(f"[[sim.events]]\n{event.replace('; ', chr(10))}\n" for event in events)
    head = f'site.builtin = "ring"\nrobot.max_speed = 1.0\nrobot.max_turn_rate = 2.0\n[sim]\nrobots = {robots}\n'
    (folder / "faults.toml").write_text(f"{head}duration = 100\n{tables}")
    return ["soak", "--scenario", str(folder / "faults.toml"), "--as-written", "--recovery=50", "--seed=1"]


def no_expiry(monkeypatch):
    monkeypatch.setattr(TeamModel, "expire", lambda *_: [])


def the_papers_plain_minimum(monkeypatch):
    """A robot that has just started holds zeros, and shares them."""
    start = SharedIdleness.__init__

    def with_zeros(self, graph, now):
        start(self, graph, now)
        self.merge([(node, "r", int(1e6 * now), 0, 0.0) for node in graph.nodes if now > 1], now)

    monkeypatch.setattr(SharedIdleness, "__init__", with_zeros)


def no_hold(monkeypatch):
    monkeypatch.setattr(Robot, "hold", lambda *_, **_options: None)


def visits_from_afar(monkeypatch):
    step = Agent.step
    monkeypatch.setattr(Agent, "step", lambda self, now, at, *rest: step(self, now, (at[0] + 0.3, *at[1:]), *rest))


def a_leak(monkeypatch):
    update = TeamModel.update

    def leaky(self, *news):
        vars(self).setdefault("all", []).extend([0] * 20)
        update(self, *news)

    monkeypatch.setattr(TeamModel, "update", leaky)


@pytest.mark.parametrize(
    ("break_it", "events", "rule"),
    [
        (
            switch_avoidance_off,
            ["at = 0; until = 50; network.loss = 1.0", 'at = 1; until = 50; kill = "r2"'],
            "collision",
        ),
        (no_expiry, ['at = 10; until = 40; kill = "r2"'], "claim never expires"),
        (the_papers_plain_minimum, ['at = 10; until = 40; kill = "r2"'], "false visit"),
        (no_hold, ['at = 10; order = "estop"'], "motion after a stop"),
        (visits_from_afar, [], "false visit"),
        (a_leak, ['at = 80; carry = "r1"'], "unbounded state"),
    ],
)
@pytest.mark.slow
def test_the_soak_catches_what_is_broken_and_says_how_to_replay_it(
    tmp_path, monkeypatch, capsys, break_it, events, rule
):
    command, out = scenario_with(tmp_path, *events), ["--out", str(tmp_path)]
    assert main([*command, *out]) == 0
    break_it(monkeypatch)
    assert main([*command, *out]) == 1
    (run,) = json.loads((tmp_path / "soak.json").read_text())["runs"]
    assert rule in {violation["rule"] for violation in run["violations"]}
    assert run["replay"] in capsys.readouterr().err and Path(run["report"]).exists()
    assert ElementTree.parse(tmp_path / "junit.xml").find("testcase/failure") is not None
    if break_it is no_expiry:
        assert main([*shlex.split(run["replay"])[1:], *out]) == 1
        assert json.loads((tmp_path / "soak.json").read_text())["runs"][0]["violations"] == run["violations"]


@pytest.mark.slow
def test_a_visit_that_is_relayed_late_along_a_chain_of_robots_is_no_false_visit(tmp_path):
    events = "at = 5; until = 45; network.delay = 8.0", "at = 5; until = 45; network.loss = 0.8"
    assert main([*scenario_with(tmp_path, *events, robots=4), f"--out={tmp_path}"]) == 0


def test_a_patrol_that_does_not_recover_fails(tmp_path):
    assert (
        main(
            [*scenario_with(tmp_path, 'at = 5; until = 98; kill = "r1"', robots=1), "--recovery=5", f"--out={tmp_path}"]
        )
        == 1
    )
    assert "no recovery" in (tmp_path / "junit.xml").read_text()


def test_a_node_that_was_never_visited_is_no_recovery(tmp_path):
    assert main([*scenario_with(tmp_path, robots=1), "--duration=5", "--recovery=5", f"--out={tmp_path}"]) == 1


def undocking_while_held(monkeypatch):
    monkeypatch.setattr(Robot, "hold_order", property(lambda self: robot._UNDOCKING if self._held else None))


def no_zones(monkeypatch):
    monkeypatch.setattr(Robot, "switch_site", lambda self, site: None)


@pytest.mark.parametrize(
    ("break_it", "event", "rule"),
    [
        (undocking_while_held, 'at = 10; order = "estop"', "motion after a stop"),
        (
            no_zones,
            'at = 5; edit = { zone = "z", set = { polygon = [[3, 0], [3.4, 0], [3.4, 2], [3, 2]] } }',
            "zone entered",
        ),
    ],
)
def test_the_soak_sees_docking_and_zones_that_an_edit_adds(tmp_path, monkeypatch, break_it, event, rule):
    command = [*scenario_with(tmp_path, event, robots=1), "--recovery=80", f"--out={tmp_path}"]
    assert main(command) == 0
    break_it(monkeypatch)
    assert main(command) == 1
    assert rule in (tmp_path / "junit.xml").read_text()


def test_growth_is_told_from_warming_up():
    assert growth([Usage(min(100, 10 * k), 5, 5) for k in range(1, 41)])["memory"] == 0
    assert growth([Usage(100, 5, 20 + k // 8) for k in range(40)])["files"] > 0.05


def test_clocks_that_are_weeks_apart_and_one_that_steps_change_nothing():
    apart = [{"at": 0, "clock": "r1", "step": 2e6}, {"at": 0, "clock": "r2", "rate": 1.0001}]
    plain, skewed = (
        figures_of(mission("ring", BRISK, duration=140, events=e))
        for e in ([], [*apart, {"at": 60, "clock": "r3", "step": 1e5}])
    )
    assert skewed["average_idleness"] < 1.2 * plain["average_idleness"] and skewed["collisions"] == 0


def test_a_link_that_comes_up_late_is_cut_and_returns_needs_no_restart():
    cuts = [{"at": 0, "until": 60, "network": {"loss": 1}}, {"at": 110, "until": 170, "network": {"loss": 1}}]
    run, teams = mission("ring", BRISK, robots=2, duration=220, events=cuts), {}
    figures = figures_of(
        run, lambda now: teams.update({round(now): [len(robot.team) for robot in run.robots.values()]})
    )
    assert [teams[now] for now in (55, 65, 125, 175)] == [[0, 0], [1, 1], [0, 0], [1, 1]], "claims expire by age"
    assert figures["collisions"] == 0 and figures["worst_idleness"] < 90


@pytest.mark.slow
def test_a_flood_a_slow_fetcher_and_a_wall_clock_that_steps_leave_the_control_loop_alone(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import time\nreal, began = time.time, time.monotonic()\n"
        "time.time = lambda: real() - 3e6 + 5e6 * (time.monotonic() - began > 12)\n"
    )

    async def flood(seconds):
        rng, topics = random.Random(0), ["team/x/path", "status/x", "orders", "site/r1/want", "site/r1/chunk"]
        rubbish = [b"", b"{", b"[" * 30_000, rng.randbytes(100), rng.randbytes(120_000), b'{"version":1}']
        async with connected(fleet.fleet) as operator:
            await operator.sync_orders(["r1"], 20)
            ref, slow = operator.robots["r1"].site, Transfer(operator.transport, "test", "slow")
            until = time.monotonic() + seconds
            while time.monotonic() < until:
                for _ in range(40):
                    operator.transport.publish(key("test", *rng.choice(topics).split("/")), rng.choice(rubbish))
                fetching = asyncio.ensure_future(anext(slow.fetch(ref, lambda: ["r1"])))
                await asyncio.sleep(0.02)
                fetching.cancel()

    with Fleet(tmp_path, 1) as fleet:
        fleet.up(env={"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])})
        fleet.order("mission start --builtin ring")
        asyncio.run(flood(3))
        began, before, logged = time.monotonic(), usage_of(fleet.running["r1"].pid), len(fleet.log("r1"))
        flooding = threading.Thread(target=lambda: asyncio.run(flood(8)))
        flooding.start()
        time.sleep(6)
        assert fleet.has_moved("r1", began + 3)
        assert fleet.order("estop") and fleet.stays_still(seconds=1)
        flooding.join()
        gaps = np.diff([command.at for command in list(fleet.commands["r1"]) if command.at > began])
        assert np.percentile(gaps, 95) < 0.3, "a command lasts that long"
        assert usage_of(fleet.running["r1"].pid).memory < before.memory + 60_000
        assert len(fleet.log("r1")) < logged + 1000


@pytest.mark.slow
def test_a_real_daemon_is_soaked_among_simulated_peers(tmp_path):
    events = (
        'at = 2; until = 4; kill = "r1"',
        'at = 3; until = 5; kill = "r2"',
        'at = 6; order = "estop"',
        'at = 9; until = 12; freeze = "r1"',
    )
    command = [
        *scenario_with(tmp_path, *events, robots=3),
        "--real=1",
        "--duration=13",
        "--recovery=45",
        f"--out={tmp_path}",
    ]
    done = subprocess.run([SCRIPTS / "patrolctl", *command], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "seed-1/r1.log").read_text().count('"ready"') == 2


@pytest.mark.slow
def test_a_daemon_that_something_else_kills_fails_the_soak(tmp_path):
    command = [*scenario_with(tmp_path, robots=1), "--real", "--duration=12", "--recovery=12", f"--out={tmp_path}"]
    env, log = os.environ | {"TMPDIR": str(tmp_path)}, tmp_path / "seed-1/r1.log"
    with subprocess.Popen([SCRIPTS / "patrolctl", *command], env=env) as run:
        wait_for(lambda: log.exists() and '"patrolling"' in log.read_text(), 240)
        time.sleep(3)  # until the soak has heard of that, and has begun
        for pid in running_with(f"{tmp_path}/tmp"):
            os.kill(int(pid), signal.SIGKILL)
    assert "r1 ended with status -9" in (tmp_path / "junit.xml").read_text() and run.returncode == 1


@pytest.mark.skipif(os.geteuid() != 0, reason="network namespaces need root")
@pytest.mark.slow
def test_namespaces_part_real_daemons_and_are_gone_after_an_interruption(tmp_path):
    command = [
        *scenario_with(tmp_path, 'at = 2; until = 90; isolate = ["r2"]'),
        "--real",
        "--netns=chain",
        f"--out={tmp_path}",
    ]
    env, log = os.environ | {"TMPDIR": str(tmp_path)}, tmp_path / "seed-1/r1.log"
    with subprocess.Popen([SCRIPTS / "patrolctl", *command], env=env) as run:
        try:
            wait_for(lambda: log.exists() and "teammate fell silent" in log.read_text(), 240)
            daemons = running_with(f"{tmp_path}/tmp")
            theirs = {Path(f"/proc/{pid}/ns/net").readlink() for pid in daemons}
            assert len(theirs - {Path("/proc/self/ns/net").readlink()}) == 2
        finally:
            run.send_signal(signal.SIGINT)
    assert run.returncode == 130 and not running_with(tmp_path) and not list(tmp_path.glob("tmp*"))
    left = {link.readlink() for link in Path("/proc").glob("[0-9]*/ns/net") if link.exists()}
    assert not theirs & left


@pytest.mark.parametrize("sockets", [25, 39])
@pytest.mark.parametrize("begins", range(0, 1000, 100))
def test_an_outage_is_no_growth_and_hides_none(begins, sockets):
    events = [Event(at=begins, until=begins + 180, isolate=("r1",)), Event(at=0, kill="r2")]

    def grown(leak):
        def usage(now):
            leaked = leak * (now // 300)
            is_out = begins <= now < begins + 185
            return Usage(1000, 24, sockets) if is_out else Usage(1000, 15 + leaked, 32 + leaked + 3 * (now == 1190))

        return growth([usage(now) for now in range(0, 1200, 10) if is_calm(events, now)])

    assert set(grown(0).values()) == {0}
    assert min(grown(2)["threads"], grown(2)["files"]) > 0.05
