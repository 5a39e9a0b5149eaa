"""`patrolctl console`: serves the 3D console, and runs a core of its own if the fleet has none."""

import asyncio
import json
import tempfile
from argparse import Namespace
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import structlog

from mapping import InputError
from patrold.cli.map_options import map_options
from patrold.cli.report import opened_run
from patrold.cli.terminal import progress
from patrold.operator.console.command_handler import CommandHandler, FleetConnection
from patrold.operator.console.listener import Listener
from patrold.operator.console.logins import Logins
from patrold.operator.console.replay import Replay
from patrold.operator.console.server import serve_console
from patrold.operator.core.service import Core, StoreInUseError, opened_core
from patrold.operator.fleet.connection import connected
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.operator_keys import is_added_machine
from patrold.operator.fleet.robot_settings import most_capable
from patrold.operator.fleet.store_client import StoreClient
from patrold.runtime.exits import OK
from patrold.runtime.logs import log_as_tool
from patrold.runtime.timing import until_signalled
from patrold.runtime.toml import load, parse_override
from patrold.site.settings import Settings
from protocol.fleet.store_messages import Overview

_LOOK_FOR_A_CORE = 2.5


def run(args: Namespace) -> int:
    log_as_tool()
    if args.graph and not args.map:
        raise InputError("--graph needs the --map that it belongs to")
    listener = Listener(args.port, args.listen, args.certificate, args.key, args.login)
    is_alone = (args.map or args.replay) and not (args.fleet / "fleet.toml").exists()
    fleet, overrides = None if is_alone else Fleet.open(args.fleet), map(parse_override, args.set)
    settings = most_capable(fleet, overrides) if fleet else load(Settings, {}, overrides)

    def prepare(session: CommandHandler) -> None:
        with progress("Opening"):
            if args.map:
                session.site_draft.open_map(args.map, map_options(args))
            if args.graph:
                session.site_draft.open_graph(args.graph)
            if args.replay:
                with opened_run(args, args.replay) as record:
                    session.replay = Replay(record)

    def tell(address: str) -> None:
        address += "#replay" if args.replay else "#plan" if args.map else ""
        print(json.dumps({"address": address}) if args.json else f"The console is at {address}", flush=True)

    asyncio.run(until_signalled(console(fleet, settings, listener, tell, prepare)))
    return OK


async def console(
    fleet: Fleet | None,
    settings: Settings,
    listener: Listener,
    tell: Callable[[str], None],
    prepare: Callable[[CommandHandler], None] = lambda _: None,
) -> None:
    """Connect to the fleet, if there is one, and serve the console until cancelled."""
    logins = Logins(fleet.folder if fleet else None, is_required=listener.needs_login)
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        if fleet:
            fleet.reserve_core_endpoint()
        line = FleetConnection(fleet, await stack.enter_async_context(connected(fleet)), folder) if fleet else None
        session = CommandHandler(line, settings, folder)
        await asyncio.to_thread(prepare, session)
        # A core on another machine would split the record, and has no addresses to send alerts to.
        may_stand_in = line and not is_added_machine(line.fleet)
        core = asyncio.create_task(_stand_in_for_the_core(line, settings)) if line and may_stand_in else None
        try:
            await serve_console(session, listener, logins, tell)
        finally:
            if core:
                core.cancel()
                await asyncio.wait([core])


async def _stand_in_for_the_core(line: FleetConnection, settings: Settings) -> None:
    """Run a core inside the console, if none is heard when the console starts.

    A core that stops later is not replaced, because its own service is expected to restart it.
    """
    if not await line.operator.until(lambda: line.store.overview, _LOOK_FOR_A_CORE):
        try:
            with suppress(StoreInUseError):
                async with opened_core(line.fleet, settings) as core:
                    await _until_relieved(core, line.store)
        except Exception as error:  # the console must keep running, so that the emergency stop still works
            structlog.get_logger().warning(f"the console goes on with no core, and records nothing: {error}")


async def _until_relieved(core: Core, store: StoreClient) -> None:
    """Run the stand-in core until another core is heard, since two cores would each store only part of the data.

    If both are stand-ins, the one whose name sorts first keeps running.
    """

    def hear(overview: Overview) -> None:
        if overview.core and (not overview.stand_in or overview.core < core.name) and running.cancel():
            structlog.get_logger().warning("another core has come into range, so the console's own stops")

    async with asyncio.TaskGroup() as group:
        core.is_stand_in, store.on_overview, running = True, hear, group.create_task(core.run())
