"""Applies edits to a patrol graph, connects and checks it on the terrain, and sends it to a running mission."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from pathlib import Path

from mapping import Terrain
from mapping.kernels import Point
from patrold.operator.fleet.commands import Commands
from patrold.operator.fleet.current_site import CurrentSite
from patrold.site.loading import edge_deadline_warning, schedule_warnings
from patrold.site.settings import Settings
from planners import PatrolGraph, write_graph
from planners.builders.waypoints import complete
from planners.building.shafts import misfits
from planners.graph.edits import Edit, edited
from planners.graph.partial import PartialGraph
from planners.navigation.zoned_navigator import is_trapped
from planners.site import Site, shown
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.orders import SignedOrder


def apply_edit(
    graph: PatrolGraph | PartialGraph,
    edits: Iterable[Edit],
    terrain: Terrain,
    settings: Settings,
    robots: Mapping[str, Point] | None = None,
) -> tuple[PatrolGraph, list[str]]:
    """Return the edited graph, and warnings about unreachable nodes and docks and about robots trapped by a zone.

    `robots` holds the robots' current positions.
    """
    partial_graph = reduce(edited, edits, graph if isinstance(graph, PartialGraph) else PartialGraph.of(graph))
    result, warnings = complete(partial_graph, terrain, settings, settings.graph)
    result.check_schedule()
    site = Site(terrain, result, settings)
    warnings += filter(None, [edge_deadline_warning(result, settings.patrol)])
    warnings += [*misfits(site.ground, site.layout), *schedule_warnings(site)]
    for dock in result.rules.docks:
        if dock.name not in site.docks:
            warnings.append(f"dock {dock.name!r} at {shown(dock.position)} cannot be reached")
    for name, position in (robots or {}).items():
        if is_trapped(site, position) and not site.lies_elsewhere(position):
            zone = result.rules.keep_out_at(position)
            where = f"inside the keep-out zone {zone!r}" if zone else "shut in by a keep-out zone"
            warnings.append(f"{name} is {where}, and will drive out by the shortest way")
    return result, warnings


async def edit_mission(
    commands: Commands,
    current: CurrentSite,
    graph: PatrolGraph | PartialGraph,
    edits: Iterable[Edit],
    settings: Settings,
    folder: Path,
    warn: Callable[[str], None],
) -> SignedOrder:
    """Apply the edits to `graph`, and send the result to the team. The map stays the same, and no robot stops."""
    operator = commands.operator
    robots = {name: status.pose[:3] for name, status in operator.robots.items() if status.pose}
    graph, warnings = await asyncio.to_thread(apply_edit, graph, edits, current.site.ground, settings, robots)
    for warning in warnings:
        warn(warning)
    write_graph(graph, path := folder / "edit.json")
    file = operator.transfer.extras["graph"] = ChunkedFile(path)
    return await commands.edit(*current.refs, file.ref)
