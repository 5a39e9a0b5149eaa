"""Places clutter: obstacles such as bins and barrels that are not on the map. It never blocks a passage completely."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from mapping import Terrain
from mapping.kernels import Floats, Ints, Mask, Point, as_point
from mapping.terrain.segmentation import Label
from mapping.terrain.surface import Surface, cells_within
from mapping.terrain.vertical_spans import clusters
from planners.settings import RobotSettings

_RADII, _HEIGHTS = (0.12, 0.35), (0.6, 1.2)
_TRIES = 12
"""Placement attempts per piece of clutter. A narrow site gets fewer pieces than were asked for."""
_DETOUR = 1.5
"""A detour around a piece must exist within this distance of it, in addition to the robot's radius, m."""
_SPARE = 0.15
"""A passage with at least this clearance on each side of the robot must keep that clearance, m."""
_KEPT_CLEAR = 0.4
"""The clearance that clutter leaves around a robot at a node, a dock or its start, m."""


class Passages:
    """Tracks the free space of one kind of robot as clutter is added."""

    def __init__(self, surface: Surface, body: RobotSettings, ways: Floats) -> None:
        """`ways` are points sampled along the paths between the nodes."""
        self.body = body
        self._surface, self._room, self._ways = surface, surface.room.astype(np.float64), cKDTree(ways)

    def stays_passable(self, centre: Point, radius: float) -> bool:
        """Whether a new piece of clutter would leave the free space around it usable.

        Nearby cells that are connected must stay connected. At least half of the nearby cells where a robot can give
        way, a safety distance from the paths, must stay free.
        """
        cells, after = self._around(centre, radius)
        if not len(cells):
            return True
        before, neighbours = self._room[cells], self._surface.links[cells]
        found = np.minimum(np.searchsorted(cells, neighbours), len(cells) - 1)
        links = np.where(cells[found] == neighbours, found, -1).astype(np.int32)
        if not all(_stays_connected(links, before >= least, after >= least) for least in (0.0, _SPARE)):
            return False
        distances, _ = self._ways.query(self._surface.xyz[cells], distance_upper_bound=self.body.safety_distance)
        is_aside = np.isinf(distances)
        return bool(2 * (is_aside & (after >= 0)).sum() >= (is_aside & (before >= 0)).sum())

    def add(self, centre: Point, radius: float) -> None:
        cells, after = self._around(centre, radius)
        self._room[cells] = after

    def _around(self, centre: Point, radius: float) -> tuple[Ints, Floats]:
        """Return the cells near a piece, and the clearance that each would have with the piece in place."""
        reach = radius + self.body.radius
        cells = np.unique(cells_within(self._surface, centre, reach + _DETOUR))
        return cells, np.minimum(self._room[cells], np.linalg.norm(self._surface.xyz[cells] - centre, axis=1) - reach)


def _stays_connected(links: Ints, before: Mask, after: Mask) -> bool:
    old, new = clusters(links, before), clusters(links, after)
    return bool(old.max() == new.max() == len(np.unique(old[after])) - 1)


def draw_clutter(
    count: int, terrain: Terrain, floor: Ints, kinds: Sequence[Passages], kept_clear: Floats, rng: np.random.Generator
) -> Floats:
    """Draw up to `count` pieces on level cells of `floor`, away from the points in `kept_clear`.

    Return them as (n, 5) upright cylinders: x, y, z, radius and height.
    """
    surface, pieces = terrain.surface, np.empty((0, 5))
    level, widest = floor[terrain.labels[floor] == Label.TERRAIN], max(kind.body.radius for kind in kinds)
    for cell in rng.choice(level, _TRIES * (count + 3)) if len(level) else ():
        centre, radius = as_point(surface.xyz[cell]), rng.uniform(*_RADII)
        if (
            len(pieces) < count
            and surface.room[cell] + surface.radius >= radius
            and (np.linalg.norm(kept_clear - centre, axis=1) > radius + widest + _KEPT_CLEAR).all()
            and (np.linalg.norm(pieces[:, :3] - centre, axis=1) > radius + pieces[:, 3]).all()
            and all(kind.stays_passable(centre, radius) for kind in kinds)
        ):
            pieces = np.vstack([pieces, (*centre, radius, rng.uniform(*_HEIGHTS))])
            for kind in kinds:
                kind.add(centre, radius)
    return pieces
