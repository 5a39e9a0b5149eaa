"""`patrolctl demo`."""

import asyncio
import json
import signal
import sys
from argparse import Namespace
from collections import Counter
from contextlib import suppress

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from patrold.cli.sim import conclude, overrides
from patrold.cli.terminal import progress
from patrold.exits import FAILED
from patrold.logs import log_as_tool
from patrold.rehearsal import rehearse
from patrold.robot import ticks
from patrold.sim.bench import Bench
from patrold.sim.mission import Mission
from patrold.sim.results import make_folder
from patrold.sim.scenarios import find_layout, find_scenario
from patrold.sites import load_site
from planners.site import Site, shown
from planners.team import TeamModel
from protocol import Reached, Visited
from protocol.channel import Channel
from protocol.messages import Envelope
from protocol.zenoh_transport import ZenohTransport

_BRISK = [("sim.robots", 3), ("sim.duration", 120), ("robot.max_speed", 0.6), ("robot.max_turn_rate", 1.5)]
"""For built-in scenarios: the paper's 0.2 m/s is too slow to watch."""
_LINE_PERIOD = 5.0


def run(args: Namespace) -> int:
    log_as_tool()
    scenario = find_scenario(args.scenario, (_BRISK if find_layout(args.scenario) else []) + overrides(args))
    with progress("Analysing the site (the first run also compiles)"):
        site = Mission(scenario, load_site(scenario)).site
        rehearse(scenario.patrol.strategy)  # compile once, and not in four processes at the same time
    make_folder(args.out)
    summary = args.out / "summary.json"
    summary.unlink(missing_ok=True)
    crashed = None
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with Bench(scenario, args.out, fleet="demo") as bench:
        print(f"Starting a world and {len(bench.names)} daemons. Ctrl-C stops them.", file=sys.stderr)
        with suppress(KeyboardInterrupt):
            crashed = asyncio.run(_watch(bench, site, live=sys.stderr.isatty() and not args.headless))
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    if crashed:
        print(f"patrolctl: {crashed} ended early; see {args.out / f'{crashed}.log'}", file=sys.stderr)
    if crashed or not summary.exists():
        return FAILED
    return conclude(json.loads(summary.read_text(encoding="utf-8")), args.out, args.json)


async def _watch(bench: Bench, site: Site, live: bool) -> str | None:
    """Show what the team says until the world ends. Return the name of a process that ended when it should not."""
    team, visited = TeamModel(expiry_time=10.0), set[str]()
    goals: Counter[str] = Counter()

    def receive(envelope: Envelope, now: float) -> None:
        team.update(envelope.robot, envelope.message, now)
        goals[envelope.robot] += isinstance(envelope.message, Reached)
        if isinstance(envelope.message, Reached | Visited):
            visited.add(envelope.message.node)

    transport = ZenohTransport(connect=bench.endpoints)
    try:
        Channel(transport, bench.fleet, "onlooker", boot=0).listen(receive)
        with Live(console=Console(stderr=True, quiet=not live), auto_refresh=False) as view:
            next_line = 0.0
            async for now in ticks(0.25):
                for name, process in bench.processes.items():
                    if process.poll() is not None:
                        return None if name == "world" and process.returncode == 0 else name
                caption = f"{len(visited)} of {len(site.graph)} nodes visited" if len(team) else "starting"
                if live:
                    view.update(_table(team, goals, caption), refresh=True)
                elif len(team) and now >= next_line:
                    next_line = now + _LINE_PERIOD
                    print(*sorted(f"{mate.name} to {mate.goal or '-'};" for mate in team), caption, file=sys.stderr)
    finally:
        await transport.close()
    return None


def _table(team: TeamModel, goals: Counter[str], caption: str) -> Table:
    table = Table("robot", "position", "goal", "to go", "goals reached", caption=caption, min_width=70)
    for mate in sorted(team, key=lambda mate: mate.name):
        position = shown(mate.position) if mate.position else ""
        to_go = f"{mate.path.cost:.1f} m" if mate.path and mate.goal else ""
        table.add_row(mate.name, position, Text(mate.goal or "-"), to_go, str(goals[mate.name]))
    return table
