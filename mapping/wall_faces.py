"""Extracts from a floor plan the wall faces that a sensor can see, each with the direction that it faces.

No scan matches the inside of a filled wall. The wall's two faces must also be kept apart, or they blur into one plane
that lies on neither.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import cKDTree

from mapping.kernels import Floats, Mask
from mapping.pointmap import PointMap

_SPACING = 0.101
"""Faces and floor are sampled at least this finely, however coarse the plan is, m."""
_EXTRUDED = 0.97
"""A map counts as a floor plan if this share of its points is on one level floor, or on walls of equal height."""
_SAME_LEVEL = 2e-3
_SAMPLES = 20_000


class Faces(NamedTuple):
    points: Floats
    facing: Floats
    """For each point, the rough direction towards open space. It is zero for points that are neither floor nor wall."""
    height: float
    """The height of the walls, m. A plan says nothing about what is higher above the floor than this."""


def plan_faces(site: PointMap) -> Faces | None:
    """Return the floor and wall faces if the map is a floor plan, in whatever file format, and otherwise `None`."""
    pixel, z = site.resolution, site.points[:, 2]
    sample = site.points[np.random.default_rng(0).integers(len(z), size=_SAMPLES)]
    levels, counts = np.unique(sample[:, 2].round(3), return_counts=True)
    if len(levels) < 3:
        return None
    levels = levels[counts > np.quantile(counts, 0.75) / 4]  # a saved plan may hold a few other things
    bottom, top = float(levels[0]), float(levels[-1])
    walls = cKDTree(site.points[abs(z - top) < _SAME_LEVEL, :2])

    def in_wall(points: Floats) -> Mask:
        return np.asarray(walls.query(points[:, :2], distance_upper_bound=pixel / 4)[0] < np.inf)

    def in_plan(points: Floats) -> Mask:
        return np.asarray((in_wall(points) & (points[:, 2] < top + pixel)) | (abs(points[:, 2] - bottom) < _SAME_LEVEL))

    if len(levels) < 3 or (share := in_plan(sample).mean()) < _EXTRUDED:
        return None
    floor = site.points[abs(z - bottom) < _SAME_LEVEL, :2]
    floor, middle = floor[~in_wall(floor)], site.points[abs(z - levels[len(levels) // 2]) < _SAME_LEVEL]
    if len(floor) < 2 or in_wall(middle).sum() < _EXTRUDED * walls.n:  # the top level is a roof, not the top of walls
        return None
    # Edges are found against anything that is not wall, since the grey rim of a smoothed line reads as unknown.
    x, y = _pixel_axis(floor, pixel)
    steps = pixel * np.array([(x, y), (-y, x), (-x, -y), (y, -x)])
    wall, beside = np.repeat(walls.data, 4, axis=0), (walls.data[:, None] + steps).reshape(-1, 2)
    is_edge = ~in_wall(beside)
    points, facing = _extrude(wall[is_edge], beside[is_edge], floor, pixel, bottom, top)
    rest = site.points[:0] if share == 1 else site.points[~in_plan(site.points)]
    return Faces(np.concatenate([points, rest]), np.concatenate([facing, 0 * rest]), top - bottom)


def _pixel_axis(floor: Floats, pixel: float) -> tuple[float, float]:
    """The direction of the plan's rows or of its columns, which need not be one of the map's axes."""
    some = floor[:_SAMPLES]
    offsets = some[cKDTree(some).query(some, 2)[1][:, 1]] - some
    offsets = offsets[np.hypot(*offsets.T) < 1.1 * pixel]
    angle = float(np.angle(np.exp(4j * np.arctan2(offsets[:, 1], offsets[:, 0])).sum())) / 4
    return math.cos(angle), math.sin(angle)


def _extrude(
    wall: Floats, beside: Floats, floor: Floats, pixel: float, bottom: float, top: float
) -> tuple[Floats, Floats]:
    """Return points on the floor and the wall faces, and the direction that each one faces.

    `wall` and `beside` are the pixels on either side of each edge. A face runs through its wall pixel's centre.
    """
    outward = (beside - wall) / pixel
    along, parts = outward[:, ::-1] * (-1, 1), math.ceil(pixel / _SPACING)
    offsets = ((np.arange(parts) + 0.5) / parts - 0.5) * pixel
    outline = np.concatenate([wall + offset * along for offset in offsets])
    ground = np.concatenate([floor + a * outward[0] + b * along[0] for a in offsets for b in offsets])
    heights = np.linspace(bottom, top, math.ceil((top - bottom) / _SPACING) + 1)[1:]
    points = [np.insert(ground, 2, bottom, axis=1), *(np.insert(outline, 2, z, axis=1) for z in heights)]
    sideways = np.tile(np.insert(_smoothed(outward, beside, pixel), 2, 0, axis=1), (parts * len(heights), 1))
    return np.concatenate(points), np.concatenate([np.tile((0, 0, 1), (len(ground), 1)), sideways])


def _smoothed(outward: Floats, beside: Floats, pixel: float) -> Floats:
    """Smooth the edges' normals, since a slanted wall is a staircase of pixels.

    Neighbours are looked up on the open side, so normals are never averaged through a wall.
    """
    i, j = cKDTree(beside).query_pairs(1.5 * pixel, output_type="ndarray").T
    neighbours = coo_array((np.ones(2 * len(i)), (np.r_[i, j], np.r_[j, i])), shape=(len(beside),) * 2)
    summed = 1.01 * outward + neighbours @ outward
    return np.asarray(summed / np.linalg.norm(summed, axis=1, keepdims=True))
