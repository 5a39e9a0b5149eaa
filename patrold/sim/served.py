"""The simulated world as a process of its own, in real time, for real daemons to drive in over Zenoh."""

import argparse
import asyncio
import math
import signal
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mapping.files import replacing
from patrold.config import Scenario
from patrold.drivers.sim import COMMAND, command_key, pack_reading, reading_key
from patrold.exits import OK, exit_status
from patrold.logs import log_as_daemon
from patrold.onboard.robot import ticks
from patrold.onboard.service import until_signalled
from patrold.sim.lidar import make_drivers
from patrold.sim.mission import robot_names
from patrold.sim.recorder import Recorder
from patrold.sim.results import write_results
from patrold.sim.starts import draw_starts
from patrold.sim.world import STEP, World, WorldDriver
from patrold.sites import load_site
from planners import Twist
from protocol.transports import Transport
from protocol.transports.zenoh import ZenohTransport


async def serve(
    world: World,
    bases: Sequence[WorldDriver],
    recorder: Recorder,
    transport: Transport,
    fleet: str,
    duration: float,
    *,
    together: bool = True,
) -> None:
    """If `together`, the clock and the sensors start once every daemon has been heard, so none has a head start."""
    waiting = set(recorder.names if together else ())

    def on_command(robot: int, _key: str, payload: bytes) -> None:
        if len(payload) == COMMAND.size and all(map(math.isfinite, fields := COMMAND.unpack(payload))):
            waiting.discard(recorder.names[robot])
            world.command(robot, Twist(*fields[:2]), world.now + fields[2])

    for robot, name in enumerate(recorder.names):
        transport.subscribe(command_key(fleet, name), partial(on_command, robot))
    recorder.record(world.poses)
    step = 0
    async for _ in ticks(STEP):
        if not waiting:
            step += 1
            world.advance(step * STEP)
            recorder.record(world.poses)
            for robot, name in enumerate(recorder.names):
                transport.publish(reading_key(fleet, name), pack_reading(bases[robot].read()))
        if step >= round(duration / STEP):
            return


def _run(folder: Path, fleet: str, endpoint: str) -> int:
    scenario = Scenario.model_validate_json((folder / "scenario.json").read_bytes())
    log_as_daemon("info")
    site, sim = load_site(scenario, scenario.site), scenario.sim
    starts = draw_starts(site, sim.robots, scenario.robot.safety_distance, np.random.default_rng(sim.seed))
    world = World(site.surface, scenario.robot, starts, sim.sensor_range)
    world.advance(0.0)
    bases = make_drivers(world, site.terrain, scenario)
    bases[0].read()  # the kernels are loaded before time counts

    async def run(recorder: Recorder) -> None:
        transport = ZenohTransport(listen=[endpoint])
        try:
            await until_signalled(serve(world, bases, recorder, transport, fleet, sim.duration))
        finally:
            await transport.close()

    with replacing(folder / "trace.csv") as trace:
        recorder = Recorder(site, scenario.robot, robot_names(sim.robots), trace)
        asyncio.run(run(recorder))
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cost the results
        figures = recorder.figures() | {"off_surface": world.off_surface}
    write_results(folder, scenario, recorder, figures)
    return OK


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds scenario.json, and gets the results")
    parser.add_argument("fleet")
    parser.add_argument("endpoint")
    args = parser.parse_args()
    sys.exit(exit_status("world", lambda: _run(args.folder, args.fleet, args.endpoint)))
