"""Run the simulated world in real time, as a server to which real daemons connect over Zenoh."""

import argparse
import asyncio
import math
import signal
import sys
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

from mapping.files import atomic_text_file
from patrold.drivers.sim import COMMAND, MANOEUVRE, POWER, pack_full_reading, pack_reading, world_key
from patrold.runtime.exits import OK, exit_status
from patrold.runtime.logs import log_as_daemon
from patrold.runtime.timing import ticks, until_signalled
from patrold.sim.realtime.rmf_server import RmfServer
from patrold.sim.results.writing import write_results
from patrold.sim.scenario.settings import Scenario
from patrold.sim.world.bases import WorldDriver
from patrold.sim.world.environment import Environment
from patrold.sim.world.events import run_event
from patrold.sim.world.kinematics import STEP
from patrold.site.loading import load_site
from planners import Twist
from protocol.transports import Transport
from protocol.transports.zenoh import ZenohTransport

_REPORT_STEPS = 5


async def serve(
    environment: Environment,
    transport: Transport,
    fleet: str,
    remote: Collection[str],
    duration: float,
    *,
    together: bool = True,
    each_step: Callable[[], None] = lambda: None,
) -> None:
    """Step the world in real time for `duration` seconds, taking drive commands and publishing sensor readings.

    `remote` names the robots whose daemons run in other processes. If `together` is set, the clock and the sensors
    start only once each of those has sent a command, so that none has a head start.
    """
    waiting = set(remote if together else ())

    def on_command(name: str, _key: str, payload: bytes) -> None:
        if len(payload) == COMMAND.size and all(map(math.isfinite, fields := COMMAND.unpack(payload))):
            waiting.discard(name)
            environment.bases[name].drive(Twist(*fields[:2]), fields[2])

    def on_shutter(name: str, _key: str, _payload: bytes) -> None:
        transport.publish(world_key(fleet, name, "picture"), environment.view_of(name))

    for name in remote:
        transport.subscribe(world_key(fleet, name, "shutter"), partial(on_shutter, name))
        transport.subscribe(world_key(fleet, name, "command"), partial(on_command, name))
        transport.subscribe(world_key(fleet, name, "manoeuvre"), partial(_on_manoeuvre, environment.bases[name]))
    step, equipment = 0, RmfServer(environment.building, transport) if environment.building else None
    async for _ in ticks(STEP):
        if equipment and step % _REPORT_STEPS == 0:
            equipment.report()
        if not waiting:
            environment.advance(step := step + 1)
            each_step()
            for name in remote:
                reading = environment.bases[name].read()
                if reading and reading.battery is not None:
                    transport.publish(world_key(fleet, name, "power"), POWER.pack(reading.battery, reading.docked))
                if reading and not environment.bases[name].is_blind:
                    if reading.odometry_pose:
                        transport.publish(world_key(fleet, name, "full-reading"), pack_full_reading(reading))
                    transport.publish(world_key(fleet, name, "reading"), pack_reading(reading))
        if step >= round(duration / STEP):
            return


def _on_manoeuvre(base: WorldDriver, _key: str, payload: bytes) -> None:
    if len(payload) > MANOEUVRE.size:
        base.dock(payload[MANOEUVRE.size :].decode(errors="replace"), *MANOEUVRE.unpack_from(payload))
    elif len(payload) == MANOEUVRE.size:
        base.undock(*MANOEUVRE.unpack(payload))


def _run(folder: Path, fleet: str, endpoint: str) -> int:
    scenario = Scenario.model_validate_json((folder / "scenario.json").read_bytes())
    log_as_daemon("info")
    environment = Environment(scenario, load_site(scenario, scenario.site))
    environment.warm_up()

    async def run() -> None:
        transport, doors = ZenohTransport(listen=[endpoint]), [event for event in scenario.sim.events if event.obstacle]
        tasks = [asyncio.create_task(run_event(event, environment.obstruct)) for event in doors]
        try:
            await until_signalled(serve(environment, transport, fleet, environment.names, scenario.sim.duration))
        finally:
            for task in tasks:
                task.cancel()
            await transport.close()

    with atomic_text_file(folder / "trace.csv") as trace:
        environment.begin(trace)
        asyncio.run(run())
        # A second SIGTERM must not end the process before the results are written.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        figures = environment.figures()
    write_results(folder, scenario, environment.recorder, figures)
    return OK


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds scenario.json, and gets the results")
    parser.add_argument("fleet")
    parser.add_argument("endpoint")
    args = parser.parse_args()
    sys.exit(exit_status("world", lambda: _run(args.folder, args.fleet, args.endpoint)))
