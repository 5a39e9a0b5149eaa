"""Terrain analysis, which turns a map's points into the surface that a robot can drive on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from mapping.kernels import Floats, Ints, Mask
from mapping.pointmap import PointMap
from mapping.settings import Body, TerrainSettings
from mapping.terrain.ghosts import drop_ghosts
from mapping.terrain.holes import block_unsupported_cells, bridge_holes
from mapping.terrain.segmentation import Label, fit_planes, label_cells
from mapping.terrain.surface import Surface
from mapping.terrain.traversability import clearances, ground_costs
from mapping.terrain.vertical_spans import (
    Grid,
    ceilings,
    clusters,
    column_centres,
    joined,
    make_grid,
    make_spans,
    merge,
    neighbours,
)

_INFLUENCE = 1.3
"""How far beyond the robot's radius a change can matter to a planner, m."""
TURNING_MARGIN = 0.1
"""The clearance beyond its corners that a robot with a polygonal footprint should have to turn on the spot, m."""
_NO_ROOM_TO_TURN = 1.8
"""The cost factor for floor without that clearance, so that paths cross it briefly and at right angles."""


@dataclass(frozen=True, eq=False)
class Terrain:
    surface: Surface
    labels: Ints
    """A `Label` for each cell of the surface."""
    regions: Ints
    """For each cell, the number of the connected drivable region that it is in, or -1."""
    walls: Floats
    """(n, 4) x, y, bottom and top of each solid column that is taller than a step."""
    ghosts: Floats
    """(n, 3) positions at which a ghost was removed (see `ghosts.py`)."""
    bridged_area: float
    """The area of the holes in the map that are treated as floor, in square metres."""
    gaps: Floats
    """(n, 2) for each cell, the heights of its floor and ceiling as mapped."""

    @property
    def wall_points(self) -> Floats:
        """The walls as (n, 3) points, one for each voxel of their columns."""
        size, walls = self.surface.grid.cell, self.walls
        counts = np.rint((walls[:, 3] - walls[:, 2]) / size).astype(int) + 1
        points = np.repeat(walls[:, :3], counts, axis=0)
        points[:, 2] += size * (np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))
        return points


def analyse(cloud: PointMap, body: Body | None = None, settings: TerrainSettings | None = None) -> Terrain:
    """Clean the map, find its floors, label them, and compute their traversability for a robot with this body."""
    body, settings = body or Body(), settings or TerrainSettings()
    return _analyse(make_grid(cloud), cloud.points, cloud.points[:0], body, settings)


def revise(
    terrain: Terrain, prior: Floats, added: Floats, changes: Floats, body: Body, settings: TerrainSettings
) -> Terrain:
    """Update `terrain` for a map made of the `prior` and `added` points, which has changed only at `changes`.

    Only the surroundings of the changes are analysed again. Added points are real, and are never removed as ghosts.
    """
    old, tree, reach = terrain.surface, cKDTree(changes[:, :2]), body.radius + _INFLUENCE

    def near(points: Floats, distance: float) -> Mask:
        mask = ((points[:, :2] > tree.mins - distance) & (points[:, :2] < tree.maxes + distance)).all(axis=1)
        mask[mask] = np.isfinite(tree.query(points[mask, :2], distance_upper_bound=distance)[0])
        return np.asarray(mask)

    patch = _analyse(old.grid, prior[near(prior, 2 * reach)], added[near(added, 2 * reach)], body, settings)
    new = patch.surface
    kept, taken = ~near(old.xyz, reach), near(new.xyz, reach)
    order = np.argsort(np.concatenate([old.keys[kept], new.keys[taken]]), kind="stable")

    def spliced(before: Any, after: Any) -> Any:
        return np.concatenate([before[kept], after[taken]])[order]

    keys, gaps, labels = (
        spliced(old.keys, new.keys),
        spliced(terrain.gaps, patch.gaps),
        spliced(terrain.labels, patch.labels),
    )
    links = neighbours(keys, gaps[:, 0].copy(), gaps[:, 1].copy(), _step(old.grid, body), body.height, 8)
    _cut_out(links, labels == Label.WALL)
    room, costs = spliced(old.room, new.room), spliced(old.ground_cost, new.ground_cost)
    surface = Surface(old.grid, keys, spliced(old.xyz, new.xyz), links, room, costs, old.radius)
    walls = np.concatenate([terrain.walls[~near(terrain.walls, reach)], patch.walls[near(patch.walls, reach)]])
    return replace(terrain, surface=surface, labels=labels, regions=clusters(links, room >= 0), walls=walls, gaps=gaps)


def _step(grid: Grid, body: Body) -> float:
    """Return the largest height difference at which neighbouring cells are linked.

    It may exceed the robot's `max_step`, because in a voxel map even a drivable slope rises by whole voxels.
    """
    return max(body.max_step, grid.cell * math.ceil(math.sqrt(2) * math.tan(math.radians(body.max_slope)))) + 1e-6


def _analyse(grid: Grid, prior: Floats, added: Floats, body: Body, settings: TerrainSettings) -> Terrain:
    spans, step = make_spans(grid, prior if len(prior) else added), _step(grid, body)
    ghosts: Floats = np.empty((0, 3))
    bridges: Ints = np.empty(0, np.int64)
    if settings.drop_ghosts:
        spans, ghosts = drop_ghosts(grid, spans, body, settings)
    if len(added):
        spans = merge(joined(spans, make_spans(grid, added)), 1.5 * grid.cell)
    if settings.bridge_holes:
        spans, (bridges, _, _) = bridge_holes(grid, spans, body, step)

    ceiling = ceilings(spans)
    floor = ceiling - spans.top >= body.height
    keys, z = spans.keys[floor], spans.top[floor]
    links = neighbours(keys, z, ceiling[floor], step, body.height, 8)
    seen = ~np.isin(keys, bridges)
    features = fit_planes(z, links, seen, grid.cell, body)
    labels = label_cells(features, links, grid.cell, body)
    _cut_out(links, labels == Label.WALL)
    room = clearances(links, grid.cell) - np.float32(body.half_width - 1e-5)
    block_unsupported_cells(room, links, seen, grid.cell, body.half_width)
    costs = ground_costs(labels, features.density, features.roughness, grid.cell / 2)
    if body.footprint:
        costs[room < body.radius - body.half_width + TURNING_MARGIN] *= _NO_ROOM_TO_TURN

    surface = Surface(
        grid=grid,
        keys=keys,
        xyz=np.column_stack([column_centres(grid, keys), features.height]),
        links=links,
        room=room,
        ground_cost=costs,
        radius=body.half_width,
    )
    tall = spans.top - spans.bottom > step
    walls = np.column_stack([column_centres(grid, spans.keys[tall]), spans.bottom[tall], spans.top[tall]])
    regions = clusters(links, surface.room >= 0)
    gaps = np.column_stack([z, ceiling[floor]])
    return Terrain(surface, labels, regions, walls, ghosts, float((~seen).sum() * grid.cell**2), gaps)


def _cut_out(links: Ints, cells: Mask) -> None:
    links[cells] = -1
    links[cells[links]] = -1
