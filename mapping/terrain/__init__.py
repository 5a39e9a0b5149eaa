"""From a map's points to the surface that a robot can drive on."""

import math
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Floats, Ints, Mask
from mapping.pointmap import PointMap
from mapping.settings import Body, TerrainSettings
from mapping.terrain.ghosts import drop_ghosts
from mapping.terrain.holes import bridge_holes
from mapping.terrain.segmentation import Label, fit_planes, label_cells
from mapping.terrain.spans import ceilings, clusters, column_centres, make_spans, neighbours
from mapping.terrain.surface import Surface
from mapping.terrain.traversability import clearances, ground_costs


@dataclass(frozen=True, eq=False)
class Terrain:
    surface: Surface
    labels: Ints
    """A `Label` for each cell of the surface."""
    regions: Ints
    """For each cell, the number of the connected drivable region that it is in, or -1."""
    walls: Floats
    """(n, 4) x, y, bottom and top of what rises higher than a step."""
    ghosts: Floats
    """(n, 3) places at which a ghost was dropped."""
    bridged_area: float
    """Square metres of holes taken as floor."""


def analyse(cloud: PointMap, body: Body | None = None, settings: TerrainSettings | None = None) -> Terrain:
    """Clean the map, find its floors, label them and rate them for a robot with this body."""
    body, settings = body or Body(), settings or TerrainSettings()
    grid, spans = make_spans(cloud)
    # However low the robot's step, a slope that it can drive rises by whole voxels.
    step = max(body.max_step, grid.cell * math.ceil(math.sqrt(2) * math.tan(math.radians(body.max_slope)))) + 1e-6
    ghosts: Floats = np.empty((0, 3))
    bridges: Ints = np.empty(0, np.int64)
    if settings.drop_ghosts:
        spans, ghosts = drop_ghosts(grid, spans, body, settings)
    if settings.bridge_holes:
        spans, (bridges, _, _) = bridge_holes(grid, spans, body, step)

    ceiling = ceilings(spans)
    floor = ceiling - spans.top >= body.height
    keys, z = spans.keys[floor], spans.top[floor]
    links = neighbours(keys, z, ceiling[floor], step, body.height)
    seen = ~np.isin(keys, bridges)
    features = fit_planes(z, links, seen, grid.cell, body)
    labels = label_cells(features, links, grid.cell, body)
    _cut_out(links, labels == Label.WALL)

    surface = Surface(
        grid=grid,
        keys=keys,
        xyz=np.column_stack([column_centres(grid, keys), features.height]),
        links=links,
        room=clearances(links, grid.cell) - np.float32(body.radius - 1e-5),
        ground_cost=ground_costs(labels, features.density, features.roughness, grid.cell / 2),
        radius=body.radius,
    )
    tall = spans.top - spans.bottom > step
    walls = np.column_stack([column_centres(grid, spans.keys[tall]), spans.bottom[tall], spans.top[tall]])
    regions = clusters(links, surface.room >= 0)
    return Terrain(surface, labels, regions, walls, ghosts, float((~seen).sum() * grid.cell**2))


def _cut_out(links: Ints, cells: Mask) -> None:
    links[cells] = -1
    links[cells[links]] = -1
