"""Cleans a scanned map: crops, levels and thins it, removes its outliers, and fills its floor."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mapping.editing.clouds import as_open3d, levelling, thinned
from mapping.files import InputError
from mapping.kernels import Floats
from mapping.pointmap import PointMap
from mapping.settings import Body, TerrainSettings
from mapping.terrain import analyse, as_analysed
from mapping.terrain.missed_floor import floor_in_gaps

_LEAST_TILT = 0.3
"""A map that is tilted by less keeps its frame, degrees."""
_FEWEST_NEIGHBOURS, _NEIGHBOURHOOD = 3, 4
"""An outlier has fewer neighbours than this within this many times the map's resolution."""


@dataclass(frozen=True)
class Cleaning:
    crop: tuple[float, float, float, float] | None = None
    """Two opposite corners, each as x and y, in the frame of the map as it was read."""
    heights: tuple[float, float] | None = None
    """The lowest and highest z that is kept, after levelling."""
    level: bool = True
    voxel: float | None = None
    drop_outliers: bool = True
    fill: float = 1.0
    """The widest gap in the floor that is filled, m."""


@dataclass(frozen=True)
class Cleaned:
    cloud: PointMap
    rotation: Floats
    """From the old frame to the new one."""
    steps: list[str]
    """What was done, in words."""


def clean(cloud: PointMap, job: Cleaning, body: Body, settings: TerrainSettings) -> Cleaned:
    points, steps = cloud.points, list[str]()
    rotation: Floats = np.eye(3)

    def keep(what: str, kept: Floats) -> Floats:
        if not len(kept):
            raise InputError(f"{what} leaves no point; `patrolctl map info` gives the map's bounds")
        steps.append(f"{what} removed {len(points) - len(kept):,} points")
        return kept

    if job.crop:
        low, high = np.sort(np.reshape(job.crop, (2, 2)), axis=0)
        points = keep("cropping", points[((points[:, :2] >= low) & (points[:, :2] <= high)).all(axis=1)])
    if job.level:
        turn = levelling(points, cloud.resolution)
        if (tilt := math.degrees(math.acos(min(1.0, turn[2, 2])))) >= _LEAST_TILT:
            rotation, points = turn, points @ turn.T
            steps.append(f"levelling turned it by {tilt:.1f} degrees about the origin, so graphs must be made anew")
    if job.heights:
        bottom, top = sorted(job.heights)
        points = keep("cropping the heights", points[(points[:, 2] >= bottom) & (points[:, 2] <= top)])
    voxel = job.voxel or 0.6 * cloud.resolution
    points = keep(f"thinning to {voxel:.2g} m", thinned(points, voxel))
    resolution = max(cloud.resolution, job.voxel or 0)
    if job.drop_outliers:
        inliers = as_open3d(points).remove_radius_outlier(_FEWEST_NEIGHBOURS, _NEIGHBOURHOOD * resolution)[1]
        points = keep("dropping outliers", points[inliers])
    cloud = _turned(replace(cloud, points=points, resolution=resolution), rotation)
    if job.fill:
        terrain = analyse(cloud, body, settings)
        cloud = as_analysed(cloud, terrain)
        cloud = replace(cloud, points=np.concatenate([cloud.points, terrain.lanes]))
        floor = floor_in_gaps(cloud, body, job.fill)
        cloud = replace(cloud, points=np.concatenate([cloud.points, floor]))
        steps += [f"flattening took {terrain.ground_noise:.2f} m of noise out of the floor"] * bool(
            terrain.ground_noise
        )
        steps.append(
            f"filling added {(len(floor) + len(terrain.lanes)) * terrain.surface.grid.cell**2:.1f} m² of floor"
        )
    return Cleaned(replace(cloud, free_space=None, tracks=()), rotation, steps)


def _turned(cloud: PointMap, rotation: Floats) -> PointMap:
    """Turn all but the points, which are turned already."""
    free = cloud.free_space and replace(cloud.free_space, to_voxels=cloud.free_space.to_voxels @ rotation.T)
    return replace(cloud, free_space=free, tracks=tuple(track @ rotation.T for track in cloud.tracks))
