"""The perception pipeline, which runs localization, change detection and terrain updates on each scan.

It reads no clock, so it behaves the same in a worker and in a simulation.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mapping import se3
from mapping.formats.octree_writer import voxel_blocks, write_octree
from mapping.kernels import Floats, Mask, Point, as_point, kernel
from mapping.live.change_detection import ChangeDetector
from mapping.live.cloud import Cloud
from mapping.live.localizer import Localizer
from mapping.live.settings import PerceptionSettings
from mapping.pointmap import PointMap
from mapping.settings import Body, TerrainSettings
from mapping.terrain import Terrain, as_analysed, revise
from mapping.terrain.surface import nearest_drivable
from mapping.voxels import downsample

_REVISION_PERIOD = 1.0
_OBSTRUCTION_SPACING = 0.3
_FEWEST_POINTS = 30


@dataclass(frozen=True)
class PerceptionResult:
    at: float
    """When the scan was taken."""
    correction: Floats | None
    """The transform from the odometry frame to the map frame."""
    doubt: str
    """Why the pose cannot be trusted. It is empty while the robot is localized."""
    terrain: Terrain | None = None
    """The updated terrain. It is given only when the drivable area has changed."""
    obstructions: tuple[Point, ...] = ()
    """Where new things stand on the floor, and have stood for too long to be passers-by."""


class PerceptionPipeline:
    def __init__(
        self, prior: PointMap, terrain: Terrain, body: Body, cleaning: TerrainSettings, settings: PerceptionSettings
    ) -> None:
        self._localizer = Localizer(prior, settings)
        self._no_changes = partial(ChangeDetector, as_analysed(prior, terrain), terrain, body, settings)
        self._changes = self._no_changes()
        self._prior, self._prior_terrain, self._terrain = terrain.surface, terrain, terrain
        self._body, self._cleaning, self._is_mapping = body, cleaning, settings.live_range > 0
        self._pending: list[Floats] = []
        self._obstructions: tuple[Point, ...] = ()
        self._revised_at = -math.inf

    def step(self, cloud: Cloud, teammates: Floats, hint: Floats | None = None) -> PerceptionResult:
        """Process one scan. Each row of `teammates` is x, y, z and a radius within which no point is mapped."""
        cloud = replace(cloud, points=cloud.points[np.isfinite(cloud.points).all(axis=1)])
        if len(cloud.points) < _FEWEST_POINTS:
            return PerceptionResult(
                cloud.at, self._localizer.correction, "its scans are empty", None, self._obstructions
            )
        before = self._localizer.correction
        self._localizer.update(cloud, hint)
        correction, doubt, terrain = self._localizer.correction, self._localizer.doubt, None
        if (
            before is not None
            and correction is not None
            and se3.difference(before @ cloud.odometry, correction @ cloud.odometry)[0] > 1
        ):
            # The pose has jumped, so whatever was mapped before the jump is in the wrong place.
            self._changes, self._pending, self._obstructions = self._no_changes(), [], ()
            terrain = self._terrain = self._prior_terrain
        elif correction is not None and not doubt and self._is_mapping:
            pose = correction @ cloud.odometry
            mapped = _clear_of(se3.apply(pose, cloud.points), teammates, 2 * self._body.height)
            if len(changed := self._changes.update(cloud, pose, mapped)):
                self._pending.append(changed)
            if self._pending and cloud.at - self._revised_at >= _REVISION_PERIOD:
                self._revised_at, terrain = cloud.at, self._revise()
        return PerceptionResult(cloud.at, correction, doubt, terrain, self._obstructions)

    def save(self, path: Path) -> None:
        """Write the prior map, with all detected changes applied, as an OctoMap."""
        size = self._prior.grid.cell
        voxels = np.floor(np.concatenate([self._changes.remaining, self._changes.added]) / size + 1e-6).astype(np.int64)
        write_octree(path, size, *voxel_blocks(voxels))

    def _revise(self) -> Terrain | None:
        changes, self._pending, before = np.concatenate(self._pending), [], self._terrain.surface
        self._terrain = revise(
            self._terrain, self._changes.remaining, self._changes.added, changes, self._body, self._cleaning
        )
        feet = set()
        for x, y, z in downsample(self._changes.obstructing, _OBSTRUCTION_SPACING):
            cell = nearest_drivable(self._prior, (x, y, z - self._body.height / 2), self._body.radius + 0.1)
            if cell >= 0:
                snapped = (np.floor(np.array([x, y]) / _OBSTRUCTION_SPACING) + 0.5) * _OBSTRUCTION_SPACING
                feet.add(as_point(np.round([*snapped, self._prior.xyz[cell, 2]], 1)))
        self._obstructions, after = tuple(sorted(feet)), self._terrain.surface
        return None if np.array_equal(before.keys[before.room >= 0], after.keys[after.room >= 0]) else self._terrain


@kernel
def _clear_of(points: Floats, teammates: Floats, height: float) -> Mask:
    clear = np.ones(len(points), np.bool_)
    for k in range(len(teammates)):
        x, y, z, radius = teammates[k, 0], teammates[k, 1], teammates[k, 2], teammates[k, 3]
        for i in range(len(points)):
            clear[i] &= (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 >= radius**2 or abs(
                points[i, 2] - z
            ) >= height
    return clear
