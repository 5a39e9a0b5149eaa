"""`patrolctl core`, which runs the fleet's store and monitor, and `patrolctl monitor`, which shows its live figures."""

import asyncio
import getpass
import re
import sys
from argparse import Namespace
from datetime import datetime
from pathlib import Path

import structlog

from mapping import InputError
from patrold.cli.core_client import with_store
from patrold.cli.terminal import printable
from patrold.onboard.systemd import feed_watchdog, notify
from patrold.operator.core.service import opened_core
from patrold.operator.fleet.enrolment import unit_text
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.robot_settings import most_capable
from patrold.operator.fleet.store_client import StoreClient
from patrold.runtime.exits import OK
from patrold.runtime.logs import log_as_daemon
from patrold.runtime.timing import until_signalled
from patrold.runtime.toml import parse_override


def run(args: Namespace) -> int:
    fleet = Fleet.open(args.fleet)
    if args.unit:
        print(_unit(fleet), end="")
        return OK
    log_as_daemon("info")
    settings = most_capable(fleet, map(parse_override, args.set))

    async def serve() -> None:
        async with opened_core(fleet, settings) as core, asyncio.TaskGroup() as group:
            group.create_task(core.run())
            group.create_task(feed_watchdog(lambda: True, lambda: core.summary))
            structlog.get_logger().info("ready", fleet=fleet.roster.name)
            notify("READY=1")

    asyncio.run(until_signalled(serve()))
    return OK


def _unit(fleet: Fleet) -> str:
    """Return the core's systemd unit, filled in for this installation, this fleet's folder and this user."""
    folder, program = fleet.folder.resolve(), Path(sys.executable).with_name("patrolctl")
    for path in (folder, program):
        if not re.fullmatch(r"[\w./+-]+", str(path)):
            raise InputError(f"{path}: a unit needs a path with no spaces or quotes; move it")
    text = unit_text("patrold-core.service").replace("/opt/patrold/bin/patrolctl", str(program))
    return text.replace("/srv/patrold/fleet", str(folder)).replace("User=patrold", f"User={getpass.getuser()}")


def monitor(args: Namespace) -> int:
    overview = with_store(args, StoreClient.next_overview)
    if args.json:
        print(overview.model_dump_json())
        return OK
    print("no mission is running" if overview.mission is None else f"mission {overview.mission}, the last ten minutes")
    for name, value in overview.figures.items():
        print(f"  {name.replace('_', ' '):20}{value:10g}{'' if name == 'interferences' else ' s'}")
    for alert in overview.alerts:
        state, raised = "ALERT" if alert.cleared_at is None else "over ", datetime.fromtimestamp(alert.raised_at)
        print(printable(f"{state} {raised:%m-%d %H:%M:%S}  {alert.subject}: {alert.text}; {alert.cause}".rstrip("; ")))
        if alert.acknowledged_by:
            print(printable(f"      acknowledged by {alert.acknowledged_by}: {alert.note}".rstrip(": ")))
    return OK
