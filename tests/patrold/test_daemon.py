"""The daemon as a program."""

import subprocess
import sys

import pytest

from patrold.onboard.config import DaemonConfig
from patrold.runtime.toml import load, read_toml
from tests.support.paths import FIXTURES, ROOT, SCRIPTS


def test_a_daemon_loads_nothing_of_the_simulator_the_operators_side_or_the_reports():
    modules = "patrold.daemon, patrold.onboard.service, patrold.onboard.prometheus, patrold.drivers.ros2"
    code = f"import sys, {modules}; print(*{{m.split('.')[1] for m in sys.modules if m.startswith('patrold.')}})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert set(loaded) == {"daemon", "onboard", "equipment", "drivers", "actions", "site", "runtime"}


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
