"""Turns a terrain into points for display, each classed by what it is to the robot: floor, ramp, wall and so on."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mapping import Terrain
from mapping.kernels import Floats, Ints, Mask
from mapping.terrain.traversability import traversabilities
from planners.graph.zones import Zone
from planners.site import Site

_BLOCK = np.array([0.8, 0.8, 0.25])
"""The size along x, y and z of the coarse voxels used to find the points near the reachable floor, m."""
_KNEE = 4
"""Walls are shown up to this many blocks above the floor. Higher walls would hide the robots."""


class PointKind(IntEnum):
    """The class of a displayed point. The first four values equal the terrain's own labels."""

    TERRAIN, RAMP, SURMOUNTABLE, WALL, NO_ROOM, CUT_OFF = range(6)


NAMES = "terrain", "ramp or stairs", "surmountable", "wall", "no room", "cut off"
COLOURS = np.array(
    [(170, 208, 170), (238, 200, 110), (214, 140, 110), (70, 78, 88), (226, 229, 232), (186, 196, 224)], np.uint8
)


class DisplayPoints(NamedTuple):
    points: Floats
    kinds: Ints
    costs: Floats
    """The traversability cost of each point where the robot fits, and 0 elsewhere."""
    is_close: Mask
    """Whether each point is on or a little above the reachable floor. Ceilings, roofs and distant points are not."""


def kinds_of(terrain: Terrain, region: int | None) -> Ints:
    elsewhere = np.where(terrain.regions < 0, PointKind.NO_ROOM, PointKind.CUT_OFF)
    return np.where(terrain.regions == region, terrain.labels, elsewhere)


def display_points(terrain: Terrain, region: int | None) -> DisplayPoints:
    surface, walls = terrain.surface, terrain.wall_points
    points = np.concatenate([surface.xyz, walls])
    kinds = np.concatenate([kinds_of(terrain, region), np.full(len(walls), PointKind.WALL)])
    is_wall_top = (surface.links < 0).sum(axis=1) > 4
    kinds[: len(is_wall_top)][is_wall_top & (surface.room < 0)] = PointKind.WALL
    costs = np.zeros(len(points))
    costs[: len(surface.room)] = np.where(surface.room >= 0, traversabilities(surface.ground_cost, surface.room), 0)
    return DisplayPoints(points, kinds, costs, _is_close(points, surface.xyz[terrain.regions == region]))


def site_points(site: Site) -> tuple[Floats, Ints]:
    """Return the points near the site's reachable floor, and their colours."""
    shown = display_points(site.ground, site.ground_region)
    return shown.points[shown.is_close], COLOURS[shown.kinds[shown.is_close]]


def zone_outline(terrain: Terrain, zone: Zone) -> Floats:
    """Return the corners of the zone's polygon, at the height of the floor that it covers."""
    corners, xyz = np.array(zone.polygon), terrain.surface.xyz
    near = xyz[((xyz[:, :2] > corners.min(axis=0) - 1) & (xyz[:, :2] < corners.max(axis=0) + 1)).all(axis=1)]
    heights = near[zone.distance(near) < 1, 2]
    return np.column_stack([corners, np.full(len(corners), np.median(heights if len(heights) else zone.heights or 0))])


def _is_close(points: Floats, floor: Floats) -> Mask:
    if not len(floor):
        return np.ones(len(points), np.bool_)
    low, strides = points.min(axis=0) - 2 * _BLOCK, np.array([2**42, 2**21, 1])

    def keys(xyz: Floats) -> Ints:
        return np.asarray(((xyz - low) / _BLOCK).astype(np.int64) @ strides)

    around = np.unique(keys(floor))
    for stride, steps in zip(strides, ((-2, -1, 0, 1, 2), (-2, -1, 0, 1, 2), range(-1, _KNEE + 1)), strict=True):
        around = np.unique(around[:, None] + stride * np.array(steps))
    wanted = keys(points)
    return np.asarray(around[np.minimum(np.searchsorted(around, wanted), len(around) - 1)] == wanted)
