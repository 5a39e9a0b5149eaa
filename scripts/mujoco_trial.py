"""Unmodified daemons patrol a site with ramps in MuJoCo, through the ROS 2 driver, in a secured fleet on loopback.

Usage: .venv/bin/python scripts/mujoco_trial.py [--duration 600] [--robots 2] [--out runs/mujoco]
It runs in real time, and needs `scripts/setup mujoco`.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from patrold.cli import main as patrolctl
from patrold.onboard.warm_up import warm_up
from patrold.runtime.endpoints import free_endpoints
from patrold.sim.physics.model import SENSOR_HEIGHT, WHEEL_RADIUS
from patrold.sim.realtime.processes import Processes
from patrold.sim.scenario.settings import robot_names


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=600)
    parser.add_argument("--robots", type=int, default=2)
    parser.add_argument("--scenario", default="two-floor-ring")
    parser.add_argument("--speed", type=float, default=0.5)
    parser.add_argument("--perception", action="store_true", help="no pose is given: wheels, IMU and LiDAR alone")
    parser.add_argument("--out", type=Path, default=Path("runs/mujoco"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warm_up("planned")
    router, *endpoints = free_endpoints(1 + args.robots)
    with tempfile.TemporaryDirectory() as folder, Processes(args.out) as processes:
        fleet = ["--fleet", f"{folder}/fleet"]
        patrolctl(["fleet", "init", "--name=mujoco", *fleet])
        for name, endpoint in zip(robot_names(args.robots), endpoints, strict=True):
            driver = {"connect": [router], "namespace": name, "pose_topic": "pose", "cloud_topic": "points"}
            driver |= {"pose_topic": "", "imu_topic": "imu"} if args.perception else {}
            settings = {f"driver.{key}": value for key, value in driver.items()} | {
                "driver.base_height": WHEEL_RADIUS,
                "driver.blind_radius": 0.45,  # the sensor sees the wheels
                "driver.sensor_position": [0, 0, SENSOR_HEIGHT],
                "robot.max_speed": args.speed,
                "robot.map_tolerance": 0.15,
                "perception.enabled": args.perception,
                "mission.state_dir": "state",
            }
            flags = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
            patrolctl(["fleet", "add-robot", name, "--address", endpoint.removeprefix("tcp/"), *flags, *fleet])
            processes.spawn(name, "patrold.daemon", "--config", f"{folder}/fleet/robots/{name}/patrold.toml")
        if patrolctl(["status", "--timeout=120", *fleet]) or patrolctl(
            ["mission", "start", "--builtin", args.scenario, *fleet]
        ):
            return 1
        world = [f"--scenario={args.scenario}", f"--port={router.rpartition(':')[2]}", f"--out={args.out}"]
        processes.spawn(
            "mujoco",
            "patrold.sim.physics",
            *world,
            f"--set=sim.robots={args.robots}",
            f"--set=sim.duration={args.duration}",
        )
        failed = processes.running["mujoco"].wait()
    print((args.out / "mujoco.log").read_text(), end="")
    return failed or bool(json.loads((args.out / "summary.json").read_text())["unvisited"])


if __name__ == "__main__":
    sys.exit(main())
