"""Measure the accuracy of SLAM and localization on public scans, each beside its reference. PATROLD_DATA must be set.

Usage: .venv/bin/python scripts/bench_mapping.py [slam] [locate]
"""

import math
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from mapping import read_map, se3
from mapping.formats import read_points
from mapping.formats.octree_writer import write_octree
from mapping.formats.trajectory import read_tum
from mapping.locate import Locator
from mapping.occupancy import Occupancy
from mapping.registration import Target
from mapping.slam.build import BuildSettings, build_map
from mapping.slam.sources import Topics, open_scans

SCANS = Path(os.environ["PATROLD_DATA"], "scans")
HALL = SCANS / "balm_hall"
POSES = read_tum(HALL / "poses.tum")[1]
CLOUDS = [read_points(file) for file in sorted(HALL.glob("*.pcd"))]


def slam() -> None:
    with tempfile.TemporaryDirectory() as out:
        began = time.process_time()
        built = build_map(open_scans(HALL, HALL / "odometry.tum", Topics()), BuildSettings(), Path(out))
        ours = read_tum(Path(out, "trajectory.tum"))[1]
    errors = np.linalg.norm(ours[:, :3, 3] - POSES[:, :3, 3], axis=1)
    print(f"slam: {np.sqrt((errors**2).mean()):.3f} m RMS, {built.loops} loops, {time.process_time() - began:.0f} s")
    for name, poses in (("the reference", POSES), ("ours", ours)):
        start = Target(np.concatenate([se3.apply(poses[k], CLOUDS[k]) for k in range(12)]), 0.25)
        gaps = [se3.difference(start.register(CLOUDS[k], poses[k]).pose, poses[k])[0] for k in range(0, len(poses), 4)]
        print(f"  {name}: scans lie {np.sqrt(np.mean(np.square(gaps))):.3f} m RMS off the first twelve")


def locate() -> None:
    half, grid, rng = len(CLOUDS) // 2, Occupancy(0.075), np.random.default_rng(0)
    for pose, cloud in zip(POSES[:half], CLOUDS, strict=False):
        grid.insert(pose[:3, 3], se3.apply(pose, cloud))
    with tempfile.TemporaryDirectory() as out:
        write_octree(Path(out, "map.bt"), 0.075, *grid.blocks())
        locator = Locator(read_map(Path(out, "map.bt")).points)
    locator.locate(CLOUDS[0])
    right, wrong, times = 0, 0, []
    for pose, cloud in zip(POSES[half:], CLOUDS[half:], strict=True):
        turn, began = se3.planar(0, 0, 0, rng.uniform(0, math.tau)), time.process_time()
        fix = locator.locate(se3.apply(turn, cloud))
        times.append(time.process_time() - began)
        if fix.pose is not None:
            apart, turned = se3.difference(fix.pose @ turn, pose)
            is_right = apart < 0.3 and turned < math.radians(3)
            right, wrong = right + is_right, wrong + (not is_right)
        else:
            print(f"  not sure at a fit of {fix.fit:.2f}: {fix.doubt}")
    print(f"locate: {right} of {len(times)} right, {wrong} wrong, in {max(times):.2f} s at most")
    foreign = [
        locator.locate(read_points(file)) for file in (*SCANS.glob("kitti_00/*.bin"), *SCANS.glob("small_gicp/*.ply"))
    ]
    print(f"  foreign scans: {sum(f.pose is None for f in foreign)} of {len(foreign)} refused")


if __name__ == "__main__":
    for job in (slam, locate):
        if job.__name__ in sys.argv or len(sys.argv) == 1:
            job()
