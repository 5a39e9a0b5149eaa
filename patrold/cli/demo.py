"""`patrolctl demo`: runs real daemons in a simulated world on this machine, and shows them patrolling."""

import asyncio
import json
import re
import signal
import sys
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.live import Live

from mapping import InputError
from patrold.actions import ENTRY_POINT_GROUP, PHOTO, Action
from patrold.cli.console import console
from patrold.cli.sim import conclude, overrides
from patrold.cli.status import status_table
from patrold.cli.terminal import progress
from patrold.onboard.parallel_compile import parallel_compile
from patrold.onboard.warm_up import warm_up
from patrold.operator.console.listener import Listener
from patrold.operator.fleet.connection import connected
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.robot_settings import most_capable
from patrold.operator.fleet.status_rows import status_rows
from patrold.runtime.exits import FAILED, OK, treat_termination_as_interrupt
from patrold.runtime.folders import make_folder
from patrold.runtime.logs import log_as_tool
from patrold.runtime.timing import ticks
from patrold.sim.realtime.demo_fleet import start_demo_fleet
from patrold.sim.realtime.processes import Processes
from patrold.sim.scenario.lookup import find_scenario
from patrold.sim.scenario.settings import Scenario
from patrold.sim.virtual.mission import Mission
from patrold.site.builtin import find_layout
from patrold.site.loading import load_site
from planners import PatrolGraph, write_graph
from planners.plugins import find_plugin
from planners.site import Site
from protocol import Reached, Visited
from protocol.channel import Channel
from protocol.messages import NAME_PATTERN, Envelope

_BRISK = [("sim.duration", 120), ("sim.robots", 3), ("robot.max_speed", 0.6), ("robot.max_turn_rate", 1.5)]
"""Demo presets for built-in scenarios. They raise the speed, because the paper's 0.2 m/s is too slow to watch.

A scenario that defines its own team takes only the duration.
"""
_WHY_GUARD = (
    "The robots patrol in the guard style: they keep moving, walk every corridor, and vary their rounds.\n"
    "For the least idleness, like clockwork, add --set patrol.style=efficient."
)
_LINE_PERIOD = 5.0


def run(args: Namespace) -> int:
    log_as_tool()
    layout = find_layout(args.scenario)
    presets = [] if layout is None else _BRISK[: 1 if layout.scenario else None]
    scenario = find_scenario(args.scenario, presets + overrides(args))
    if "realism" not in scenario.sim.model_fields_set:
        scenario = scenario.model_copy(update={"sim": scenario.sim.model_copy(update={"realism": "field"})})
    if "style" not in scenario.patrol.model_fields_set and scenario.patrol.strategy == "planned":
        scenario = scenario.model_copy(update={"patrol": scenario.patrol.model_copy(update={"style": "guard"})})
        print(_WHY_GUARD, file=sys.stderr)
    plugins = dict(map(_plugin, args.action))
    make_folder(args.out)
    if layout and scenario.site.graph is None and not scenario.sim.routes:
        scenario = _with_photos(scenario, layout.graph(), args.out)
    site = _prepare(scenario)
    summary = args.out / "summary.json"
    summary.unlink(missing_ok=True)
    crashed = None
    treat_termination_as_interrupt()
    with Processes(args.out) as processes:
        fleet = start_demo_fleet(processes, scenario, site.whole_graph, plugins)
        with suppress(KeyboardInterrupt):
            print(
                f"Starting a world and {scenario.sim.robots} daemons. Ctrl-C stops them. In another terminal, try\n"
                f"  {sys.argv[0]} robot withdraw {next(iter(fleet.roster.robots))} --fleet {args.out}",
                file=sys.stderr,
            )
            crashed = asyncio.run(_show(processes, fleet, site, args))
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    if crashed:
        print(f"patrolctl: {crashed} ended early; see {args.out / f'{crashed}.log'}", file=sys.stderr)
        return FAILED
    if not summary.exists():
        print("The demo was stopped before it had any results.", file=sys.stderr)
        return OK
    return conclude(json.loads(summary.read_text(encoding="utf-8")), args.out, args.json)


def _plugin(text: str) -> tuple[str, str]:
    name, _, plugin = text.partition("=")
    if not (plugin and re.fullmatch(NAME_PATTERN, name)):
        raise InputError(f"--action {text}: write it as NAME=CLASS, for example read-gauge=my_module:ReadGauge")
    find_plugin("action", plugin, ENTRY_POINT_GROUP, Action, {})
    return name, plugin


def _prepare(scenario: Scenario) -> Site:
    """Check the scenario, and compile the kernels of the world and of the daemons before any of them starts."""
    strategy, style, footprint = scenario.patrol.strategy, scenario.patrol.style, bool(scenario.robot.footprint)
    with parallel_compile(strategy, style=style, footprint=footprint):
        with progress("Analysing the site (the first run also compiles)"):
            mission = Mission(scenario, load_site(scenario, scenario.site))
            mission.environment.warm_up()
        with progress("Preparing the planners", 1) as advance:
            warm_up(strategy, style=style, footprint=footprint, advance=advance)
    return mission.site


def _with_photos(scenario: Scenario, graph: PatrolGraph, folder: Path) -> Scenario:
    """Have a photo taken at two nodes of a built-in site that has no checkpoints of its own."""
    if any(node.is_checkpoint for node in graph):
        return scenario
    chosen = list(graph.nodes)[:: (len(graph) + 1) // 2]
    nodes = [replace(node, action=PHOTO) if node.name in chosen else node for node in graph]
    write_graph(PatrolGraph(nodes, graph.edges, graph.rules), path := folder.resolve() / "demo-graph.json")
    return scenario.model_copy(update={"site": scenario.site.model_copy(update={"graph": path})})


async def _show(processes: Processes, fleet: Fleet, site: Site, args: Namespace) -> str | None:
    if args.headless:
        return await _watch(processes, fleet, site, live=False)

    def tell(address: str) -> None:
        print(f"The console is at {address}", file=sys.stderr if args.json else sys.stdout, flush=True)

    watching = asyncio.create_task(_watch(processes, fleet, site, live=sys.stderr.isatty()))
    tasks = watching, asyncio.create_task(console(fleet, most_capable(fleet), Listener(args.port), tell))
    try:
        (ended, *_), _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        ended.result()
        return watching.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def _watch(processes: Processes, fleet: Fleet, site: Site, live: bool) -> str | None:
    """Show the fleet's status until a process exits. Return its name, or `None` if the world finished normally."""
    visited: set[str] = set()

    def note_visits(envelope: Envelope, _now: float) -> None:
        if isinstance(envelope.message, Reached | Visited):
            visited.add(envelope.message.node)

    async with connected(fleet) as operator:
        Channel(operator.transport, fleet.roster.name, "onlooker", boot=0).receive = note_visits
        with Live(console=Console(stderr=True, quiet=not live), auto_refresh=False) as view:
            next_line = 0.0
            async for now in ticks(0.25):
                for name, process in processes.running.items():
                    if process.poll() is not None:
                        return None if name == "world" and process.returncode == 0 else name
                caption = f"{len(visited)} of {len(site.graph)} nodes visited"
                if live:
                    view.update(status_table(status_rows(fleet.roster.robots, operator), caption), refresh=True)
                elif visited and now >= next_line:
                    next_line = now + _LINE_PERIOD
                    goals = (f"{name} to {status.goal or '-'};" for name, status in operator.robots.items())
                    print(*goals, caption, file=sys.stderr)
    return None
