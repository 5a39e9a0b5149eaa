"""From settings to a site, with a word to the user about whatever was changed or left out."""

import structlog

from mapping import InputError, analyse, read_map
from mapping.kernels import as_point
from patrold.config import Settings, Waypoints
from patrold.sim.scenarios import CHOICES, find_layout
from planners import read_graph
from planners.site import Goal, Site, shown

_LISTED_GHOSTS = 3


def load_site(settings: Settings) -> Site:
    files, log = settings.site, structlog.get_logger()
    if files.map and files.graph:
        cloud, graph = read_map(files.map), read_graph(files.graph)
    elif layout := find_layout(files.builtin or ""):
        cloud, graph = layout.cloud(), layout.graph()
    else:
        raise InputError(f"site.builtin: no site is called {files.builtin!r}; choose {CHOICES}")
    terrain = analyse(cloud, settings.robot, settings.terrain)
    try:
        site = Site(terrain, graph, settings)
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
