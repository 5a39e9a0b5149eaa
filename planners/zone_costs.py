"""Applies a site's zones and cost layers to a terrain, as a clearance, a speed limit and a cost factor per cell."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from mapping import Terrain
from mapping.kernels import Floats, Ints
from mapping.terrain.surface import Surface
from mapping.terrain.vertical_spans import clusters
from planners.graph.rules import Layer, Rules
from planners.graph.zones import Zone
from planners.settings import RobotSettings

_MARGIN = 1.5
"""A keep-out zone lowers the clearance of cells up to this far beyond the robot's radius from it, m."""
_STOREY_WEIGHT = (1.0, 1.0, 3.0)
"""Scales x, y and z when finding the nearest sample, since a sample says less about other storeys than its own."""


class Zoning(NamedTuple):
    terrain: Terrain
    """The terrain, with keep-out zones made undrivable."""
    speed_limits: Floats | None
    """The speed limit on each cell, m/s; `None` if there are no slow zones."""
    task: Floats | None
    """The cost factor of each cell (the paper's ω_2); `None` if there are neither slow zones nor layers."""


def lay_out(terrain: Terrain, rules: Rules, robot: RobotSettings, more_zones: Iterable[Zone] = ()) -> Zoning:
    surface, max_speed = terrain.surface, robot.max_speed
    room, limits, task = surface.room, None, None
    for zone in (*rules.zones, *more_zones):
        cells, gaps = _around(surface, zone, robot.radius)
        if zone.max_speed is None:
            room = room.copy() if room is surface.room else room
            room[cells] = np.minimum(room[cells], gaps)
        else:
            limits = np.full(len(room), max_speed, np.float32) if limits is None else limits
            limits[cells[gaps < 0]] = np.minimum(limits[cells[gaps < 0]], zone.max_speed)
            task = np.maximum(max_speed / limits, 1)
    for layer in rules.layers:
        task = _factors(surface, layer) * (1 if task is None else task)
    if room is not surface.room:
        terrain = replace(terrain, surface=surface._replace(room=room), regions=clusters(surface.links, room >= 0))
    return Zoning(terrain, limits, task)


def _around(surface: Surface, zone: Zone, radius: float) -> tuple[Ints, Floats]:
    """Return the cells near a zone, and for each the gap between the zone and the robot's bounding circle."""
    low, high = np.min(zone.polygon, axis=0), np.max(zone.polygon, axis=0)
    reach, xy = radius + _MARGIN, surface.xyz[:, :2]
    cells = np.flatnonzero(((xy > low - reach) & (xy < high + reach)).all(axis=1))
    return cells, zone.distance(surface.xyz[cells]) - radius


def _factors(surface: Surface, layer: Layer) -> Floats:
    """Return a layer's cost factor for each cell. It comes from the nearest sample, and is 1 if none is in reach."""
    samples = np.array(layer.samples)
    objective = np.append(np.clip((samples[:, 3] - layer.good) / (layer.bad - layer.good), 0, 1), 0.0)
    index = cKDTree(samples[:, :3] * _STOREY_WEIGHT)
    _, nearest = index.query(surface.xyz * _STOREY_WEIGHT, distance_upper_bound=layer.reach)
    return np.asarray(1 + (layer.factor - 1) * objective[nearest], np.float32)
