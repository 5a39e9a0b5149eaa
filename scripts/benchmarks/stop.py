"""Time from the publication of a stop to zero velocity at the base, while the planner is busy.

A real daemon runs in a secured fleet on loopback. Beside it, the peer: a bare Zenoh round trip to another process.
"""

import asyncio
import multiprocessing
import os
import random
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import Row
from patrold.onboard.warm_up import warm_up
from patrold.operator.fleet.connection import connected
from patrold.runtime.endpoints import free_endpoints
from patrold.sim.realtime.loopback_fleet import LoopbackFleet
from patrold.sim.scenario.lookup import find_scenario
from patrold.site.bundle import pack
from planners.navigation.plan import Navigator, Plan, Situation
from planners.navigation.right_of_way import RightOfWayNavigator
from planners.settings import Tuning
from planners.site import Site
from planners.strategies.reactive import CC
from protocol.fleet.chunks import ChunkedFile
from protocol.transports.zenoh import ZenohTransport


class _BusyNavigator(RightOfWayNavigator):
    def plan(self, situation: Situation) -> Plan:
        """Plan without a pause, in Python, which is the worst case: it competes with the loop for the GIL."""
        until = time.monotonic() + 0.1
        while time.monotonic() < until:
            plan = super().plan(situation)
        self.period = 0.0
        return plan


class Busy(CC):
    @classmethod
    def navigator(cls, robot: str, site: Site, tuning: Tuning, rng: np.random.Generator) -> Navigator:
        return _BusyNavigator(robot, site, tuning, rng)


def echo(endpoint: str) -> None:
    async def run() -> None:
        transport = ZenohTransport(listen=[endpoint])
        transport.subscribe("ping", lambda _, payload: transport.publish("pong", payload))
        await asyncio.Event().wait()

    asyncio.run(run())


async def measure(
    testbed: LoopbackFleet, bundle: ChunkedFile, echo_at: str, trials: int
) -> tuple[list[float], list[float]]:
    stops: list[float] = []
    trips: list[float] = []
    commands, peer = testbed.commands["r1"], ZenohTransport(connect=[echo_at])
    peer.subscribe("pong", lambda _, payload: trips.append(time.monotonic() - float(payload)))
    async with connected(testbed.fleet) as operator:
        operator.transfer.offer = bundle
        await operator.command("start", ["r1"], 120, site=bundle.ref)
        while len(stops) < trials:
            if not await operator.until(lambda: commands and commands[-1].moves, 60):
                raise RuntimeError("the robot does not move; see its log")
            await asyncio.sleep(random.uniform(0.05, 0.25))
            if commands[-1].moves:
                signed = operator.give("estop")
                published = operator.sent_at
                await operator.until(lambda signed=signed: operator.have_obeyed(signed), 5)  # type: ignore[misc]
                stops.append(next(c.at for c in list(commands) if c.at > published and not c.moves) - published)
                await operator.command("release", ["r1"], 5)
                peer.publish("ping", repr(time.monotonic()).encode())
    await peer.close()
    return stops, trips


def latency() -> list[Row]:
    warm_up("planned")
    scenario, (echo_at,) = find_scenario("ring", [("sim.robots", 1)]), free_endpoints(1)
    peer = multiprocessing.get_context("spawn").Process(target=echo, args=(echo_at,), daemon=True)
    peer.start()
    with tempfile.TemporaryDirectory() as folder, LoopbackFleet(Path(folder), scenario) as testbed:
        os.environ["XDG_STATE_HOME"] = folder
        pack(scenario.site, Path(folder, "site"))
        testbed.start(
            "r1", "patrol.strategy=benchmarks.stop:Busy", env={"PYTHONPATH": str(Path(__file__).parent.parent)}
        )
        stops, trips = asyncio.run(measure(testbed, ChunkedFile(Path(folder, "site")), echo_at, 200))
    peer.kill()
    ours, theirs = ("{:.1f} ms, and {:.1f} ms at p99".format(*1e3 * np.percentile(t, (50, 99))) for t in (stops, trips))
    return [Row("From a stop to zero velocity, with the planner busy", ours, f"A bare Zenoh round trip: {theirs}")]
