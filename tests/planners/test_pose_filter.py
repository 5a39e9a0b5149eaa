"""The pose that the robot drives by, and the latency that it measures."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mapping import analyse, read_map
from mapping.terrain.edges import edges_of
from planners import Pose, Reading
from planners.motion.latency import LatencyEstimator
from planners.motion.pose_filter import PoseFilter
from planners.motion.reading_checks import ReadingCheck
from planners.settings import RobotSettings
from tests.support.sites import write_plan

pytestmark = pytest.mark.quick

ROBOT = RobotSettings(radius=0.3, max_speed=0.8)


def room_scan(size, x, y, yaw, rng, reach=4.0):
    """A noisy scan of an empty room, by plain geometry."""
    angles = np.radians(np.arange(-135, 135, 1.0) + 0.01)
    cos, sin = np.cos(angles + yaw), np.sin(angles + yaw)
    ranges = np.minimum((size[0] * (cos > 0) - x) / cos, (size[1] * (sin > 0) - y) / sin) + rng.normal(0, 0.015, 270)
    return np.column_stack([ranges * np.cos(angles), ranges * np.sin(angles), 0 * ranges])[ranges < reach]


def follow(folder, size, start, error_at, *, odometry=True, sigma=None, steps=60):
    """Drive along x at 0.5 m/s. Return the filtered pose's error at each step, and the doubts that it raised."""
    edges = edges_of(analyse(read_map(write_plan(folder / "plan.yaml", size, [])), ROBOT))
    pose_filter, check, rng, errors, doubts = (
        PoseFilter(edges, ROBOT),
        ReadingCheck(ROBOT),
        np.random.default_rng(0),
        [],
        set(),
    )
    for step in range(steps):
        now, (x, y), (dx, dy, turn) = step / 10, (start[0] + step / 20, start[1]), error_at(step)
        reading = Reading(Pose(x + dx, y + dy, 0.0, turn), now, room_scan(size, x, y, 0.0, rng), now, 4.0, 4.7)
        wheels = Pose(-7.0, step / 20 * 1.02, 0.0, math.pi / 2) if odometry else None
        placed = pose_filter.place(replace(reading, odometry_pose=wheels, pose_sigma=sigma))
        errors.append((placed.pose.x - x, placed.pose.y - y, placed.pose.yaw))
        doubts.add(check.doubt(now, placed))
    return np.array(errors), doubts - {""}


@pytest.mark.parametrize("error", [(0.1, -0.1, 0.02), (-0.2, 0.15, -0.05), (0.0, 0.28, 0.0)])
def test_the_scan_takes_the_localizers_error_out(tmp_path, error):
    errors, _ = follow(tmp_path, (5, 4), (1.0, 1.5), lambda _: error)
    assert (abs(errors[10:]) < (0.03, 0.03, 0.01)).all()


@pytest.mark.parametrize("odometry", [True, False])
@pytest.mark.parametrize("size", [(5, 4), (30, 30)], ids=["among walls", "in the open"])
def test_a_correction_of_30_cm_neither_jerks_nor_stops_the_robot(tmp_path, size, odometry):
    start = size[0] / 2 - 1.5, size[1] / 2
    errors, doubts = follow(tmp_path, size, start, lambda step: (0, 0.3 * (step < 20), 0), odometry=odometry)
    assert not doubts
    assert abs(np.diff(errors[:, :2], axis=0)).max() < 0.03
    assert abs(errors[-1, 1]) < 0.05


def test_a_jump_of_a_metre_still_stops_it(tmp_path):
    assert follow(tmp_path, (5, 4), (1.0, 1.5), lambda step: (0, step > 20, 0))[1] == {"the pose has jumped"}


def test_along_a_corridor_a_localizer_is_followed_as_far_as_its_covariance_warrants(tmp_path):
    def drift(sigma):
        return follow(tmp_path, (40, 2), (15.0, 1.0), lambda step: (-step / 200, 0.1, 0), sigma=(sigma, 0.02))[0][-1]

    (sure, across, _), (unsure, _, _) = drift(0.03), drift(0.5)
    assert sure < -0.2 < -0.1 < unsure and abs(across) < 0.03


@pytest.mark.parametrize("grip", [1.0, 0.4])
@pytest.mark.parametrize(("lag", "assumed"), [(0, 0.3), (2, 0.0), (4, 0.1)])
def test_latency_is_measured_whatever_was_assumed(lag, assumed, grip):
    estimator, rng, yaw, rate = LatencyEstimator(0.1, assumed), np.random.default_rng(lag), 0.0, 0.0
    commands = np.repeat(rng.uniform(-1, 1, 25), 8).tolist()
    for step, (command, late) in enumerate(zip(commands, [0.0] * lag + commands, strict=False)):
        estimator.update(step / 10, yaw + rng.normal(0, 0.002), command)
        yaw, rate = yaw + grip * (rate + late) / 20, late
    assert estimator.periods == lag


@pytest.mark.parametrize("sigma", [(math.nan, math.nan), (0.05, math.nan), (math.inf, 0.1)])
def test_a_covariance_that_is_no_number_counts_as_none(tmp_path, sigma):
    errors, doubts = follow(tmp_path, (6, 4), (1, 2), lambda _: (0.1, -0.1, 0.02), sigma=sigma)
    assert np.abs(errors[-1]).max() < 0.04 and not doubts
