"""The daemon as systemd sees it."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

from patrold.drivers.sim import SimDriver
from patrold.onboard.systemd import extended_start
from patrold.operator.fleet.enrolment import unit_text
from patrold.runtime.endpoints import free_endpoints
from tests.support.fleet import Fleet
from tests.support.paths import ROOT

PATROLD = Path(sysconfig.get_path("scripts"), "patrold")


class Hanging(SimDriver):
    def read(self):
        while Path(os.environ["HANG_WHILE"]).exists():
            time.sleep(0.05)
        return super().read()


def test_the_notify_protocol_the_journal_and_the_metrics(tmp_path):
    port = free_endpoints(1)[0].rpartition(":")[2]
    with Fleet(tmp_path, 1) as fleet, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0patrold-test-{os.getpid()}")
        (tmp_path / "credentials").mkdir()
        shutil.move(fleet.fleet.folder / "robots/r1/robot.key", tmp_path / "credentials")
        env = {"NOTIFY_SOCKET": f"@patrold-test-{os.getpid()}", "WATCHDOG_USEC": "1000000", "JOURNAL_STREAM": "1:1"}
        env |= {
            "CREDENTIALS_DIRECTORY": f"{tmp_path}/credentials",
            "HANG_WHILE": f"{tmp_path}/hang",
            "PYTHONPATH": str(ROOT),
        }
        fleet.start("r1", "driver.kind=tests.patrold.onboard.test_service:Hanging", f"metrics.port={port}", env=env)

        def hears(word, within):
            systemd.settimeout(within)
            try:
                return any(word in message.decode().split("\n") for message in iter(lambda: systemd.recv(4096), b""))
            except TimeoutError:
                return False

        assert hears("READY=1", 240)
        assert hears("WATCHDOG=1", 10)
        fleet.order("mission start --builtin ring")
        time.sleep(1.2)
        page = (
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics").read()
        )
        assert b'patrold_state{state="patrolling"} 1.0' in page

        (tmp_path / "hang").touch()
        time.sleep(0.5)
        while hears("WATCHDOG=1", 0.01):
            pass
        assert not hears("WATCHDOG=1", 1.5)
        (tmp_path / "hang").unlink()
        assert hears("WATCHDOG=1", 10)
        fleet.running["r1"].terminate()
        assert hears("STOPPING=1", 10)
    lines = [re.fullmatch(r"<([3467])>(.*)", line) for line in fleet.log("r1").splitlines()]
    assert {"ready", "state", "stopped"} <= {json.loads(line[2])["event"] for line in lines}


def test_a_start_that_computes_is_given_more_time_and_one_that_hangs_is_not(monkeypatch):
    def heard():
        messages = []
        with suppress(BlockingIOError):
            while True:
                messages.append(systemd.recv(4096).decode())
        return messages

    monkeypatch.setenv("NOTIFY_SOCKET", f"@patrold-start-{os.getpid()}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind(f"\0patrold-start-{os.getpid()}")
        with extended_start("compiling", period=0.05):
            assert heard()[0] == "STATUS=compiling"
            messages, deadline = [], time.monotonic() + 30
            while len(messages) < 3 and time.monotonic() < deadline:
                messages += heard()
            assert messages[:3] == ["EXTEND_TIMEOUT_USEC=300000000"] * 3
            time.sleep(1.0)
            assert len(heard()) <= 4, "of twenty periods, only those at the two ends saw any work"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_unit_verifies_and_is_hardened(tmp_path):
    (unit := tmp_path / "patrold.service").write_text(unit_text().replace("/opt/patrold/bin/patrold", str(PATROLD)))
    done = subprocess.run(["systemd-analyze", "verify", "--recursive-errors=no", unit], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    done = subprocess.run(["systemd-analyze", "security", "--offline=true", unit], capture_output=True, text=True)
    assert float(re.search(r"exposure level for patrold.service: ([\d.]+)", done.stdout)[1]) <= 2.5


def test_check_reads_all_that_a_configuration_names(tmp_path):
    def check(*overrides):
        command = [PATROLD, "--check", "--config", folder / "patrold.toml", *(f"--set={text}" for text in overrides)]
        return subprocess.run(command, capture_output=True, text=True)

    folder = Fleet(tmp_path, 1).fleet.folder / "robots/r1"
    assert "good. Robot r1 of fleet test, secured" in check().stdout
    assert "driver.insecure = true" in check("driver.connect=['tcp/192.0.2.1:7447']").stderr
    (folder / "robot.pem").write_text("cut short")
    done = check()
    assert (done.returncode, done.stderr) == (2, f"patrold: {folder}/robot.pem: not a PEM certificate; copy it again\n")
    assert not (folder / "state").exists()


def test_an_emergency_stop_waits_for_no_compiler():
    code = "import sys, patrold.cli.orders; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
