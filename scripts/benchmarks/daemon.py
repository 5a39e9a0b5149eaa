"""What a real daemon and the command line take."""

import asyncio
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import Row, scenario_on, timed
from benchmarks.lag import NAP, lag_of_a_nap
from patrold.sim.realtime.loopback_fleet import LoopbackFleet
from patrold.sim.soak.resource_growth import proc_folders, usage_of

_WATCHED = 60.0


def footprint() -> list[Row]:
    """One daemon of a secured fleet patrols the crossroad. It is started twice, and the second time counts."""
    scenario = scenario_on("crossroad", robots=1)
    settings = {"driver.kind": "benchmarks.lag:Watched"}
    scripts = str(Path(__file__).parent.parent)
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        LoopbackFleet(Path(folder), scenario, settings) as fleet,
    ):
        systemd.bind(f"{folder}/notify")
        systemd.settimeout(600)
        env = {"NOTIFY_SOCKET": f"{folder}/notify", "PYTHONPATH": scripts, "LAG_FILE": f"{folder}/lag.json"}

        def start() -> None:
            fleet.start(
                "r1",
                f"site.map={scenario.site.map}",
                f"site.graph={scenario.site.graph}",
                "mission.autostart=true",
                "mission.resume_after_restart=true",
                env=env,
            )
            while b"READY=1" not in systemd.recv(4096):
                pass

        start()
        fleet.running["r1"].terminate()
        fleet.running["r1"].wait()
        ready, daemon = timed(start)[0], fleet.running["r1"]
        time.sleep(5)
        before, idle = _processor_time(daemon.pid), asyncio.run(_idle_lag())
        load, usage = (_processor_time(daemon.pid) - before) / _WATCHED, usage_of(daemon.pid)
        if usage is None or not any(command.moves for command in list(fleet.commands["r1"])[-100:]):
            raise RuntimeError(f"the robot does not patrol: {Path(folder, 'r1.log').read_text()[-2000:]}")
        daemon.terminate()
        daemon.wait()
        lag, memory = 1e3 * np.percentile(json.loads(Path(env["LAG_FILE"]).read_text()), 99), usage.memory / 2**10
    return [
        Row("One daemon: processor", f"{load:.1%} of a core", "", "5 %", load < 0.05),
        Row("One daemon: resident memory", f"{memory:.0f} MB", "", "250 MB", memory < 250),
        Row("One daemon: loop lag at p99", f"{lag:.1f} ms", f"An idle loop: {1e3 * idle:.1f} ms", "10 ms", lag < 10),
        Row("One daemon: ready, with a warm cache", f"{ready:.1f} s", "", "3 s", ready < 3),
    ]


async def _idle_lag() -> float:
    return float(np.percentile([await lag_of_a_nap() for _ in range(round(_WATCHED / NAP))], 99))


def _processor_time(pid: int) -> float:
    """Of the daemon and its network process, in user mode and in the kernel."""
    fields = [(folder / "stat").read_text().rpartition(")")[2].split() for folder in proc_folders(pid)]
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def command_line() -> list[Row]:
    """`status` is timed up to where it would begin to listen: with all imported, it finds no fleet."""

    def seconds(*words: str | Path) -> float:
        return statistics.median(timed(lambda: subprocess.run(words, capture_output=True))[0] for _ in range(9))

    program, peer = (
        Path(sys.executable).with_name("patrolctl"),
        f"Python alone: {seconds(sys.executable, '-c', ''):.2f} s",
    )
    times = {"--help": seconds(program, "--help"), "status": seconds(program, "status", "--fleet", os.devnull)}
    return [Row(f"Start of `patrolctl {word}`", f"{t:.2f} s", peer, "0.5 s", t < 0.5) for word, t in times.items()]
