"""Real daemons, real Zenoh, real signals."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from patrold.onboard.config import DaemonConfig
from patrold.runtime.toml import load, read_toml
from patrold.site.builtin.layouts import LAYOUTS
from tests.support.fleet import SCRIPTS
from tests.support.sites import FIXTURES, ROOT


def running_with(text):
    """The processes whose command line holds `text`."""
    found = []
    for entry in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if str(text).encode() in entry.read_bytes():
                found.append(entry.parent.name)
        except OSError:
            continue
    return found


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


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name = ", "not valid TOML"),
        ('name = "a b"\nsite.builtin = "ring"', "name"),
        ('name = "a"\nsite.map = "m"', "site.graph"),
    ],
)
def test_the_daemon_names_what_is_wrong_with_its_configuration(tmp_path, text, complaint):
    (file := tmp_path / "robot.toml").write_text(text)
    done = subprocess.run([SCRIPTS / "patrold", "--config", file], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert done.stderr.startswith(f"patrold: {file}: ")
    assert complaint in done.stderr


@pytest.mark.parametrize("file", [ROOT / "configs/robot.toml", FIXTURES / "robot-1.toml"])
def test_configuration_files_load(file):
    assert load(DaemonConfig, read_toml(file), [], file).name == "r1"


def test_help_loads_nothing_heavy():
    code = "import sys, patrold.cli; patrold.cli.build_parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
