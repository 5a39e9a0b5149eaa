"""Real daemons, real Zenoh, real signals."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from patrold.site.builtin.layouts import LAYOUTS
from tests.support.paths import SCRIPTS
from tests.support.processes import running_with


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


def test_a_demo_that_is_stopped_while_it_starts_says_so_and_has_not_failed(tmp_path):
    command = [SCRIPTS / "patrolctl", "demo", "--headless", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as demo:
        assert any("Starting a world" in line for line in demo.stderr)
        demo.send_signal(signal.SIGTERM)
        assert "stopped before" in demo.stderr.read()
    assert demo.returncode == 0 and not running_with(tmp_path)


def test_help_loads_nothing_heavy():
    code = "import sys, patrold.cli; patrold.cli.build_parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
