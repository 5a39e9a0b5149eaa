"""The proximity stop with real shapes, limited views and rays that cannot be trusted."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from mapping.footprint import footprint_of, gap_to, inside
from patrold.drivers.ros2.fusion import Fusion
from patrold.drivers.ros2.options import Ros2Options
from patrold.sim.world.kinematics import World
from planners import Pose, Reading
from planners.motion.controller import Controller
from planners.motion.local_map import BODY_SLACK, LocalMap
from planners.motion.path_tracking import Limits
from planners.motion.proximity_stop import Brakes, safe_twist
from planners.motion.reading import STOP
from planners.motion.slip import SlipCompensator
from planners.navigation.plan import Outcome, Plan
from planners.settings import RobotSettings
from tests.support.planning import following
from tests.support.ros_messages import laser, stamped
from tests.support.sites import hall

pytestmark = pytest.mark.quick

CORNERS = [[0.5, 0.3], [-0.5, 0.3], [-0.5, -0.3], [0.5, -0.3]]
LONG, ROUND = RobotSettings(footprint=CORNERS, max_speed=0.8), RobotSettings(radius=0.3, max_speed=0.8)
TURN = Plan(math.inf, None, Outcome.IDLE, heading=3.0)


def in_the_open(x=4.0, at=0.0, **more):
    return Reading(Pose(x, 4.0, 0.0, 0.0), at, np.empty((0, 3)), at, 4.0, **more)


def test_a_footprint_implies_the_radius_and_may_be_written_as_nav2_does():
    assert RobotSettings(footprint=str(CORNERS)) == RobotSettings(footprint=CORNERS)
    assert RobotSettings(footprint=" [[+.5, .3], [-.5, .3], [-.5, -.3], [.5, -.3],] ").corners == LONG.corners
    assert RobotSettings(footprint=[*CORNERS[::-1], CORNERS[-1]]).corners == LONG.corners
    assert (LONG.radius, LONG.half_width) == (0.584, 0.3)
    assert RobotSettings.model_validate(LONG.model_dump()) == LONG


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"footprint": [[0, 0], [1, 1], [0.5, 0.5]]}, "three corners"),
        ({"footprint": [[1, 0.2], [0.2, 0.2], [0.2, 0.6]]}, "around"),
        ({"footprint": (np.array(CORNERS) * 100).tolist()}, "in metres"),
        ({"footprint": "[[1, 2], oops"}, "write it as"),
        ({"footprint": (np.array(CORNERS) / 15).tolist()}, "in metres"),
        ({"footprint": [1.0, 0.6]}, "write it as"),
        ({"footprint": [[*corner, 0] for corner in CORNERS]}, "write it as"),
        ({"footprint": CORNERS * 9}, "may have 32"),
        ({"footprint": (np.array(CORNERS) * 1.2).tolist()}, "raise it to 1.4 "),
        ({"footprint": CORNERS, "radius": 0.4}, "leave radius out"),
    ],
)
def test_a_footprint_that_is_no_body_is_refused_with_its_cure(keys, complaint):
    with pytest.raises(ValueError, match=complaint):
        RobotSettings(**keys)


@given(st.integers(0, 1000))
def test_inside_a_footprint_is_inside_scipys_hull(seed):
    rng = np.random.default_rng(seed)
    corners = np.concatenate([rng.uniform(-0.4, 0.4, (5, 2)), [[0.2, 0.1], [-0.2, 0.1], [0, -0.2]]])
    points = rng.uniform(-0.6, 0.6, (200, 3))
    found = inside(footprint_of(RobotSettings(footprint=corners.tolist())), points, 0.0)
    np.testing.assert_array_equal(found, Delaunay(corners).find_simplex(points[:, :2]) >= 0)


@given(bearing=st.floats(0.9, 2.2), side=st.sampled_from([-1, 1]))
def test_a_turn_on_the_spot_stops_short_of_a_post_that_a_corner_would_hit(bearing, side):
    world, controller = World(hall().surface, LONG, [Pose(4, 4, 0, 0)], 3.0), Controller(hall().surface, LONG)
    world.obstacles = np.array([[4 + 0.6 * math.cos(bearing), 4 + 0.6 * side * math.sin(bearing), 0, 0.08, 1]])
    for step in range(1, 40):
        world.command(0, controller.step(world.now, world.sense(0), TURN), world.now + 0.3)
        world.advance(step / 10)
    assert world.off_surface == 0 and world.poses[0, 3] < 1.6
    assert "too close to turn" in controller.reason


def least_gap(robot, poses, paths):
    """How near two robots come that follow these paths, hear nothing of each other, and obey commands 0.2 s late."""
    plans = [replace(following(*path), may_meet_silent_robot=True) for path in paths]
    world = World(hall().surface, robot, poses, 3.0)
    controllers, in_flight = [Controller(hall().surface, robot) for _ in plans], deque([[STOP, STOP]] * 2)
    footprint, gaps = footprint_of(robot), []
    for step in range(1, 60):
        in_flight.append([each.step(world.now, world.sense(k), plans[k]) for k, each in enumerate(controllers)])
        for k, twist in enumerate(in_flight.popleft()):
            world.command(k, twist, world.now + 0.3)
        world.advance(step / 10)
        gaps += [gap_to(footprint, x, y) for k in (0, 1) for x, y, _ in world.sense(k).scan]
    return min(gaps)


@pytest.mark.parametrize("corners", [None, [[0.42, 0.2], [0.2, 0.28], [-0.25, 0.28], [-0.25, -0.28], [0.42, -0.2]]])
@pytest.mark.parametrize("angle", [0.5, 0.8, 1.1, 1.6, 2.4, 3.1])
@pytest.mark.parametrize("lead", [-0.2, 0.0, 0.1, 0.3])
def test_two_lagging_robots_that_do_not_hear_each_other_do_not_touch_where_their_paths_converge(corners, angle, lead):
    robot = RobotSettings(max_speed=1.0, latency=0.2, **({"footprint": corners} if corners else {"radius": 0.3}))
    ways = np.array([(1, 0), (math.cos(angle), math.sin(angle))])
    starts = (7, 4) - ways * [[2.8 + lead], [2.8]]
    poses = [Pose(*starts[0], 0, 0), Pose(*starts[1], 0, angle)]
    assert 0.01 < least_gap(robot, poses, [(at, at + 6 * way) for at, way in zip(starts, ways, strict=True)]) < 0.6


@pytest.mark.parametrize("seed", [32, 126, 230, 250, 389, 460])  # the nearest misses of 600
def test_nor_do_their_corners_touch_where_both_curve_towards_each_other(seed):
    corners = [[0.38, 0.27], [-0.38, 0.27], [-0.38, -0.27], [0.38, -0.27]]
    robot = RobotSettings(max_speed=0.8, max_turn_rate=2.0, latency=0.2, footprint=corners)
    aside, ahead, yaw, other_yaw, straight, up, across = np.random.default_rng(seed).uniform(
        (0.95, -0.6, -0.3, 0, 0.1, 0, -1), (1.5, 0.6, 0.3, 1.5, 1.2, 3, 2)
    )
    x, y, bend = 5 + ahead, 3.5 + aside, 5 + ahead + 0.7 * straight
    poses = [Pose(5, 3.5, 0, yaw), Pose(x, y, 0, other_yaw * (aside > 1.2))]
    paths = [[(5, 3.5), (5 + straight, 3.5), (8 + straight, 3.5 + up)], [(x, y), (bend, y), (bend + across, 1.5)]]
    assert 0.01 < least_gap(robot, poses, paths) < 0.6


@pytest.mark.parametrize("plan", [TURN, following((4, 4), (8, 4))], ids=["turning", "driving"])
@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_laser_does_not_let_a_robot_creep_into_a_post(plan, seed):
    world, controller = World(hall().surface, LONG, [Pose(4, 4, 0, 0)], 3.0), Controller(hall().surface, LONG)
    world.obstacles, rng = np.array([[4.3, 4.5, 0, 0.04, 1], [4.7, 4.0, 0, 0.04, 1]]), np.random.default_rng(seed)
    for step in range(1, 1200):
        reading = world.sense(0)
        scan = reading.scan * (1 + rng.normal(0, 0.03, (len(reading.scan), 1)))
        reading = replace(reading, scan=scan[~inside(footprint_of(LONG), scan, 0.0)])
        world.command(0, controller.step(world.now, reading, plan), world.now + 0.3)
        world.advance(step / 10)
    assert world.off_surface == 0 and math.dist(world.poses[0], (4, 4, 0, 0)) > 0.05


def test_a_round_robot_does_not_turn_with_something_inside_its_circle():
    controller, scan = Controller(hall().surface, ROUND), np.array([[x, 0.22, 0.0] for x in (-0.03, 0, 0.03)])
    assert controller.step(0, replace(in_the_open(), scan=scan), TURN).turn_rate == 0
    assert controller.step(0, in_the_open(), TURN).turn_rate > 0


def test_a_robot_turns_and_reverses_only_into_space_that_it_has_seen_lately():
    controller, backwards = Controller(hall().surface, LONG), replace(following((5, 4), (4, 4)), gear=-1)

    def step(x, at, plan):
        return controller.step(at, in_the_open(x, at, field_of_view=math.radians(270)), plan)

    assert step(4.0, 0.0, TURN) == (0, 0) and "has not seen" in controller.reason
    for k in range(1, 11):
        step(4 + k / 10, k / 5, None)
    assert step(5.0, 2.1, backwards).speed < 0
    step(5.0, 2.2, None)
    assert step(5.0, 2.3, TURN).turn_rate > 0.3
    step(5.0, 50.0, None)
    assert step(5.0, 50.1, backwards).speed == 0
    assert 0 < step(5.0, 50.2, TURN).turn_rate < 0.15


@pytest.mark.parametrize("speed", [0.02, 0.1, 0.5])
def test_a_wall_is_remembered_however_slowly_it_goes_out_of_view(speed):
    local_map, bearings = LocalMap(footprint_of(LONG)), np.radians(np.arange(45, 135, 1.5))
    wall = np.column_stack([0.36 / np.tan(bearings), np.full(len(bearings), 0.36), np.zeros(len(bearings))])
    for at in np.arange(0, 0.3 / speed, 0.1):
        local_map.update(replace(in_the_open(4 + speed * at, at, field_of_view=math.radians(270)), scan=wall))
    for x in (-0.4, -0.45, -0.5, -0.55):
        assert np.linalg.norm(local_map.view.hidden - (x, 0.36, 0), axis=1).min(initial=1) < 0.05


def test_what_has_gone_out_of_view_is_still_in_the_way():
    controller = Controller(hall().surface, LONG)
    for k in range(10):
        post = np.array([[0.5 - k / 10 + dx, 0.33, 0.0] for dx in (0.0, 0.04)])
        reading = in_the_open(4 + k / 10, k / 5, field_of_view=math.pi)
        controller.step(k / 5, replace(reading, scan=post[post[:, 0] > 0.05]), None)
    assert (
        controller.step(2.0, in_the_open(4.9, 2.0, field_of_view=math.pi), replace(TURN, heading=-3.0)).turn_rate
        > -0.15
    )
    assert len(controller.local_map.view.hidden)


def speed_with(ranges, robot=ROUND, **options):
    fusion, controller = Fusion(Ros2Options(**options), robot), Controller(hall().surface, robot)
    fusion.pose.on_odometry(stamped(1, x=4), 1)
    fusion.sensors["scan"].on_laser(laser(1, ranges), 1)
    return controller.step(1, fusion.reading(), following((4, 0), (9, 0))).speed, controller.reason


@pytest.mark.parametrize("robot", [ROUND, LONG])
@pytest.mark.parametrize("value", [np.nan, -np.inf, 0.0, 0.05, 0.2])
@pytest.mark.parametrize(
    ("first", "last", "stops"),
    [(-70, 70, True), (-8, 8, True), (25, 70, True), (-180, 180, True), (40, 52, False), (120, 180, False)],
)
def test_a_sector_of_invalid_or_too_close_rays_ahead_stops_the_robot(robot, value, first, last, stops):
    ranges = np.full(360, np.inf)
    ranges[180 + first : 180 + last] = value
    speed, reason = speed_with(ranges, robot)
    assert (speed == 0, "blind" in reason) == (stops, stops)


@pytest.mark.parametrize("seed", range(5))
def test_scattered_dropouts_do_not(seed):
    assert speed_with(np.where(np.random.default_rng(seed).random(360) < 0.2, np.nan, 3.0))[0] > 0


def test_a_laser_that_reads_zero_for_no_echo_can_be_declared():
    assert speed_with(np.zeros(360), no_echo="zero")[0] > 0


@pytest.mark.parametrize("turn_rate", [-1.0, 1.0])
@pytest.mark.parametrize("wall", [0.525, 2.0])
def test_a_robot_that_may_not_turn_into_unseen_space_still_brakes_for_a_wall_ahead(wall, turn_rate):
    footprint, scan = footprint_of(LONG), np.array([[wall, y, 0.0] for y in np.arange(-0.3, 0.31, 0.05)])
    local_map, brakes = LocalMap(footprint), Brakes(Limits.of(LONG), 0.25, 0.0)
    local_map.update(replace(in_the_open(field_of_view=math.radians(270)), scan=scan))
    speed, turn, _ = safe_twist(footprint, scan, np.full(len(scan), np.nan), local_map.view, brakes, 0.2, turn_rate)
    assert turn == 0
    assert speed == 0.2 if wall > 1 else speed * 0.25 < wall - 0.5


@pytest.mark.parametrize("robot", [ROUND, LONG])
@pytest.mark.parametrize("gap", [0.25, 0.35, 0.45])
def test_a_robot_whose_readings_freeze_stops_short_of_what_the_last_one_showed(robot, gap):
    all_is_wall = robot.model_copy(update={"map_tolerance": math.inf})
    controller, plan = Controller(hall().surface, all_is_wall), following((0, 4), (13, 4))
    for k in range(10):
        controller.step(k / 10, in_the_open(0.5 + 0.08 * k, k / 10), plan)
    ahead = gap + (0.5 if robot.footprint else 0.3)
    frozen = replace(in_the_open(1.3, 1.0), scan=np.array([[ahead, 0.0, 0.0]]))
    speeds = [controller.step(1 + k / 10, frozen, plan).speed for k in range(8)]
    assert speeds[0] > 0.4 and sum(speeds) / 10 < gap


def test_a_turn_that_replaces_a_blocked_arc_keeps_out_of_unseen_space_too():
    footprint, scan = footprint_of(LONG), np.array([[0.521, -0.1, 0.0]])
    local_map, brakes = LocalMap(footprint), Brakes(Limits.of(LONG), 0.25, 0.0)
    local_map.update(replace(in_the_open(field_of_view=math.radians(270)), scan=scan))
    speed, turn, verdict = safe_twist(footprint, scan, np.full(1, np.nan), local_map.view, brakes, 0.8, -0.2)
    assert (speed, turn) == (0, 0) and verdict


def test_a_fast_turn_can_stop_before_it_reaches_unseen_space():
    footprint, brakes, nothing = footprint_of(LONG), Brakes(Limits.of(LONG), 0.45, 0.0), np.empty((0, 3))
    local_map = LocalMap(footprint)
    local_map.update(in_the_open(blind=((math.radians(100), math.radians(8)),)))
    _, turn, _ = safe_twist(footprint, nothing, np.empty(0), local_map.view, brakes, 0.0, 1.0)
    angle = turn * (0.45 + turn / 8)
    assert turn > 0.3 and 0.3 / math.cos(angle) < 0.3 + BODY_SLACK  # how far its side gets into the blind sector


@pytest.mark.parametrize("robot", [ROUND, LONG])
def test_a_robot_whose_laser_is_covered_neither_turns_nor_reverses_from_memory(robot):
    controller, view = Controller(hall().surface, robot), math.radians(270)
    for k in range(11):
        controller.step(k / 5, in_the_open(4 + k / 10, k / 5, field_of_view=view), None)
    covered = in_the_open(5.0, 2.1, field_of_view=view, blind=((0.0, view / 2),))
    for plan in (TURN, replace(following((5, 4), (4, 4)), gear=-1)):
        assert controller.step(2.1, covered, plan) == (0, 0) and "blind" in controller.reason


def test_a_dense_scan_does_not_crowd_out_what_has_gone_out_of_view():
    local_map, post = LocalMap(footprint_of(LONG)), [0.1, -0.4, 0.0]
    bearings, ranges = np.linspace(-1.5, 1.5, 1000), 1.2 + 0.04 * (np.arange(1000) % 2)
    wall = np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings), 0 * ranges])
    local_map.update(replace(in_the_open(field_of_view=math.pi), scan=np.vstack([post, wall])))
    for k in range(1, 6):
        local_map.update(replace(in_the_open(4 + 0.2 * (k % 2 + 1), k / 10, field_of_view=math.pi), scan=wall))
    hidden = local_map.view.hidden
    assert len(hidden) <= 400 and np.linalg.norm(hidden - (-0.3, -0.4, 0), axis=1).min() < 0.01


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_odometry_that_is_no_number_stops_the_robot(bad):
    controller = Controller(hall().surface, LONG)
    reading = in_the_open(field_of_view=4.7, odometry_pose=Pose(0.0, 0.0, 0.0, bad))
    assert controller.step(0, reading, following((4, 4), (9, 4))) == (0, 0) and controller.reason


def test_a_jump_is_noticed_across_a_pose_that_is_no_number():
    controller = Controller(hall().surface, ROUND)
    for k, x in enumerate((4.0, math.nan, 9.0)):
        controller.step(k / 10, in_the_open(x, k / 10), None)
    assert "jumped" in controller.reason


@pytest.mark.parametrize("lag", [0, 2, 4])
@pytest.mark.parametrize("robot", [ROUND, LONG])
def test_a_base_that_lags_stops_short_of_a_wall_although_faster_commands_are_under_way(robot, lag):
    robot = robot.model_copy(update={"map_tolerance": math.inf, "latency": lag / 10, "max_speed": 1.2})
    controller, plan, late = Controller(hall().surface, robot), following((0, 4), (13, 4)), [0.0] * lag
    x, speed, change = 1.0, 0.0, robot.max_acceleration / 10
    for k in range(100):
        wall = np.column_stack([np.full(9, 6 - x), np.linspace(-0.4, 0.4, 9), np.zeros(9)])
        late.append(controller.step(k / 10, replace(in_the_open(x, k / 10), scan=wall), plan).speed)
        speed += np.clip(late.pop(0) - speed, -change, change)
        x += speed / 10
    assert 0 < 6 - x - (0.5 if robot.footprint else 0.3) < 0.15


def test_a_pose_that_comes_late_is_not_taken_for_slip():
    slip, told = SlipCompensator(max_gain=3.0), 0.0
    for k in range(60):
        seen = k // 3 * 0.3
        slip.learn(k / 10, seen, seen, 0)
        told = max(told, slip.command(k / 10, seen, seen, 1.0))
    assert told == 1.0
