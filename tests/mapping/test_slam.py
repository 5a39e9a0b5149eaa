import json
import math
import shutil

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from mapping import read_map, se3
from mapping.formats import read_points
from mapping.formats.bags import Bag
from mapping.formats.octree_writer import write_octree
from mapping.formats.trajectory import read_tum
from mapping.occupancy import UNKNOWN, Occupancy, OccupancySettings
from mapping.registration import Target
from mapping.slam.ekf import WheelImuOdometry
from mapping.slam.mapper import Mapper, SlamSettings
from mapping.slam.pose_graph import WORLD, Constraint, optimize
from mapping.voxels import downsample, voxels_of
from patrold.cli import main


def test_the_small_gicp_pair_registers_to_its_reference(data):
    folder = data / "scans/small_gicp"
    source, target = (read_points(folder / f"{name}.ply") for name in ("source", "target"))
    found = Target(target, 0.25).register(downsample(source, 0.25), np.eye(4))
    apart, turned = se3.difference(found.pose, se3.rigid(np.loadtxt(folder / "T_target_source.txt")))
    assert apart < 0.05 and turned < math.radians(0.5)


def test_the_parking_garage_converges_to_gtsams_optimum(data):
    gtsam = pytest.importorskip("gtsam")
    graph, start = gtsam.readG2o(str(data / "posegraphs/parking-garage.g2o"), True)
    factors = [graph.at(k) for k in range(graph.size())]
    constraints = [Constraint(*f.keys(), f.measured().matrix(), f.noiseModel().information()) for f in factors]
    poses = np.array([start.atPose3(k).matrix() for k in range(start.size())])
    ours = optimize(poses, [*constraints, Constraint(WORLD, 0, poses[0], 1e8 * np.eye(6))])

    graph.add(gtsam.PriorFactorPose3(0, start.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-4)))
    theirs, values = gtsam.GaussNewtonOptimizer(graph, start).optimize(), gtsam.Values()
    for k, pose in enumerate(ours):
        values.insert(k, gtsam.Pose3(pose))
    gaps = [math.dist(pose[:3, 3], theirs.atPose3(k).translation()) for k, pose in enumerate(ours)]
    assert graph.error(values) == pytest.approx(graph.error(theirs), rel=1e-3)
    assert max(gaps) < 0.02


@pytest.fixture
def hall(data, tmp_path):
    """The first 25 scans, and their odometry."""
    source, folder = data / "scans/balm_hall", tmp_path / "scans"
    folder.mkdir()
    for file in sorted(source.glob("*.pcd"))[:25]:
        shutil.copyfile(file, folder / f"{int(file.stem)}.pcd")
    (tmp_path / "odometry.tum").write_text("".join((source / "odometry.tum").read_text().splitlines(True)[:25]))
    return folder, tmp_path / "odometry.tum", read_tum(source / "poses.tum")[1]


def build(capsys, scans, out, *flags):
    status = main(["map", "build", str(scans), "--out", str(out), "--set=resolution=0.15", "--json", *map(str, flags)])
    printed, complaint = capsys.readouterr()
    return status, json.loads(printed or "{}"), complaint


def test_a_map_is_built_that_octomap_opens_and_that_later_scans_are_found_in(hall, data, tmp_path, capsys):
    folder, odometry, reference = hall
    status, built, _ = build(capsys, folder, tmp_path, "--odometry", odometry)
    _, poses = read_tum(tmp_path / "trajectory.tum")
    assert (status, len(poses)) == (0, 25)
    assert np.linalg.norm(poses[:, :3, 3] - reference[:25, :3, 3], axis=1).max() < 0.08
    tree, voxels = pytest.importorskip("pyoctomap").OcTree(1.0), read_map(tmp_path / "map.bt").points
    assert tree.readBinary(str(tmp_path / "map.bt"))
    assert len(voxels) == built["occupied"]
    assert (tree.getLabels(voxels[::50].copy()) == 1).all() and tree.getLabels(poses[5:6, :3, 3].copy()) == 0

    def locate(scan):
        status = main(["map", "locate", str(data / "scans" / scan), "--map", str(tmp_path / "map.bt"), "--json"])
        return status, json.loads(capsys.readouterr().out)["pose"]

    status, pose = locate("balm_hall/000040.pcd")
    apart, turned = se3.difference(np.array(pose), reference[40])
    assert status == 0 and apart < 0.15 and turned < 0.02
    assert locate("kitti_00/000000.bin") == locate("small_gicp/source.ply") == (1, None)


def test_what_was_mapped_is_kept_past_an_empty_scan_and_up_to_a_broken_one(hall, tmp_path, capsys):
    folder, odometry, _ = hall
    (folder / "3.pcd").write_text("FIELDS x y z\nPOINTS 1\nDATA ascii\nnan nan nan\n")
    (folder / "8.pcd").write_bytes((folder / "8.pcd").read_bytes()[:5000])
    status, built, complaint = build(capsys, folder, tmp_path, "--odometry", odometry)
    assert (status, built["scans"], len(read_tum(tmp_path / "trajectory.tum")[0])) == (2, 8, 8)
    assert "3.pcd: it has no usable point" in complaint and "8.pcd: truncated" in complaint
    assert len(read_map(tmp_path / "map.bt").points) > 1000

    lines = odometry.read_text().splitlines(True)
    odometry.write_text("".join([lines[1], lines[0], *lines[2:]]))
    assert "line 2: time goes backwards" in build(capsys, folder, tmp_path, "--odometry", odometry)[2]


@pytest.mark.parametrize(
    ("bag", "scans"),
    [("balm_hall_derived.bag", 20), ("balm_hall_derived_ros2", 20), ("ouster_os1_ros1profile.mcap", 2)],
)
def test_bags_are_mapped(data, tmp_path, capsys, bag, scans):
    status, built, _ = build(capsys, data / "bags" / bag, tmp_path)
    assert (status, built["scans"], built["notes"]) == (0, scans, [])


def test_a_missing_topic_lists_those_present_and_a_cut_bag_is_named(data, tmp_path, capsys):
    status, _, complaint = build(capsys, data / "bags/nav2_turtlebot.mcap", tmp_path)
    assert status == 2 and "no PointCloud2 topic" in complaint and "/odom (Odometry)" in complaint
    for name in ("balm_hall_derived.bag", "ouster_os1_ros1profile.mcap"):
        whole = (data / "bags" / name).read_bytes()
        (tmp_path / name).write_bytes(whole[: len(whole) * 9 // 10])
        status, built, complaint = build(capsys, tmp_path / name, tmp_path)
        assert status == 2 and f"{name}: truncated" in complaint
        assert built["scans"] >= 1


def test_a_compressed_ros_1_bag_gives_what_rosbags_reads_from_it(data):
    path = data / "bags/husky_odom_imu_gps.bag"
    with AnyReader([path]) as reader:
        assert {name: topic.messages for name, topic in Bag(path).topics.items()} == {
            name: info.msgcount for name, info in reader.topics.items()
        }


def test_scans_are_matched_with_no_odometry_at_a_cars_speed(data):
    mapper = Mapper(SlamSettings(voxel=0.5))
    steps = [mapper.add(read_points(file))[0, 3] for file in sorted((data / "scans/kitti_00").glob("*.bin"))]
    assert np.diff(steps) == pytest.approx(0.71, abs=0.05)


def test_a_loop_closure_pulls_a_drifted_trajectory_together(data):
    there_and_back = [*range(20), *range(18, -1, -1)]
    reference, mapper = read_tum(data / "scans/balm_hall/poses.tum")[1][there_and_back], Mapper(SlamSettings(window=1))
    for k, (number, pose) in enumerate(zip(there_and_back, reference, strict=True)):
        # At the far end the sensor sees another site for a moment, and the odometry slips meanwhile.
        scan = read_points(data / ("scans/kitti_00/000000.bin" if k == 20 else f"scans/balm_hall/{number:06}.pcd"))
        mapper.add(scan[::4] + np.array([0, 0, 30]) if k == 20 else scan, se3.planar(0.4 * (k > 20), 0, 0, 0) @ pose)
    before = se3.difference(mapper.poses[-1], reference[-1])[0]
    mapper.close_loops()
    assert se3.difference(mapper.poses[-1], reference[-1])[0] < 0.06 < 0.3 < before


def test_the_filter_learns_the_gyros_bias_at_rest_and_then_follows_a_climbing_turn():
    ekf, rng, truth = WheelImuOdometry(), np.random.default_rng(0), np.eye(4)
    bias = np.array([0.004, -0.003, 0.01])
    for step in range(3000):
        speed, rates = (
            (0.0, np.zeros(3)) if step < 500 else (0.5, np.array([0, -0.1 * (step < 700), 0.2 * (step > 1500)]))
        )
        truth = truth @ se3.from_vector(0.01 * np.array([*rates, speed, 0, 0]))
        ekf.on_wheels(speed, 3 * rates[2])  # they slip
        ekf.on_imu(step / 100, rates + bias + rng.normal(0, 0.01, 3), 9.81 * truth[2, :3] + rng.normal(0, 0.3, 3))
    apart, turned = se3.difference(ekf.pose, truth)
    assert apart < 0.15 and turned < 0.03
    assert truth[2, 3] > 0.8


def room_scans(count):
    rng = np.random.default_rng(1)
    for _ in range(count):
        origin, rays = rng.uniform(-1, 1, 3), Rotation.random(1500, rng).apply((1, 0, 0))
        yield (
            origin,
            origin
            + rays
            * ((np.sign(rays) * (4.03, 3.03, 1.53) - origin) / rays).min(axis=1, keepdims=True)
            * rng.choice([1, 1, 1, 0.5], (1500, 1)),
        )


def test_occupancy_agrees_with_octomap(tmp_path):
    tree, grid = pytest.importorskip("pyoctomap").OcTree(0.2), Occupancy(0.2, OccupancySettings(min_incidence=0))
    tree.setProbHit(0.75)
    tree.setProbMiss(0.2)
    tree.setClampingThresMin(0.12)
    tree.setClampingThresMax(0.97)
    for origin, points in room_scans(12):
        tree.insertPointCloud(points, origin, 4.0)
        grid.insert(origin, points, 4.0)
    probes = (np.indices((44, 34, 18)).reshape(3, -1).T - (22, 17, 9) + 0.5) * 0.2
    odds = grid.odds_at(voxels_of(probes, 0.2))
    assert (tree.getLabels(probes) == np.where(odds == UNKNOWN, -1, odds >= 0)).mean() > 0.999

    write_octree(tmp_path / "ours.bt", 0.2, *grid.blocks())
    ours = pytest.importorskip("pyoctomap").OcTree(1.0)
    assert ours.readBinary(str(tmp_path / "ours.bt"))
    np.testing.assert_array_equal(ours.getLabels(probes), np.where(odds == UNKNOWN, -1, odds >= 0))


@pytest.mark.parametrize(("degrees", "survives"), [(4, True), (0, False)])
def test_a_shallow_ray_does_not_erase_the_floor_that_it_skims(degrees, survives):
    grid, origin, near = (
        Occupancy(0.1, OccupancySettings(min_incidence=degrees)),
        np.array([0, 0.05, 0.45]),
        np.array([[9.55, 0.05, 0.05]]),
    )
    for points in (near, near + np.array([0.4, 0, 0])):
        grid.insert(origin, points)
    assert (grid.odds_at(voxels_of(near, 0.1))[0] >= 0) == survives


def test_memory_does_not_follow_the_bounding_box():
    together, apart = Occupancy(0.2), Occupancy(0.2)
    for k, (origin, points) in enumerate(room_scans(2)):
        together.insert(origin + 10 * k, points + 10 * k)
        apart.insert(origin + 50_000 * k, points + 50_000 * k)
    assert apart.nbytes == together.nbytes < 2**22
