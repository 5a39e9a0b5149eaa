"""Two real daemons patrol, dock by action and recharge, through the gateway, on rclpy nodes over Fast DDS.

One simulated base is like a TurtleBot 4, and the other docks through Nav2. Neither has a command timeout. On the way,
each daemon is frozen while it drives, and each robot's first docking gets an emergency stop.

Both are set up as docs/turtlebot4.md says, by `driver discover` and `driver check --move`.

Usage: .venv/bin/python scripts/ros2_trial.py --distro jazzy [--duration 600] [--out runs/ros2]
It runs in real time, in a network namespace, so it needs root. It exits 1 if a check fails.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path
from typing import Any

from benchmarks import wait_for
from patrold.onboard.warm_up import warm_up
from patrold.runtime.exits import exit_status, run_program
from ros2_trials import figures, stops
from ros2_trials.layout import ROBOTS, write_site
from ros2_trials.testbed import SCRIPTS, Testbed, testbed

_FREEZES, _FREEZE_PERIOD, _CRUISING_SPEED = 3, 20.0, 0.25


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--distro", choices=["jazzy", "kilted"], required=True)
    parser.add_argument("--duration", type=float, default=600, help="of the patrol, s; the checks need about 240")
    parser.add_argument("--out", type=Path, default=Path("runs/ros2"), help="for the logs, the truth and the figures")
    args = parser.parse_args()
    if subprocess.run([SCRIPTS / "setup_ros", args.distro], check=False).returncode:
        return 1
    args.out.mkdir(parents=True, exist_ok=True)
    warm_up("planned")
    with testbed(args.distro, args.out.resolve()) as bed:
        plan, graph = write_site(bed.logs)
        _commission(bed, plan)
        bed.patrolctl("mission", "start", f"--map={plan}", f"--graph={graph}")
        result = {"distro": args.distro, "duration": args.duration} | _patrol(bed, args.duration)
    text = json.dumps(result | {"failures": bed.failures}, indent=1)
    (args.out / "summary.json").write_text(text + "\n")
    print(text)
    return 1 if bed.failures else 0


def _commission(bed: Testbed, plan: Path) -> None:
    bed.start_robots()
    bed.enrol()
    for name in ROBOTS:
        config = f"--config={bed.config(name)}"
        bed.commission(name, "discover", config, f"--connect={bed.endpoint(name)}", f"--namespace={name}")
        bed.commission(name, "check", config, f"--map={plan}", "--move")
    bed.start_daemons()
    stops.stay_quiet(bed)


def _patrol(bed: Testbed, duration: float) -> dict[str, Any]:
    wait_for(lambda: any(truth[-1].is_moving for truth in bed.truth.values()), 300, "no robot starts to patrol")
    start = frozen_at = time.monotonic()
    freezes: dict[str, list[dict[str, float]]] = {name: [] for name in ROBOTS}
    estops: dict[str, dict[str, float]] = {}
    while time.monotonic() < start + duration and not bed.have_ended():
        for name in ROBOTS:
            now = bed.truth[name][-1]
            is_cruising = not now.manoeuvre and now.speed > _CRUISING_SPEED
            if now.manoeuvre == "dock" and now.speed > 0 and name not in estops:
                estops[name] = stops.stop_docking(bed, name)
            elif is_cruising and len(freezes[name]) < _FREEZES and now.at > frozen_at + _FREEZE_PERIOD:
                freezes[name].append(stops.freeze(bed, name))
                frozen_at = time.monotonic()
        time.sleep(0.05)
    if ended := bed.have_ended():
        bed.failures.append(f"{', '.join(ended)} ended early")
        return {}
    for name in ROBOTS:
        bed.expect(freezes[name], f"{name} never drives fast enough to be frozen")
        bed.expect(name in estops, f"{name} never starts to dock")
    quiet = stops.pause(bed)
    bed.patrolctl("status")
    return figures.judge(bed, start) | {"freezes": freezes, "estops_while_docking": estops, "quiet_after_pause": quiet}


if __name__ == "__main__":
    run_program(lambda: exit_status("ros2_trial", main))
