"""Occupancy, terrain and perception."""

import resource
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import DATA, Row, timed
from mapping import PointMap, analyse, read_map, se3
from mapping.formats import read_points
from mapping.formats.octree_writer import write_octree
from mapping.formats.trajectory import read_tum
from mapping.kernels import Floats
from mapping.live.cloud import Cloud
from mapping.live.pipeline import PerceptionPipeline, PerceptionResult
from mapping.live.settings import PerceptionSettings
from mapping.occupancy import UNKNOWN, Occupancy, OccupancySettings
from mapping.settings import Body, TerrainSettings
from mapping.voxels import downsample, unpack, voxels_of

HALL, CAMPUS = DATA / "scans" / "balm_hall", DATA / "sites" / "fr_campus.bt"
_VOXEL, _RANGE = 0.075, 20.0
_KITTI_HEIGHT = 1.73


def hall_scans() -> tuple[list[Floats], Floats]:
    return [read_points(file) for file in sorted(HALL.glob("*.pcd"))], read_tum(HALL / "poses.tum")[1]


def occupancy() -> list[Row]:
    import pyoctomap

    scans = [(pose[:3, 3].copy(), se3.apply(pose, cloud)) for cloud, pose in zip(*hall_scans(), strict=True)][:10]
    settings, tree = OccupancySettings(min_incidence=0), pyoctomap.OcTree(_VOXEL)
    tree.setProbHit(settings.hit)
    tree.setProbMiss(settings.miss)
    tree.setClampingThresMin(settings.clamp[0])
    tree.setClampingThresMax(settings.clamp[1])
    Occupancy(1.0).insert(*scans[0], _RANGE)
    grid = Occupancy(_VOXEL, settings)
    ours, theirs = np.mean(
        [
            (timed(grid.insert, at, hits, _RANGE)[0], timed(tree.insertPointCloud, hits, at, _RANGE)[0])
            for at, hits in scans
        ],
        axis=0,
    )
    corners = unpack(grid.occupied())
    probes = (np.random.default_rng(0).integers(corners.min(0), corners.max(0), (50_000, 3)) + 0.5) * _VOXEL
    probes = np.concatenate([probes, (corners + 0.5) * _VOXEL])
    odds = grid.odds_at(voxels_of(probes, _VOXEL))
    labels, mine = tree.getLabels(probes), np.where(odds == UNKNOWN, -1, odds >= 0)
    current_plan = (labels == mine)[(labels >= 0) | (mine >= 0)].mean()
    found = f"{1e3 * ours:.0f} ms, {theirs / ours:.0f} times as fast; {current_plan:.2%} of voxels agree"
    return [
        Row(
            "Occupancy, one scan of the hall",
            found,
            f"pyoctomap: {1e3 * theirs:.0f} ms",
            "35 times",
            theirs > 35 * ours,
        )
    ]


def terrain() -> list[Row]:
    import open3d

    def normals() -> None:
        points = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(cloud.points))
        points.estimate_normals(open3d.geometry.KDTreeSearchParamKNN(20))

    analyse(cloud := read_map(CAMPUS))
    ours, theirs = np.median([(timed(analyse, cloud)[0], timed(normals)[0]) for _ in range(5)], axis=0)
    found, peer = f"{ours:.2f} s, {theirs / ours:.1f} times as fast", f"Open3D's normals: {theirs:.2f} s"
    return [Row("Terrain analysis of the campus, both on all cores", found, peer, "3 times", theirs > 3 * ours)]


def larger_maps() -> list[Row]:
    def spent_on(copies: int) -> str:
        points = np.concatenate([one.points + np.array([0, k * stride, 0]) for k in range(copies)])
        seconds = timed(analyse, replace(one, points=points))[0]
        return f"{seconds:.1f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10:,} MB at peak"

    analyse(one := read_map(CAMPUS))
    stride = round(1.1 * np.ptp(one.points[:, 1]) / one.resolution) * one.resolution
    small, large = spent_on(1), spent_on(10)
    return [Row("Terrain analysis of ten campuses, 12 million points", large, f"One campus: {small}")]


def perception() -> list[Row]:
    """The prior maps are made of the same scans, so this shows speed and says nothing of accuracy."""
    clouds, poses = hall_scans()
    prior = _prior_of(clouds, poses)
    height = float(poses[0, 2, 3] - np.percentile(se3.apply(poses[0], clouds[0])[:, 2], 2))
    hall = _perceive("the hall", prior, clouds, poses, read_tum(HALL / "odometry.tum")[1], height, 0.5)

    clouds = [read_points(file) for file in sorted((DATA / "scans" / "kitti_00").glob("*.bin"))]
    there_and_back, poses = [0, 1, 2, 3, 2, 1] * 5, _kiss_icp(clouds)[1]
    prior, poses = _prior_of(clouds, poses), poses[there_and_back]
    odometry = poses @ np.array(
        [se3.planar(*error) for error in np.random.default_rng(0).normal(0, (0.03, 0.03, 0, 0.003), (30, 4))]
    )
    return [
        hall,
        _perceive("kitti_00", prior, [clouds[k] for k in there_and_back], poses, odometry, _KITTI_HEIGHT, 0.1),
    ]


def _prior_of(clouds: list[Floats], poses: Floats) -> PointMap:
    grid = Occupancy(0.1)
    for cloud, pose in zip(clouds, poses, strict=True):
        grid.insert(pose[:3, 3], downsample(se3.apply(pose, cloud), 0.05), 40.0)
    with tempfile.TemporaryDirectory() as folder:
        write_octree(path := Path(folder, "map.bt"), 0.1, *grid.blocks())
        return read_map(path)


def _kiss_icp(clouds: list[Floats]) -> tuple[list[float], Floats]:
    """With its defaults, but for one thread and no de-skewing."""
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    config = KISSConfig()
    config.data.deskew = False
    config.mapping.voxel_size, config.registration.max_num_threads = config.data.max_range / 100, 1
    odometry = KissICP(config)
    steps = [(timed(odometry.register_frame, cloud, np.empty(0))[0], odometry.last_pose) for cloud in clouds]
    return [seconds for seconds, _ in steps], np.array([pose for _, pose in steps])


def _perceive(
    name: str,
    prior: PointMap,
    clouds: list[Floats],
    poses: Floats,
    odometry: Floats,
    height: float,
    period: float,
) -> Row:
    """The first steps, which find the robot and load the kernels, count for neither side."""
    pipeline = PerceptionPipeline(prior, analyse(prior), Body(), TerrainSettings(), PerceptionSettings())
    sensor, to_floor = np.array([0, 0, height]), se3.shifted(np.array([0, 0, -height]))
    teammates = np.array([[3.0, 0, 0, 0.8], [0, 3, 0, 0.8], [-3, 0, 0, 0.8]])
    steps: list[tuple[float, PerceptionResult]] = []
    for k, cloud in enumerate(clouds):
        hint = None if steps and steps[-1][1].correction is not None else poses[k] @ to_floor
        steps.append(
            timed(pipeline.step, Cloud(cloud + sensor, sensor, odometry[k] @ to_floor, k * period), teammates, hint)
        )
    ours, theirs = (
        statistics.mean(seconds for seconds, _ in steps[3:]),
        statistics.mean(_kiss_icp(clouds)[0][3:]),
    )
    sure = statistics.mean(not result.doubt for _, result in steps[3:])
    return Row(
        f"Perception step on {name}",
        f"{1e3 * ours:.0f} ms; localized in {sure:.0%} of steps",
        f"KISS-ICP's odometry: {1e3 * theirs:.0f} ms",
        "No slower, and 10 Hz",
        ours <= min(theirs, 0.1) and sure > 0.9,
    )
