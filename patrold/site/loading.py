"""Loads a `Site` from its map and graph, and tells the user about anything that was changed or left out."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import structlog

from mapping import InputError, PointMap, Terrain, analyse
from mapping.formats import read_map_with
from mapping.kernels import Point, as_point
from mapping.settings import MapOptions
from mapping.terrain.cache import cached_terrain
from mapping.terrain.plausibility import Remarks, remarks_on
from mapping.terrain.surface import Surface, cells_within
from patrold.site.builtin import CHOICES, find_layout
from patrold.site.builtin.layouts import Layout
from patrold.site.settings import Settings, SiteFiles, Waypoints
from planners import PatrolGraph, read_graph
from planners.builders.waypoints import complete
from planners.building.shafts import misfits
from planners.goal import Goal
from planners.graph.foreign_formats import is_foreign_graph, read_foreign_graph
from planners.graph.open_rmf import rules_of_map
from planners.graph.partial import PartialGraph
from planners.graph.rules import NO_RULES, with_building_of
from planners.settings import PatrolSettings
from planners.site import Site, shown

_LISTED_GHOSTS = 3
_LOWEST_ROBOT = 0.3
"""The height of the lowest plausible robot, m.

A node on a floor that such a robot could use is treated as out of this robot's reach, not as a mistake in the graph.
"""


def read_places(
    path: Path, site_map: Path | None = None, nav_graph: int | None = None, *, quiet: bool = False
) -> PatrolGraph | PartialGraph:
    """Read a graph or waypoints. If they name no levels, doors or lifts, they get those that the map names."""
    of_the_map = rules_of_map(site_map) if site_map else NO_RULES
    places = read_foreign_graph(path, nav_graph, of_the_map) if is_foreign_graph(path) else read_graph(path)
    if isinstance(places, PartialGraph) and not quiet:
        tell(path, Remarks(list(places.notes), []))
    try:
        rules = with_building_of(places.rules, of_the_map)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if isinstance(places, PartialGraph):
        return replace(places, rules=rules)
    return places if rules == places.rules else PatrolGraph(places, places.edges, rules)


def read_site_map(files: SiteFiles) -> PointMap:
    return read_map_with(files.map, files) if files.map else _layout(files).cloud()


def read_site_places(files: SiteFiles, *, quiet: bool = False) -> PatrolGraph | PartialGraph:
    return read_places(files.graph, files.map, files.nav_graph, quiet=quiet) if files.graph else _layout(files).graph()


def _layout(files: SiteFiles) -> Layout:
    if layout := find_layout(files.builtin or ""):
        return layout
    raise InputError(f"no built-in site is called {files.builtin!r}; choose {CHOICES}")


def read_judged_map(path: Path, options: MapOptions, settings: Settings | None = None) -> PointMap:
    """Read a map for a command that needs only its points, and still warn if it does not look like a site."""
    cloud = read_map_with(path, options)
    load_terrain(settings or Settings(), path, options)
    return cloud


def load_terrain(settings: Settings, path: Path, options: MapOptions) -> Terrain:
    terrain, remarks = cached_terrain(path, options, settings.robot, settings.terrain)
    tell(path, remarks)
    return terrain


def tell(path: Path, remarks: Remarks) -> None:
    for note in remarks.notes:
        structlog.get_logger().info(f"{path}: {note}")
    for doubt in remarks.doubts:
        structlog.get_logger().warning(f"{path}: {doubt}")


def load_site(settings: Settings, files: SiteFiles, *, quiet: bool = False) -> Site:
    """Read the map and the graph, analyse the terrain, and warn about nodes and docks that cannot be reached.

    `quiet` turns these warnings off. It suits one robot of a mixed team, since another robot may reach those nodes.
    """
    log, cloud, places = structlog.get_logger(), None, read_site_places(files, quiet=quiet)
    if files.map and not settings.perception.enabled:
        terrain, remarks = cached_terrain(files.map, files, settings.robot, settings.terrain)
    else:
        cloud = read_site_map(files)
        terrain = analyse(cloud, settings.robot, settings.terrain)
        remarks = remarks_on(files.map, cloud, terrain, files) if files.map else Remarks([], [])
    if files.map and not quiet:
        tell(files.map, remarks)

    @cache
    def lowest_floors() -> Surface:
        body = settings.robot.model_copy(update={"height": _LOWEST_ROBOT})
        return analyse(cloud or read_site_map(files), body, settings.terrain).surface

    def is_floor(position: Point) -> bool:
        return bool(len(cells_within(lowest_floors(), position, settings.patrol.visit_radius)))

    try:
        graph, problems = (
            complete(places, terrain, settings, settings.graph, is_floor)
            if isinstance(places, PartialGraph)
            else (places, [])
        )
        site = Site(terrain, graph, settings, cloud if settings.perception.enabled else None, is_floor=is_floor)
    except InputError as error:
        raise InputError(f"{files.graph or files.builtin}: {error}") from None
    site.given_graph = places if isinstance(places, PartialGraph) else site.given_graph
    if quiet:
        return site
    for dock in graph.rules.docks:
        if dock.name not in site.docks:
            log.warning(f"dock {dock.name!r} at {shown(dock.position)} cannot be reached, and is not used")
    if warning := edge_deadline_warning(graph, settings.patrol):
        log.warning(warning)
    for warning in (*misfits(site.ground, site.layout), *schedule_warnings(site)):
        log.warning(warning)
    if len(terrain.ghosts):
        examples = ", ".join(shown(as_point(ghost)) for ghost in terrain.ghosts[:_LISTED_GHOSTS])
        log.info(
            f"dropped {len(terrain.ghosts)} low, free-standing blobs from the map as ghosts, such as at {examples}; "
            "terrain.drop_ghosts = false keeps them"
        )
    for reason in dict.fromkeys([*problems, *site.unreachable.values()]):
        log.warning(f"{reason}; the rest are patrolled without it")
    return site


def edge_deadline_warning(graph: PatrolGraph, patrol: PatrolSettings) -> str:
    if not graph.rules.edge_deadlines or (patrol.strategy, patrol.style) == ("planned", "guard"):
        return ""
    a, b = graph.rules.edge_deadlines[0].ends
    return f'the edge from {a!r} to {b!r} has a deadline, which is kept only with patrol.style = "guard"'


def schedule_warnings(site: Site) -> list[str]:
    """Name the nodes that can be reached, but not in hours of the schedule in which they are to be patrolled."""
    graph, warnings = site.whole_graph, []
    entries = graph.rules.schedule.all_hours if graph.rules.schedule else {}
    for hours, place in {hours: place for place, hours in entries.items() if hours.zones}.items():
        try:
            lost = site.with_graph(graph.during(hours)).unreachable
            warnings += [f"schedule: {place}: {why}" for name, why in lost.items() if name not in site.unreachable]
        except InputError as error:
            warnings.append(f"schedule: {place}: {error}")
    return warnings


def resolve_route(site: Site, waypoints: Waypoints, key: str) -> list[Goal]:
    try:
        return [site.goal_at(waypoint) for waypoint in waypoints]
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
