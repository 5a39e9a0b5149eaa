"""From settings to a site, with a word to the user about whatever was changed or left out."""

import structlog

from mapping import InputError, PointMap, analyse, read_map
from mapping.kernels import as_point
from patrold.config import Settings, SiteFiles, Waypoints
from patrold.sim.scenarios import CHOICES, find_layout
from planners import PatrolGraph, read_graph
from planners.site import Goal, Site, shown

_LISTED_GHOSTS = 3


def read_site_files(files: SiteFiles) -> tuple[PointMap, PatrolGraph]:
    if files.map and files.graph:
        return read_map(files.map), read_graph(files.graph)
    if layout := find_layout(files.builtin or ""):
        return layout.cloud(), layout.graph()
    raise InputError(f"no built-in site is called {files.builtin!r}; choose {CHOICES}")


def load_site(settings: Settings, files: SiteFiles) -> Site:
    log = structlog.get_logger()
    cloud, graph = read_site_files(files)
    terrain = analyse(cloud, settings.robot, settings.terrain)
    try:
        site = Site(terrain, graph, settings, cloud if settings.perception.enabled else None)
    except InputError as error:
        raise InputError(f"{files.graph or files.builtin}: {error}") from None
    if len(terrain.ghosts):
        places = ", ".join(shown(as_point(ghost)) for ghost in terrain.ghosts[:_LISTED_GHOSTS])
        log.info(
            f"dropped {len(terrain.ghosts)} low, free-standing blobs from the map as ghosts, for example at {places}; "
            "terrain.drop_ghosts = false keeps them"
        )
    for reason in site.unreachable.values():
        log.warning(f"{reason}; the rest are patrolled without it")
    return site


def resolve_route(site: Site, waypoints: Waypoints, key: str) -> list[Goal]:
    try:
        return [site.goal_at(waypoint) for waypoint in waypoints]
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
