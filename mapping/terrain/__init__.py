"""Terrain analysis, which turns a map's points into the surface that a robot can drive on."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from mapping.kernels import Floats, Ints, Mask
from mapping.pointmap import PointMap
from mapping.settings import Body, TerrainSettings
from mapping.terrain.ghosts import drop_ghosts
from mapping.terrain.ground_noise import flatten_ground, may_be_thick
from mapping.terrain.holes import block_unsupported_cells
from mapping.terrain.missed_floor import with_missed_floor
from mapping.terrain.model import Terrain
from mapping.terrain.regions import main_area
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
    step_of,
)

__all__ = ["TURNING_MARGIN", "Terrain", "analyse", "as_analysed", "revise"]

_INFLUENCE = 1.3
"""How far beyond the robot's radius a change can matter to a planner, m."""
TURNING_MARGIN = 0.1
"""The clearance beyond its corners that a robot with a polygonal footprint should have to turn on the spot, m."""
_NO_ROOM_TO_TURN = 1.8
"""The cost factor for floor without that clearance, so that paths cross it briefly and at right angles."""
_WORTH_FLATTENING = 1.5
"""A floor with spikes is flattened only if that makes its main region this many times larger.

Flattening also removes thin things near the floor, which a sound map should keep.
"""


def analyse(cloud: PointMap, body: Body | None = None, settings: TerrainSettings | None = None) -> Terrain:
    """Clean the map, find its floors, label them, and compute their traversability for a robot with this body."""
    body, settings = body or Body(), settings or TerrainSettings()
    grid, nothing = make_grid(cloud), cloud.points[:0]
    terrain = _analyse(grid, cloud, nothing, body, settings)
    if settings.flatten_floor and not cloud.is_drawn and may_be_thick(terrain):
        points, noise = flatten_ground(cloud.points, cloud.resolution)
        flattened = _analyse(grid, replace(cloud, points=points), nothing, body, settings)
        if main_area(flattened) > _WORTH_FLATTENING * main_area(terrain):
            return replace(flattened, ground_noise=noise)
    return terrain


def as_analysed(cloud: PointMap, terrain: Terrain) -> PointMap:
    """Return the map with its floor flattened, if the terrain's was. `revise` needs these points."""
    return replace(cloud, points=flatten_ground(cloud.points, cloud.resolution)[0]) if terrain.ground_noise else cloud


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

    points = np.concatenate([each[near(each, 2 * reach)] for each in (prior, terrain.lanes)])
    cloud = PointMap(points, old.grid.cell, is_drawn=terrain.is_drawn, highest_floor=terrain.highest_floor)
    cloud = replace(cloud, elevations=tuple(terrain.elevations.tolist()))
    patch = _analyse(old.grid, cloud, added[near(added, 2 * reach)], body, settings)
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
    links = neighbours(keys, gaps[:, 0].copy(), gaps[:, 1].copy(), step_of(old.grid, body), body.headroom, 8)
    _cut_out(links, labels == Label.WALL)
    room, costs = spliced(old.room, new.room), spliced(old.ground_cost, new.ground_cost)
    surface = Surface(old.grid, keys, spliced(old.xyz, new.xyz), links, room, costs, old.radius)
    walls = np.concatenate([terrain.walls[~near(terrain.walls, reach)], patch.walls[near(patch.walls, reach)]])
    regions, seen = clusters(links, room >= 0), spliced(terrain.seen, patch.seen)
    return replace(terrain, surface=surface, labels=labels, regions=regions, walls=walls, gaps=gaps, seen=seen)


def _analyse(grid: Grid, prior: PointMap, added: Floats, body: Body, settings: TerrainSettings) -> Terrain:
    spans, step = make_spans(grid, prior.points if len(prior.points) else added), step_of(grid, body)
    ghosts: Floats = np.empty((0, 3))
    if settings.drop_ghosts:
        spans, ghosts = drop_ghosts(grid, spans, body, settings)
    if len(added):
        spans = merge(joined(spans, make_spans(grid, added)), 1.5 * grid.cell)
    spans, bridges, lanes = with_missed_floor(grid, spans, prior, body, step, may_bridge=settings.bridge_holes)

    ceiling = ceilings(spans)
    floor = (ceiling - spans.top >= body.headroom) & (
        _above_its_level(spans.top, prior.elevations) <= prior.highest_floor
    )
    keys, z = spans.keys[floor], spans.top[floor]
    links = neighbours(keys, z, ceiling[floor], step, body.headroom, 8)
    seen = ~np.isin(keys, bridges)
    features = fit_planes(z, links, seen, grid.cell, body)
    labels = label_cells(features, links, grid.cell, body)
    _cut_out(links, labels == Label.WALL)
    # However small the robot, a cell on the floor's border is not drivable: a diagonal step could leave the floor.
    room = clearances(links, grid.cell) - np.float32(max(body.half_width, 0.51 * grid.cell) - 1e-5)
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
    return Terrain(
        surface=surface,
        labels=labels,
        regions=clusters(links, surface.room >= 0),
        walls=walls,
        ghosts=ghosts,
        bridged_area=float((~seen).sum() * grid.cell**2),
        gaps=np.column_stack([z, ceiling[floor]]),
        seen=seen,
        lanes=lanes,
        is_drawn=prior.is_drawn,
        highest_floor=prior.highest_floor,
        elevations=np.array(prior.elevations, np.float64),
    )


def _above_its_level(heights: Floats, elevations: tuple[float, ...]) -> Floats:
    if not elevations:
        return heights
    levels = np.sort(elevations)
    return np.asarray(heights - levels[np.maximum(np.searchsorted(levels, heights + 0.1) - 1, 0)])


def _cut_out(links: Ints, cells: Mask) -> None:
    links[cells] = -1
    links[cells[links]] = -1
