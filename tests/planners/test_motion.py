import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mapping import analyse
from patrold.sim.world.kinematics import World
from patrold.site.builtin.layouts import LAYOUTS
from planners import Pose, Twist
from planners.motion.controller import Controller
from planners.motion.reading import STOP, in_map, unmapped
from planners.settings import RobotSettings
from tests.support.planning import following
from tests.support.sites import hall

pytestmark = pytest.mark.quick

SLOW, FAST = RobotSettings(), RobotSettings(max_speed=1.0, max_turn_rate=2.0)


def drive(robot, starts, plans, seconds):
    """Controllers alone, with no planner and no network. Return the world, and each step's poses and commands."""
    world, poses, commands = World(hall().surface, robot, starts, 3.0), [], []
    controllers = [Controller(hall().surface, robot) for _ in starts]
    for step in range(1, seconds * 10):
        commands.append(
            [controller.step(world.now, world.sense(k), plans[k]) for k, controller in enumerate(controllers)]
        )
        for k, twist in enumerate(commands[-1]):
            world.command(k, twist, world.now + 0.3)
        world.advance(step / 10)
        poses.append(world.poses.copy())
    return world, np.array(poses), np.array(commands)


@pytest.mark.parametrize("robot", [SLOW, FAST])
@pytest.mark.parametrize("yaw", [0.0, 1.5, 3.0])
def test_a_path_with_corners_is_tracked_closely_and_within_limits(robot, yaw):
    plan = following((2, 2), (5, 2), (5, 4), (3, 5), (6, 6))
    _, poses, commands = drive(robot, [Pose(2, 2, 0, yaw)], [plan], round(16 / robot.max_speed + 6))
    assert math.dist(poses[-1, 0, :2], (6, 6)) < 0.03
    assert max(plan.path.locate(tuple(pose[:3]), 0.0, 99.0)[1] for pose in poses[:, 0]) < 0.1
    assert (abs(commands[:, 0]).max(axis=0) <= (robot.max_speed, robot.max_turn_rate)).all()
    assert (abs(np.diff(commands[:, 0], axis=0)).max(axis=0) <= np.array([0.2, 0.4]) + 1e-9).all()


@given(angle=st.floats(0.6, math.pi), offset=st.floats(-0.8, 0.8), lead=st.floats(0, 1))
def test_two_blind_plans_that_cross_at_any_angle_do_not_collide(angle, offset, lead):
    direction = np.array([math.cos(angle), math.sin(angle)])
    start = np.array([7, 4 + offset]) - 2.6 * direction
    starts = [Pose(4.4 - lead, 4, 0, 0), Pose(*start.tolist(), 0, angle)]
    if math.dist(starts[0][:2], start) > 1.05:
        _, poses, _ = drive(
            FAST, starts, [following(starts[0][:2], (12, 4)), following(start, start + 5 * direction)], 8
        )
        assert np.linalg.norm(poses[:, 0, :2] - poses[:, 1, :2], axis=1).min() > 2 * FAST.radius


def test_a_plan_into_a_wall_ends_at_the_wall():
    world, poses, _ = drive(FAST, [Pose(10, 4, 0, 0)], [following((10, 4), (16, 4))], 10)
    assert 13.3 < poses[:, 0, 0].max() < 14.05 - FAST.radius + 0.01
    assert world.off_surface == 0


@pytest.mark.parametrize(
    ("stale", "reason"), [("pose_at", "pose is stale"), ("scan_at", "scan is stale"), ("made_at", "planner")]
)
def test_anything_stale_stops_the_robot_at_once(stale, reason):
    controller, plan = Controller(hall().surface, FAST), following((2, 4), (9, 4))
    reading = World(hall().surface, FAST, [Pose(2, 4, 0, 0)], 3.0).sense(0)
    assert controller.step(0, reading, plan).speed > 0
    if stale == "made_at":
        assert controller.step(0, reading, replace(plan, made_at=-3)) == STOP
    else:
        assert controller.step(0, replace(reading, **{stale: -1}), plan) == STOP
    assert reason in controller.reason


def test_a_command_expires():
    world = World(hall().surface, FAST, [Pose(2, 4, 0, 0)], 3.0)
    world.command(0, Twist(1, 0), expires_at=1.0)
    for step in range(1, 40):
        world.advance(step / 10)
    assert world.poses[0, 0] == pytest.approx(3.0, abs=0.05)


def test_the_world_lets_a_robot_drive_through_a_wall_and_reports_it():
    world = World(hall().surface, FAST, [Pose(12, 4, 0, 0)], 3.0)
    world.command(0, Twist(1, 0), expires_at=9)
    for step in range(1, 40):
        world.advance(step / 10)
    assert world.poses[0, 0] > 15
    assert world.off_surface > 10


@pytest.mark.parametrize(
    ("name", "here", "there", "seen"),
    [
        ("fork", (1, 0.9, 0), (3, 0.9, 0), True),
        ("fork", (1, 0.9, 0), (1, 3.1, 0), False),
        ("multi-floor-ramp", (1, 4, 0), (2.5, 4, 2.6), False),
        ("multi-floor-ramp", (5, 1, 0.26), (7.5, 1, 0.91), True),
    ],
    ids=["in the open", "behind a wall", "a storey up", "up a ramp"],
)
def test_the_sensor_needs_a_line_of_sight(name, here, there, seen):
    surface = analyse(LAYOUTS[name]().cloud()).surface
    reading = World(surface, SLOW, [Pose(*here, 1.0), Pose(*there, 0.0)], 3.0).sense(0)
    points = in_map(reading.scan, reading.pose)
    fresh = points[unmapped(surface, points, 0.1)]
    assert bool(len(fresh)) == seen
    np.testing.assert_allclose(np.linalg.norm(fresh - there, axis=1), SLOW.radius, atol=1e-6)


@pytest.mark.parametrize(
    ("speed", "lag", "latency", "grip"),
    [(0.35, 1, 0, 1), (0.35, 3, 0.3, 1), (0.8, 2, 0.2, 1), (0.8, 3, 0.3, 1), (0.8, 2, 0.2, 0.34), (0.8, 0, 0.2, 1)],
)
def test_a_base_that_lags_or_slips_does_not_weave(speed, lag, latency, grip):
    robot = RobotSettings(max_speed=speed, max_turn_rate=1.5, latency=latency)
    world, controller = World(hall().surface, robot, [Pose(2, 2, 0, 1.4)], 3.0), Controller(hall().surface, robot)
    plan, late, turned = following((2, 2), (4, 2), (4, 4), (2, 4), (2, 6), (6, 6)), [STOP] * lag, 0.0
    for step in range(1, round(120 / speed) + 150):
        late.append(controller.step(world.now, world.sense(0), plan))
        twist = late.pop(0)
        world.command(0, Twist(twist.speed, grip * twist.turn_rate), world.now + 0.3)
        world.advance(step / 10)
        turned += abs(world.velocities[0, 1]) / 10
    assert math.dist(world.poses[0, :2], (6, 6)) < 0.15
    assert turned < 2 * (1.4 + 4 * math.pi / 2), "twice what the corners need"


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("yaw", [0.0, 0.4, 3.1])
def test_a_path_that_doubles_back_through_the_robot_is_followed(yaw, reverse):
    for hook in (0.02, 0.045, 0.05, 0.055, 0.1, 0.3):
        plan = replace(following((4, 4), (4 + hook, 4), (3, 4)), reverse=reverse)
        assert math.dist(drive(FAST, [Pose(4, 4, 0, yaw)], [plan], 12)[0].poses[0, :2], (3, 4)) < 0.05, hook
