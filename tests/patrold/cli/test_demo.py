"""Real daemons, real Zenoh, real signals."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from patrold.actions import Action
from patrold.operator.fleet.folder import Fleet
from patrold.site.builtin.layouts import LAYOUTS
from planners import PatrolGraph, write_graph
from tests.support.paths import ROOT, SCRIPTS
from tests.support.processes import running_with
from tests.support.waiting import wait_for


@pytest.mark.slow
def test_the_demos_daemons_visit_every_node(tmp_path):
    command = [SCRIPTS / "patrolctl", "demo", "--headless", "--duration=150", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as demo:
        assert any("11 of 11 nodes visited" in line for line in demo.stderr)
        demo.send_signal(signal.SIGINT)
        assert demo.wait() == 0
    truth = np.loadtxt(tmp_path / "trace.csv", delimiter=",", skiprows=1, usecols=(2, 3, 4))
    for position in LAYOUTS["multi-floor-ramp"]().nodes.values():
        assert np.linalg.norm(truth - position, axis=1).min() <= 0.501
    assert json.loads((tmp_path / "summary.json").read_text())["collisions"] == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_the_demo(tmp_path, number):
    command = [SCRIPTS / "patrolctl", "demo", "--headless", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as demo:
        assert any("nodes visited" in line for line in demo.stderr)
        assert len(running_with(tmp_path)) == 5
        demo.send_signal(number)
        assert "Traceback" not in demo.stderr.read()
    deadline = time.monotonic() + (20 if number == signal.SIGKILL else 0)
    while running_with(tmp_path) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not running_with(tmp_path)
    assert (tmp_path / "report.html").exists()


_COUNTING_SESSIONS = """
import sys, zenoh, patrold.cli
import protocol.transports.mesh
from patrold.sim.realtime.processes import Processes

sessions, open_session, stop = [], zenoh.open, Processes.__exit__

def keep(config):
    sessions.append(session := open_session(config))
    return session

def count_and_stop(self, *_):
    print(len(sessions), sum(not session.is_closed() for session in sessions), flush=True)
    stop(self)

protocol.transports.mesh.CLOSE_DEADLINE = 20  # the tests overload the machine
zenoh.open, Processes.__exit__ = keep, count_and_stop
patrold.cli.run()
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_the_demo_closes_its_sessions_before_it_stops_the_daemons(tmp_path, number):
    """Zenoh can panic if a link ends while its session closes."""
    command = [sys.executable, "-c", _COUNTING_SESSIONS, "demo", "--port=0", "--scenario=ring", "--set=sim.robots=1"]
    with subprocess.Popen(
        [*command, "--out", tmp_path], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as demo:
        assert "The console is at" in demo.stdout.readline()
        wait_for((tmp_path / ".core").exists, 60)  # the console's own core has sessions too
        time.sleep(1)
        demo.send_signal(number)
        opened, left_open = map(int, demo.communicate()[0].split()[:2])
    assert opened > 0 and left_open == 0 and demo.returncode == 0


def test_a_demo_that_is_stopped_while_it_starts_says_so_and_has_not_failed(tmp_path):
    command = [SCRIPTS / "patrolctl", "demo", "--headless", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as demo:
        assert any("Starting a world" in line for line in demo.stderr)
        demo.send_signal(signal.SIGTERM)
        assert "stopped before" in demo.stderr.read()
    assert demo.returncode == 0 and not running_with(tmp_path)


class Greeting(Action):
    def perform(self, request):
        return f"hello from {request.node}"


def test_the_demo_runs_a_users_action_and_keeps_the_settings_of_its_core(tmp_path):
    nodes = [replace(node, action="greet") for node in LAYOUTS["ring"]().graph()]
    write_graph(PatrolGraph(nodes, LAYOUTS["ring"]().graph().edges), tmp_path / "graph.json")
    (tmp_path / "fleet.toml").write_text('name = "demo"\n[core]\ntime_zone = "Europe/Rome"\n')
    command = [SCRIPTS / "patrolctl", "demo", "--headless", "--scenario=ring", "--out", tmp_path, "--set=sim.robots=1"]
    command += [f"--set=site.graph={tmp_path / 'graph.json'}", f"--action=greet={__name__}:Greeting"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": str(ROOT)}) as demo:
        try:
            wait_for(lambda: any("hello from" in log.read_text() for log in tmp_path.glob("r1.log")), 120)
        finally:
            demo.terminate()
    assert Fleet.open(tmp_path).roster.core.time_zone == "Europe/Rome"


def test_help_loads_nothing_heavy():
    code = "import sys, patrold.cli; patrold.cli.build_parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
