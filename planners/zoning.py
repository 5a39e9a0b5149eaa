"""A site's zones and cost layers, laid over a terrain as numbers for each cell."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from mapping import Terrain
from mapping.kernels import Floats, Ints
from mapping.terrain.spans import clusters
from mapping.terrain.surface import Surface
from planners.graph.rules import Layer, Rules, Zone
from planners.settings import RobotSettings

_MARGIN = 1.5
"""How far beyond the robot's radius a keep-out zone matters to a planner, m."""
_STOREY_WEIGHT = (1.0, 1.0, 3.0)
"""A sample says less about the floor above than about floor as far away on its own."""


class Zoning(NamedTuple):
    terrain: Terrain
    """With no room in keep-out zones."""
    speed_limits: Floats | None
    """m/s, where there are slow zones."""
    task: Floats | None
    """The paper's ω_2, where there are slow zones or layers."""


def lay_out(terrain: Terrain, rules: Rules, robot: RobotSettings) -> Zoning:
    surface, max_speed = terrain.surface, robot.max_speed
    room, limits, task = surface.room, None, None
    for zone in rules.zones:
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
    """The cells near a zone, and how far the robot's body is from it on each, whichever way it faces."""
    low, high = np.min(zone.polygon, axis=0), np.max(zone.polygon, axis=0)
    reach, xy = radius + _MARGIN, surface.xyz[:, :2]
    cells = np.flatnonzero(((xy > low - reach) & (xy < high + reach)).all(axis=1))
    return cells, zone.distance(surface.xyz[cells]) - radius


def _factors(surface: Surface, layer: Layer) -> Floats:
    """Each cell takes the value of the nearest sample."""
    samples = np.array(layer.samples)
    badness = np.append(np.clip((samples[:, 3] - layer.good) / (layer.bad - layer.good), 0, 1), 0.0)
    index = cKDTree(samples[:, :3] * _STOREY_WEIGHT)
    _, nearest = index.query(surface.xyz * _STOREY_WEIGHT, distance_upper_bound=layer.reach)
    return np.asarray(1 + (layer.factor - 1) * badness[nearest], np.float32)
