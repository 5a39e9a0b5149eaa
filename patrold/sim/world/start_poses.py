"""Draws random start poses for simulated robots."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from mapping import InputError
from mapping.kernels import Floats, Ints, Point, as_point
from mapping.terrain.surface import cell_at, cells_within
from planners import Pose
from planners.site import Site, shown

_NEAR_A_NODE = 2.0
_SPARE = 0.1
"""A margin added to the safety distance, so that no run starts on the verge of an interference, m."""
_SHUFFLES = 20
_RUN_UP = 0.4


def draw_starts(sites: Sequence[Site], rng: np.random.Generator, given: Sequence[Point] = ()) -> list[Pose]:
    """Draw a start pose for each robot, given the site of each. The first robots start at the `given` places.

    The poses have room to turn and are a safety distance apart. They are near the graph's nodes if all fit there, and
    otherwise anywhere.
    """
    most, distance = 0, max(site.tuning.robot.safety_distance for site in sites)
    for a, b in combinations(given, 2):
        if math.dist(a, b) < distance:
            raise InputError(
                f"sim.starts: {shown(a)} and {shown(b)} must be robot.safety_distance ({distance} m) apart"
            )
    for near_graph in (True, False):
        for _ in range(_SHUFFLES):
            places = {
                site: site.surface.xyz[rng.permutation(_cells(site, near_graph))] for site in dict.fromkeys(sites)
            }
            chosen = _scatter(sites, places, distance + _SPARE, given)
            if len(chosen) == len(sites):
                return [_facing_open_floor(site, place, rng) for site, place in zip(sites, chosen, strict=True)]
            most = max(most, len(chosen))
    raise InputError(
        f"{len(sites)} robots do not fit on this site {distance} m apart: there was room for {most}; "
        "lower --robots or robot.safety_distance"
    )


def _facing_open_floor(site: Site, place: Floats, rng: np.random.Generator) -> Pose:
    """Return a pose at `place` with a random heading.

    A robot with a footprint is made to face open floor, since it may have to drive ahead before it has seen enough to
    turn.
    """
    (x, y, z), robot = as_point(place), site.tuning.robot
    for _ in range(_SHUFFLES):
        yaw = rng.uniform(-math.pi, math.pi)
        ahead = cell_at(site.surface, x + _RUN_UP * math.cos(yaw), y + _RUN_UP * math.sin(yaw), z, 0.5)
        if not robot.footprint or (ahead >= 0 and site.surface.room[ahead] >= robot.radius - robot.half_width + _SPARE):
            break
    return Pose(x, y, z, yaw)


@lru_cache(maxsize=2)
def _cells(site: Site, near_graph: bool) -> Ints:
    surface, usable = site.surface, site.terrain.regions == site.region
    for door in site.layout.doorways:
        reach = door.swing + site.tuning.robot.radius + 3 * _SPARE
        near = cells_within(surface, door.point(), reach + door.width)
        usable[near] &= door.distances(surface.xyz[near]) > reach
    cells = np.flatnonzero(usable)
    if near_graph:
        near = np.unique(np.concatenate([cells_within(surface, node.position, _NEAR_A_NODE) for node in site.graph]))
        cells = near[usable[near]]
    to_turn = site.tuning.robot.radius - site.tuning.robot.half_width
    cells = cells[surface.room[cells] >= to_turn] if to_turn else cells
    roomy = cells[surface.room[cells] >= to_turn + surface.grid.cell]
    return roomy if len(roomy) else cells


def _scatter(sites: Sequence[Site], places: dict[Site, Floats], spacing: float, given: Sequence[Point]) -> list[Floats]:
    chosen: list[Floats] = []
    for k, site in enumerate(sites):
        if k >= len(given) and not len(places[site]):
            break
        chosen.append(np.array(given[k] if k < len(given) else places[site][0]))  # a view would keep all of `places`
        places = {kind: xyz[((xyz - chosen[-1]) ** 2).sum(axis=1) >= spacing**2] for kind, xyz in places.items()}
    return chosen
