"""Builds a map from a recording: matches the scans, closes loops, and replays the scans into an OctoMap."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
from pydantic import Field

from mapping import se3
from mapping.files import InputError
from mapping.formats.octree_writer import write_octree
from mapping.formats.trajectory import write_tum
from mapping.kernels import Floats
from mapping.occupancy import Occupancy, OccupancySettings
from mapping.settings import Section
from mapping.slam.mapper import Mapper, SlamSettings
from mapping.slam.sources import BagScans, FolderScans, Scan

_MATCHING_RANGE = 100.0


class BuildSettings(Section):
    """The settings of `patrolctl map build`."""

    resolution: float = Field(0.075, ge=0.02, le=2, description="The size of the map's voxels, m")
    max_range: float = Field(20.0, gt=0, le=200, description="r_max: points further away are not mapped, m")
    min_range: float = Field(0.8, ge=0, description="Points closer than this are the carrier itself, m")
    slam: SlamSettings = SlamSettings()
    occupancy: OccupancySettings = OccupancySettings()


@dataclass
class Built:
    scans: int = 0
    loops: int = 0
    occupied: int = 0
    notes: list[str] = field(default_factory=list)
    broke_off: str | None = None
    """Why the recording could not be read to its end. What came before is mapped."""


def build_map(
    source: FolderScans | BagScans,
    settings: BuildSettings,
    out: Path,
    advance: Callable[[float], None] = lambda _: None,
) -> Built:
    """Write `map.bt` and `trajectory.tum` into `out`. Progress runs from 0 to 1."""
    built, mapper, times = Built(), Mapper(settings.slam), []
    try:
        for scan in _in_order(source, built.notes):
            points = _in_range(scan.points, settings.min_range, _MATCHING_RANGE)
            mapper.add(points, scan.odometry)
            times.append(scan.time)
            if not len(points):
                built.notes.append(f"{scan.name}: it has no usable point, so its pose is a guess")
            elif mapper.unmatched[-1:] == [len(times) - 1]:
                built.notes.append(f"{scan.name}: it does not fit the scans before it, so its pose is a guess")
            advance(0.55 * len(times) / len(source))
    except InputError as error:
        if not times:
            raise
        built.broke_off = str(error)
    mapper.close_loops(lambda share: advance(0.55 + 0.15 * share))
    out.mkdir(parents=True, exist_ok=True)
    write_tum(out / "trajectory.tum", np.array(times), mapper.poses)

    grid = Occupancy(settings.resolution, settings.occupancy)
    if np.abs(mapper.poses[:, :3, 3]).max() > 2**15 * settings.resolution:
        raise InputError("the trajectory is too far from zero for an OctoMap; subtract an origin from the odometry")
    for k, scan in enumerate(islice(_in_order(source, []), len(times))):
        points = se3.apply(mapper.poses[k], _in_range(scan.points, settings.min_range, np.inf))
        grid.insert(mapper.poses[k, :3, 3], points, settings.max_range)
        advance(0.7 + 0.28 * k / len(times))
    built.scans, built.loops, built.occupied = len(times), mapper.loops, len(grid.occupied())
    if not built.occupied:
        raise InputError(
            f"no scan has a point between {settings.min_range} m and {settings.max_range} m; check its units"
        )
    write_octree(out / "map.bt", settings.resolution, *grid.blocks())
    return built


def _in_order(scans: Iterable[Scan], notes: list[str]) -> Iterator[Scan]:
    latest = -np.inf
    for scan in scans:
        if scan.time < latest:
            notes.append(
                f"{scan.name}: it is stamped {latest - scan.time:.3f} s before an earlier one, and is left out"
            )
        else:
            latest = scan.time
            yield scan


def _in_range(points: Floats, near: float, far: float) -> Floats:
    ranges = np.linalg.norm(points, axis=1)
    return np.asarray(points[(ranges > near) & (ranges < far)])
