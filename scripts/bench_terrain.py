"""Time terrain analysis beside Open3D's normals, and on tiled copies of the map. It needs `pip install open3d`.

Usage: .venv/bin/python scripts/bench_terrain.py MAP [COPIES ...]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

from mapping import PointMap, analyse, read_map


def tiled(path: str, copies: int) -> PointMap:
    cloud = read_map(path)
    stride = round(1.1 * np.ptp(cloud.points[:, 1]) / cloud.resolution) * cloud.resolution
    return replace(cloud, points=np.concatenate([cloud.points + np.array([0, k * stride, 0]) for k in range(copies)]))


def ours(path: str, copies: int) -> str:
    cloud = tiled(path, copies)
    analyse(replace(cloud, points=cloud.points[:10_000]))  # load the kernels
    wall, cpu = time.perf_counter(), time.process_time()
    analyse(cloud)
    return _spent(f"analysis of {len(cloud.points):,} points", wall, cpu)


def normals(path: str) -> str:
    import open3d

    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(read_map(path).points))
    wall, cpu = time.perf_counter(), time.process_time()
    cloud.estimate_normals(open3d.geometry.KDTreeSearchParamKNN(20))
    return _spent("Open3D's normals alone", wall, cpu)


def _spent(job: str, wall: float, cpu: float) -> str:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    return f"{job}: {time.perf_counter() - wall:.2f} s, {time.process_time() - cpu:.2f} s of CPU, {peak:.0f} MB at peak"


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        print(fresh.submit(normals, sys.argv[1]).result())
        for count in sys.argv[2:] or ("1", "3", "10"):
            print(fresh.submit(ours, sys.argv[1], int(count)).result())
