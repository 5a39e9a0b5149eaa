"""Bins and barrels that the map lacks, put down where they are in the way but cut nothing off."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from mapping import Terrain
from mapping.kernels import Floats, Ints, Mask, Point, as_point
from mapping.terrain.segmentation import Label
from mapping.terrain.spans import clusters
from mapping.terrain.surface import Surface, cells_within
from planners.settings import RobotSettings

_RADII, _HEIGHTS = (0.12, 0.35), (0.6, 1.2)
_TRIES = 12
"""For each piece. A narrow site gets fewer pieces than were asked for."""
_DETOUR = 1.5
"""The way round a piece stays this close to it, beyond the robot's own size, m."""
_SPARE = 0.15
"""A way that had this much room on each side of the robot keeps it, m."""
_KEPT_CLEAR = 0.4
"""Room that a robot keeps at a node, a dock or its start, m."""


class Passages:
    """Where one kind of robot can drive, as the clutter grows."""

    def __init__(self, surface: Surface, body: RobotSettings, ways: Floats) -> None:
        """`ways` are points along the drives between the nodes."""
        self.body = body
        self._surface, self._room, self._ways = surface, surface.room.astype(np.float64), cKDTree(ways)

    def would_survive(self, centre: Point, radius: float) -> bool:
        """Whether all that is connected nearby stays so, and a place for giving way remains if there was one."""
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
        """The cells near a piece, and the room that they would have with it."""
        reach = radius + self.body.radius
        cells = np.unique(cells_within(self._surface, centre, reach + _DETOUR))
        return cells, np.minimum(self._room[cells], np.linalg.norm(self._surface.xyz[cells] - centre, axis=1) - reach)


def _stays_connected(links: Ints, before: Mask, after: Mask) -> bool:
    old, new = clusters(links, before), clusters(links, after)
    return bool(old.max() == new.max() == len(np.unique(old[after])) - 1)


def draw_clutter(
    count: int, terrain: Terrain, floor: Ints, kinds: Sequence[Passages], kept_clear: Floats, rng: np.random.Generator
) -> Floats:
    """(n, 5) upright cylinders on level cells of `floor`, away from the points in `kept_clear`."""
    surface, pieces = terrain.surface, np.empty((0, 5))
    level, widest = floor[terrain.labels[floor] == Label.TERRAIN], max(kind.body.radius for kind in kinds)
    for cell in rng.choice(level, _TRIES * (count + 3)) if len(level) else ():
        centre, radius = as_point(surface.xyz[cell]), rng.uniform(*_RADII)
        if (
            len(pieces) < count
            and surface.room[cell] + surface.radius >= radius
            and (np.linalg.norm(kept_clear - centre, axis=1) > radius + widest + _KEPT_CLEAR).all()
            and (np.linalg.norm(pieces[:, :3] - centre, axis=1) > radius + pieces[:, 3]).all()
            and all(kind.would_survive(centre, radius) for kind in kinds)
        ):
            pieces = np.vstack([pieces, (*centre, radius, rng.uniform(*_HEIGHTS))])
            for kind in kinds:
                kind.add(centre, radius)
    return pieces
