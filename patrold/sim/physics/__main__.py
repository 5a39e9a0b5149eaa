"""Run robots in MuJoCo in real time, behind a Zenoh router on loopback, and write the results of a run."""

import argparse
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

import mujoco
import numpy as np
import zenoh

from mapping.files import InputError, atomic_text_file
from patrold.analysis.summary_text import describe
from patrold.drivers.ros2.links.zenoh_node import RosNode
from patrold.runtime.exits import FAILED, OK, exit_status
from patrold.runtime.folders import make_folder
from patrold.runtime.logs import log_as_tool
from patrold.runtime.toml import parse_override
from patrold.sim.physics.base import Base
from patrold.sim.physics.model import world_xml
from patrold.sim.results.writing import write_results
from patrold.sim.scenario.lookup import find_scenario
from patrold.sim.scenario.settings import Scenario, robot_names
from patrold.sim.world.recorder import Recorder
from patrold.sim.world.start_poses import draw_starts
from patrold.site.builtin import CHOICES, find_layout
from patrold.site.loading import load_site
from protocol.transports.zenoh import close_in_time, zenoh_config

_PERIOD = 0.02
"""The period of the bases' controllers and odometry, s. Poses and point clouds are published every fifth period."""
_FLOOR_GROUP = 1


def _simulate(model: Any, data: Any, bases: list[Base], recorder: Recorder, duration: float) -> int:
    """Run the simulation in real time. Return the number of periods in which a robot touched anything but the floor."""
    stopping, contacts, started = threading.Event(), 0, time.monotonic()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    for tick in range(round(duration / _PERIOD) + 1):
        for base in bases:
            base.control(_PERIOD)
        mujoco.mj_step(model, data, round(_PERIOD / model.opt.timestep))
        contacts += bool((model.geom_group[data.contact.geom] != _FLOOR_GROUP).all(axis=1).any())
        for base in bases:
            base.publish_odometry()
            if tick % 5 == 0:
                base.publish_pose_and_cloud()
        if tick % 5 == 0:
            recorder.record(np.array([base.truth for base in bases]))
        # After falling more than 0.1 s behind, shift the schedule instead of running fast to catch up.
        started = max(started, time.monotonic() - tick * _PERIOD - 0.1)
        time.sleep(max(0.0, started + tick * _PERIOD - time.monotonic()))
        if stopping.is_set():
            break
    return contacts


def _run(args: argparse.Namespace, scenario: Scenario) -> int:
    layout = find_layout(scenario.site.builtin or "")
    if layout is None:
        raise InputError(f"MuJoCo runs built-in sites only; choose {CHOICES}")
    site, sim, names = load_site(scenario, scenario.site), scenario.sim, robot_names(scenario.sim.robots)
    starts = draw_starts([site] * sim.robots, np.random.default_rng(sim.seed))
    model = mujoco.MjModel.from_xml_string(world_xml(layout.floors, site.terrain.walls, starts))
    data = mujoco.MjData(model)
    mujoco.mj_step(model, data, 200)  # the robots settle on their wheels
    make_folder(args.out)
    session = zenoh.open(zenoh_config("router", [f"tcp/127.0.0.1:{args.port}"], ()))
    try:
        node = RosNode(session, "mujoco", None if args.ros2dds else 0)
        bases = [Base(model, data, k, node, name) for k, name in enumerate(names)]
        with atomic_text_file(args.out / "trace.csv") as trace:
            recorder = Recorder(site, scenario.robot, names, trace)
            contacts = _simulate(model, data, bases, recorder, sim.duration)
            figures = recorder.figures()
    finally:
        close_in_time(session)
    by_wheels, in_truth = sum(base.turned for base in bases).tolist()  # type: ignore[union-attr]
    figures |= {"off_surface": contacts, "turn_efficiency": round(in_truth / max(by_wheels, 1e-9), 2)}
    print(describe(write_results(args.out, scenario, recorder, figures)))
    print(f"contacts       {contacts}")
    print(f"wheel slip     bases turned {figures['turn_efficiency']:.0%} of what their wheels did")
    return FAILED if contacts else OK


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m patrold.sim.physics", description=__doc__)
    parser.add_argument("--scenario", default="two-floor-ring", help="default: %(default)s")
    parser.add_argument("--port", type=int, default=7447, help="of the router; default: %(default)s")
    parser.add_argument("--ros2dds", action="store_true", help="use the keys of zenoh-bridge-ros2dds, not rmw_zenoh's")
    parser.add_argument("--out", type=Path, default=Path("runs/mujoco"), help="default: %(default)s")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="such as sim.robots=2")
    args = parser.parse_args()
    log_as_tool()
    return exit_status("mujoco", lambda: _run(args, find_scenario(args.scenario, map(parse_override, args.set))))


if __name__ == "__main__":
    sys.exit(main())
