"""`patrold`: one robot's daemon."""

import argparse
import asyncio
import gc
import secrets
import signal
import sys
from collections.abc import Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

import structlog

from patrold import __version__
from patrold.config import DaemonConfig, load, parse_override, read_toml
from patrold.drivers.sim import SimDriver
from patrold.exits import OK, exit_status
from patrold.logs import log_as_daemon
from patrold.rehearsal import rehearse
from patrold.robot import Robot
from patrold.sites import load_site, resolve_route
from planners.site import Goal, Site
from protocol.channel import Channel
from protocol.zenoh_transport import ZenohTransport


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="patrold", description="Run one robot of a patrolling team.")
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the robot's TOML configuration")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override one key; repeatable")
    parser.add_argument("--version", action="version", version=f"patrold {__version__}")
    args = parser.parse_args(argv)
    return exit_status("patrold", lambda: _start(args.config, args.set))


def _start(file: Path, overrides: Sequence[str]) -> int:
    config = load(DaemonConfig, read_toml(file), map(parse_override, overrides), file)
    log_as_daemon(config.log.level)
    site = load_site(config)
    route = resolve_route(site, config.route, f"{file}: route")
    rehearse(config.patrol.strategy)
    gc.freeze()  # a full collection of the compiler's heap would hold up the control loop
    asyncio.run(_serve(config, site, route))
    return OK


async def _serve(config: DaemonConfig, site: Site, route: Sequence[Goal]) -> None:
    log = structlog.get_logger().bind(robot=config.name)
    async with AsyncExitStack() as stack:
        team = ZenohTransport(listen=config.network.listen, connect=config.network.connect)
        stack.push_async_callback(team.close)
        base = ZenohTransport(connect=config.driver.connect)
        stack.push_async_callback(base.close)
        channel = Channel(team, config.fleet, config.name, boot=secrets.randbits(48))
        robot = Robot(site, config, channel, SimDriver(base, config.fleet, config.name), secrets.randbits(48), route)
        log.info("ready", fleet=config.fleet, strategy=config.patrol.strategy, nodes=len(site.graph))
        await until_signalled(robot.run())
        log.info("stopped", messages_dropped=dict(channel.gate.dropped))


async def until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run `work` until it ends, or until SIGINT or SIGTERM cancels it."""
    task = asyncio.create_task(work)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task


if __name__ == "__main__":
    sys.exit(main())
