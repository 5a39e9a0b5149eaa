"""Detects how the site differs from its prior map: what has appeared, and which walls have gone.

Evidence is accumulated in a separate occupancy grid. A return within a voxel of the prior map does not count as a
change, so a pose error of a few centimetres does not thicken every wall.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mapping import se3
from mapping.kernels import Floats, Ints, Mask, kernel
from mapping.live.cloud import Cloud
from mapping.live.settings import PerceptionSettings
from mapping.live.visibility import Sightlines, elevations
from mapping.occupancy import Occupancy, OccupancySettings
from mapping.pointmap import PointMap
from mapping.settings import Body
from mapping.terrain import Terrain
from mapping.terrain.surface import Surface, cell_at
from mapping.terrain.vertical_spans import column_keys
from mapping.voxels import AROUND, empty_table, firsts, number, slot, unpack, voxels_of

_STATIC_AFTER = 2.0
"""A new voxel is added to the map once its sightings span this long, s. Until then it is only a transient obstacle."""
_OBSTRUCTION_AFTER = 25.0
"""A person-sized object counts as an obstruction only after it has been observed in one place for this long, s."""
_LONGEST_GAP = 3.0
"""At most this much of a gap between sightings counts as observation time, s.

Whoever stands in the same place at the robot's next visit may be somebody else.
"""
_PERSON_WIDTH, _JOINED = 1.2, 0.25
"""The greatest width of a person with a bag or a companion, and the largest gap within one cluster of voxels, m."""
_WALL_RANGE = 3.0
_MOST_NEW = 300_000
_LOW_SENSOR = OccupancySettings(min_incidence=30)
"""The sensor model for a LiDAR mounted low on a robot.

From that height, even rays far steeper than the paper's 4 degrees graze the floor for several voxels.
"""
_NEW = np.dtype(
    [("key", np.int64)]
    + [(seconds, float) for seconds in ("first", "last", "watched")]
    + [(flag, bool) for flag in ("blocks", "stands", "obstructs")]
)


class ChangeDetector:
    def __init__(self, prior: PointMap, terrain: Terrain, body: Body, settings: PerceptionSettings) -> None:
        self._prior, self._surface, self._body, self._settings = prior.points, terrain.surface, body, settings
        self._size = size = terrain.surface.grid.cell
        self._origin = prior.points[len(prior.points) // 2] - prior.resolution / 2
        self._known = empty_table(len(prior.points))
        number(self._known, voxels_of(prior.points - self._origin, size))
        self._evidence = Occupancy(size, _LOW_SENSOR)
        self._new = np.zeros(0, _NEW)
        # To a LiDAR, glass looks just like an open door. A scanned map contains no glass, but a drawn one may.
        may_go = settings.clear_walls == "always" or (settings.clear_walls == "scanned" and not prior.is_drawn)
        self._walls = terrain.walls[may_go & (terrain.walls[:, 3] - terrain.walls[:, 2] > 2 * body.max_step)]
        self._wall_index, self._gone = cKDTree(self._walls[:, :3]), np.zeros(len(self._walls), np.bool_)
        self._band = np.inf, -np.inf

    @property
    def added(self) -> Floats:
        return self._centres(self._new["key"][self._new["stands"]])

    @property
    def obstructing(self) -> Floats:
        """The centres of those `added` voxels that block formerly free floor, and are not a passer-by."""
        return self._centres(self._new["key"][self._new["obstructs"]])

    @property
    def remaining(self) -> Floats:
        """The prior map's points, without the walls that have gone. Those are removed only up to the robot's height."""
        gone, keep = self._walls[self._gone], np.ones(len(self._prior), np.bool_)
        if len(gone):
            columns, keys = column_keys(self._surface.grid, self._prior), column_keys(self._surface.grid, gone)
            touched = np.flatnonzero(np.isin(columns, keys))
            for key, bottom in zip(keys, gone[:, 2], strict=True):
                points = touched[columns[touched] == key]
                height = self._prior[points, 2] - bottom
                keep[points] &= (height < self._size / 2) | (height > self._body.height + 3 * self._size)
        return self._prior[keep]

    def update(self, cloud: Cloud, pose: Floats, mapped: Mask) -> Floats:
        """Integrate a scan, and return the positions at which the map has changed.

        Only the points selected by `mapped` are added to the map.
        """
        returns = cloud.points - cloud.sensor
        angles = elevations(returns)
        self._band = min(self._band[0], angles.min()), max(self._band[1], angles.max())
        sight, to_sensor = (
            Sightlines(returns, self._band, cloud.field_of_view),
            se3.inverse(pose @ se3.shifted(cloud.sensor)),
        )
        rays, reach, sensor = returns[mapped] @ pose[:3, :3].T, self._settings.live_range, se3.apply(pose, cloud.sensor)
        lengths, start = np.sqrt(np.einsum("ij,ij->i", rays, rays)), sensor - self._origin
        # Trace only the first of the rays that end in the same voxel, or leave the range through the same voxel.
        ends = start + rays * np.minimum(1, (reach + 2 * self._size) / (lengths + 1e-9))[:, None]
        self._evidence.insert(start, start + rays[firsts(ends, self._size)], reach)
        self._note_new(voxels_of(ends[lengths < reach], self._size), cloud.at)
        new = self._review_new(sight, to_sensor, cloud.at)
        return np.concatenate([new, self._review_obstructions(cloud.at), self._review_walls(sight, to_sensor, sensor)])

    def _note_new(self, hits: Ints, now: float) -> None:
        hits = np.unique(hits[~_any_around(self._known, hits)])
        again = np.isin(self._new["key"], hits)
        self._new["watched"][again] += np.minimum(now - self._new["last"][again], _LONGEST_GAP)
        self._new["last"][again] = now
        fresh = np.zeros(len(keys := np.setdiff1d(hits, self._new["key"])[: _MOST_NEW - len(self._new)]), _NEW)
        fresh["key"], fresh["first"], fresh["last"] = keys, now, now
        fresh["blocks"] = _over_free_floor(self._surface, self._centres(keys), self._body.max_step, self._body.height)
        self._new = np.concatenate([self._new, fresh])

    def _review_new(self, sight: Sightlines, to_sensor: Floats, now: float) -> Floats:
        new = self._new
        suspects = new["key"][new["blocks"] & (new["last"] < now)]
        seen = se3.apply(to_sensor, self._centres(suspects))
        is_clear = sight.pass_through(seen, to_nowhere=True) & (
            np.linalg.norm(seen, axis=1) < self._settings.live_range
        )
        self._evidence.pass_through(suspects[is_clear])
        odds, unseen = self._evidence.odds_at(new["key"]), now - new["last"]
        is_over = (odds < 0) & (unseen > 0) | (unseen > self._settings.memory) & (new["blocks"] | ~new["stands"])
        stands = new["stands"] | (new["last"] - new["first"] >= _STATIC_AFTER) & (odds > self._evidence.hit)
        changed = new["key"][new["stands"] != (stands & ~is_over)]
        new["stands"] = stands
        self._new = new[~is_over]
        return self._centres(changed)

    def _review_obstructions(self, now: float) -> Floats:
        """Mark new objects as obstructions if they are wider than a person or have stayed long. Return those voxels.

        Width is measured only on voxels now in sight, so the trail of a slowly moving person does not add to it.
        """
        new = self._new
        rows = np.flatnonzero(new["stands"] & new["blocks"] & (now - new["last"] < 1.0))
        if new["obstructs"][rows].all():
            return np.empty((0, 3))
        is_wide = _widths(self._centres(new["key"][rows])[:, :2], max(_JOINED, 1.5 * self._size)) > _PERSON_WIDTH
        rows = rows[(is_wide | (new["watched"][rows] >= _OBSTRUCTION_AFTER)) & ~new["obstructs"][rows]]
        new["obstructs"][rows] = True
        return self._centres(new["key"][rows])

    def _review_walls(self, sight: Sightlines, to_sensor: Floats, sensor: Floats) -> Floats:
        """Update which nearby walls have gone, and return the positions of those that changed.

        A wall has gone once rays pass through it and hit something behind. It is back when a ray ends in it.
        """
        near = np.array(self._wall_index.query_ball_point(sensor, _WALL_RANGE), np.int64)
        middles = self._walls[near, :3] + (0, 0, (self._body.max_step + self._body.height) / 2)
        odds = self._evidence.odds_at(keys := voxels_of(middles - self._origin, self._size))
        is_free = (odds == self._evidence.lowest) | (self._evidence.odds_at(keys + 1) == self._evidence.lowest)
        goes = is_free & sight.pass_through(se3.apply(to_sensor, middles), to_nowhere=False)
        is_back = np.max([self._evidence.odds_at(keys + rise) for rise in (-1, 0, 1)], axis=0) > 0
        changed = near[((goes | self._gone[near]) & ~is_back) != self._gone[near]]
        self._gone[changed] ^= True
        return self._walls[changed, :3]

    def _centres(self, keys: Ints) -> Floats:
        return np.asarray((unpack(keys) + 0.5) * self._size + self._origin)


def _widths(points: Floats, joined: float) -> Floats:
    """For each point on the floor, the width of the cluster that it is part of."""
    columns, column_of = np.unique(points, axis=0, return_inverse=True)
    pairs = cKDTree(columns).query_pairs(joined, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs), np.bool_), tuple(pairs.T)), shape=(len(columns),) * 2)
    count, labels = connected_components(graph, directed=False)
    spread = columns @ np.array([[1, 0.707, 0, -0.707], [0, 0.707, 1, 0.707]])
    low, high = np.full((count, 4), np.inf), np.full((count, 4), -np.inf)
    np.minimum.at(low, labels, spread)
    np.maximum.at(high, labels, spread)
    return np.asarray((high - low).max(axis=1)[labels[column_of.ravel()]])


@kernel
def _any_around(table: Ints, keys: Ints) -> Mask:
    found = np.zeros(len(keys), np.bool_)
    for i, key in enumerate(keys):
        for step in AROUND:
            if table[slot(table, key + step), 0]:
                found[i] = True
                break
    return found


@kernel
def _over_free_floor(surface: Surface, points: Floats, max_step: float, height: float) -> Mask:
    over = np.zeros(len(points), np.bool_)
    for i, (x, y, z) in enumerate(points):
        over[i] = cell_at(surface, x, y, z - max_step / 2 - 2 * height, 2 * height) >= 0
    return over
