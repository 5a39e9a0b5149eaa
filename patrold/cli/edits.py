"""`patrolctl graph edit` and `patrolctl mission edit`: change one part of a graph, in a file or in a mission."""

import asyncio
import json
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import structlog

from mapping.files import InputError, check_output
from patrold.cli.map_options import map_options
from patrold.cli.maps import site_settings
from patrold.cli.masks import with_masks
from patrold.cli.orders import commanding, tell
from patrold.cli.terminal import progress
from patrold.operator.fleet.commands import RobotError
from patrold.operator.fleet.current_site import fetch_current_site
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.graph_edits import apply_edit, edit_mission
from patrold.operator.fleet.robot_settings import most_capable
from patrold.runtime.exits import OK
from patrold.runtime.logs import log_as_tool
from patrold.runtime.toml import load, parse_override
from patrold.site.loading import load_terrain, read_places
from patrold.site.timetable import read_schedule
from planners import write_graph
from planners.graph.edits import NAMED_PARTS, Edit
from planners.graph.open_rmf import rules_of_map
from planners.graph.partial import PartialGraph


def of_graph(args: Namespace) -> int:
    settings, edits = site_settings(args), [] if args.keep_out_mask or args.speed_mask else [_edit(args)]
    if args.remove and not edits:
        raise InputError("--remove does not go with a mask; remove its zones by name, with --zone")
    check_output(args.graph, ".json")
    with progress("Editing the graph"):
        before = (
            read_places(args.graph, args.map) if args.graph.exists() else PartialGraph([], rules=rules_of_map(args.map))
        )
        terrain = load_terrain(settings, args.map, map_options(args))
        before = before if isinstance(before, PartialGraph) else PartialGraph.of(before)
        before = replace(before, rules=with_masks(before.rules, args, terrain, settings))
        try:
            graph, problems = apply_edit(before, edits, terrain, settings)
        except InputError as error:
            raise InputError(f"{args.graph}: {error}") from None
    for problem in problems:
        structlog.get_logger().warning(problem)
    write_graph(graph, args.graph)
    facts = {"nodes": len(graph), "edges": len(graph.edges), "problems": problems}
    print(json.dumps(facts) if args.json else f"{len(graph)} nodes and {len(graph.edges)} edges: {args.graph}")
    return OK


def of_mission(args: Namespace) -> int:
    log_as_tool()
    fleet = Fleet.open(args.fleet)
    if args.graph and args.remove:
        raise InputError("--graph replaces the whole graph; give it alone")
    places, edits = (read_places(args.graph), []) if args.graph else (None, [_edit(args)])
    settings = most_capable(fleet, map(parse_override, args.set))

    async def run(folder: Path) -> int:
        async with commanding(fleet, args) as commands:
            await commands.operator.sync_orders(commands.roster, args.timeout)
            try:
                current = (
                    await fetch_current_site(commands.operator, settings, folder) if commands.operator.robots else None
                )
            except TimeoutError:
                current = None
            if current is None:
                raise RobotError("the site could not be downloaded from any robot in range, so nothing was changed")
            graph, warn = places or current.site.whole_graph, structlog.get_logger().warning
            signed = await edit_mission(commands, current, graph, edits, settings, folder, warn)
        return tell(commands, signed, args.json)

    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(run(Path(folder)))


def _edit(args: Namespace) -> Edit:
    if args.schedule:
        schedule = "none" if args.schedule == "none" else read_schedule(Path(args.schedule))
        return load(Edit, {"schedule": schedule, "remove": args.remove}, ())
    kind = next(kind for kind in ("node", "edge", *NAMED_PARTS) if getattr(args, kind))
    words, count, example = getattr(args, kind), *((2, "every_minutes=10") if kind == "edge" else (1, "priority=2"))
    names, keys = words[:count], words[count:]
    if len(names) < count or (kind == "edge" and "=" in names[1] and not keys):
        raise InputError(f"--edge {names[0]}: name the nodes at both its ends")
    if args.remove == bool(keys) or not all("=" in key for key in keys):
        raise InputError(f"--{kind} {' '.join(names)}: follow it with keys to set, such as {example}, or give --remove")
    name = names if kind == "edge" else names[0]
    return load(Edit, {kind: name, "set": dict(map(parse_override, keys)), "remove": args.remove}, ())
