"""Three real daemons patrol for two minutes with no core. `scripts/soak late-core` runs it."""

import csv
import json
import time
from datetime import datetime

import numpy as np
import pytest

from tests.support.console import patrolctl
from tests.support.fleet import Fleet, in_a_thread
from tests.support.waiting import wait_for


@pytest.mark.parametrize("restarts", [False, True])
def test_a_late_core_has_every_visit_and_the_stop_within_half_a_minute(tmp_path, capsys, restarts):
    def ask(*words):
        capsys.readouterr()
        return in_a_thread([*words, "--json", f"--fleet={fleet.fleet.folder}"]) == 0 and json.loads(
            capsys.readouterr().out
        )

    def watch(seconds):
        for _ in range(10 * seconds):
            time.sleep(0.1)
            times.append(time.time())
            tracks.append(fleet.world.poses[:, :3].copy())

    def is_whole():
        summary, log = ask("report", *span, f"--out={tmp_path}"), ask("log")
        stops = [order["acknowledged"] for order in log["orders"] if order["verb"] == "estop"] if log else []
        return summary and not summary["incomplete"] and stops == [fleet.names]

    times, tracks = [], []
    with Fleet(tmp_path, 3, {"mission.resume_after_restart": True}) as fleet:
        fleet.up()
        fleet.order("mission start --builtin ring")
        watch(50)
        if restarts:
            fleet.kill("r2")
            fleet.start("r2")
        watch(70)
        fleet.order("estop")
        span = [
            f"--{flag}={datetime.fromtimestamp(at).astimezone().isoformat()}"
            for flag, at in (("from", times[0]), ("to", time.time()))
        ]
        began = time.monotonic()
        with patrolctl("core", "--fleet", fleet.fleet.folder):
            wait_for(lambda: (fleet.fleet.folder / "core.db").exists() and is_whole(), 60)
        took = time.monotonic() - began
    with (tmp_path / "visits.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    arrivals = 0
    for node in fleet.environment.site.graph:
        for robot, distance in zip(
            fleet.names, np.linalg.norm(np.subtract(tracks, node.position), axis=2).T, strict=True
        ):
            told = [
                datetime.fromisoformat(row["time"]).timestamp()
                for row in rows
                if (row["node"], row["robot"]) == (node.name, robot)
            ]
            for at in np.array(times[1:])[np.diff((distance < 0.48).astype(int)) == 1]:
                arrivals += 1
                assert at < times[20] or abs(np.subtract(told, at)).min(initial=9) < 4, (node.name, robot)
    with capsys.disabled():
        print(f"\n{len(rows)} visits, all {arrivals} true arrivals and the stop, {took:.1f} s after the core started")
    assert arrivals > 30 and took < 30
