"""What the ROS 2 driver makes of tf, fixes, several sensors, batteries and the base's own stops."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from mapping.formats import ros_messages as messages
from patrold.drivers.ros2.docking import Docking
from patrold.drivers.ros2.fusion import Fusion
from patrold.drivers.ros2.message_types import build, header
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.sensing.battery import Battery
from patrold.drivers.ros2.sensing.odometry import Sample
from patrold.drivers.ros2.sensing.ros_clock import RosClock
from patrold.drivers.ros2.sensing.transforms import TransformTree
from planners.motion.blind_sectors import hides_the_way
from planners.motion.controller import Controller
from planners.motion.reading_checks import ReadingCheck
from planners.settings import RobotSettings
from tests.support.planning import following
from tests.support.ros_messages import battery, fix, laser, odometry, transform
from tests.support.sites import hall

pytestmark = pytest.mark.quick

ROBOT = RobotSettings(radius=0.3, max_speed=1.0)
NOTHING = [np.inf] * 360


class Driver:
    """A `Fusion` that is fed by tf or by topics, with the daemon's check behind it."""

    def __init__(self, robot=ROBOT, **options):
        self.options = Ros2Options(**options)
        self.fusion, self.check = Fusion(self.options, robot), ReadingCheck(robot)
        self.fusion.on_transforms(transform(0, "base_link", "laser"), 0, is_static=True)

    def move(self, now, x=0.0, yaw=0.0):
        self.fusion.on_transforms(transform(now, "odom", "base_link", x, yaw=yaw), now)
        self.fusion.pose.on_odometry(odometry(now, x=x, yaw=yaw), now)
        for sensor in self.fusion.sensors.values():
            sensor.on_laser(laser(now, NOTHING), now)
        self.now = now
        return self.doubt()

    def locate(self, x, odometry_x=0.0, age=0.0):
        """The localizer finds the robot at `x`, while its odometry says `odometry_x`."""
        if self.options.pose_topic:
            self.fusion.pose.on_pose(fix(self.now - age, x=x), self.now)
        else:
            self.fusion.on_transforms(transform(self.now + 1 - age, "map", "odom", x - odometry_x), self.now)
        return self.doubt()

    def doubt(self):
        self.reading = self.fusion.reading()
        return self.check.doubt(self.now, self.reading)


BOTH_WAYS = pytest.mark.parametrize("options", [{"tf": True}, {"pose_topic": "fix"}], ids=["tf", "topics"])


def test_a_real_turtlebots_tf_gives_the_pose_that_amcl_reports_and_its_turned_laser(data):
    fusion, errors, since_fix = Fusion(Ros2Options(tf=True), ROBOT), [], None
    with AnyReader([data / "bags/nav2_turtlebot.mcap"]) as reader:
        for connection, _, raw in reader.messages():
            message = reader.deserialize(raw, connection.msgtype)
            if connection.topic.startswith("/tf"):
                fusion.on_transforms(message, 0.0, is_static=connection.topic == "/tf_static")
            elif connection.topic == "/amcl_pose":
                if since_fix and fusion.pose.correction is not None:
                    then = fusion.pose.correction @ fusion.pose.odometry.at(messages.stamp_of(since_fix)).pose
                    errors.append(math.dist(then[:2, 3], messages.pose_of(since_fix)[:2, 3]))
                since_fix = message
    assert len(errors) > 100 and np.median(errors) < 0.02
    stamp = fusion.pose.odometry.latest.stamp
    fusion.sensors["scan"].on_laser(laser(stamp, [np.inf, 2.0, np.inf, np.inf], frame="rplidar_link"), 0.0)
    np.testing.assert_allclose(fusion.reading().scan, [[2 - 0.04, 0, 0]], atol=0.01)
    assert fusion.reading().doubt == ""


@given(st.lists(st.tuples(st.integers(0, 99), *[st.floats(-3, 3)] * 4), min_size=1, max_size=7), st.data())
def test_a_lookup_between_any_two_frames_agrees_with_going_through_the_root(edges, data):
    tree, in_root = TransformTree(), [np.eye(4)]
    for child, (parent, x, y, yaw, roll) in enumerate(edges, 1):
        tree.add(transform(5, f"/f{parent % child}", f"f{child}", x, y, yaw, roll=roll), is_static=child % 2)
        step = np.eye(4)
        step[:3, :3], step[:2, 3] = Rotation.from_euler("xyz", [roll, 0, yaw]).as_matrix(), (x, y)
        in_root.append(in_root[parent % child] @ step)
    a, b = (data.draw(st.integers(0, len(edges))) for _ in range(2))
    np.testing.assert_allclose(tree.lookup(f"f{a}", f"f{b}"), np.linalg.inv(in_root[a]) @ in_root[b], atol=1e-9)
    assert tree.lookup(f"f{a}", "elsewhere") is None


def test_loops_and_transforms_that_are_not_finite_do_no_harm():
    tree = TransformTree()
    for parent, child, x in (("a", "b", 1), ("b", "a", 1), ("a", "c", math.nan), ("d", "d", 1)):
        tree.add(transform(1, parent, child, x), is_static=False)
    assert tree.frames == ["a", "b"] and tree.lookup("a", "c") is None and tree.lookup("a", "b") is not None


def test_a_scan_is_placed_by_the_odometry_and_the_mounting_at_its_own_stamp():
    driver = Driver(tf=True)
    for now, x, pan in ((1.0, 0.0, 0.0), (1.2, 0.2, 1.0)):
        driver.fusion.on_transforms(transform(now, "base_link", "turret", yaw=pan), now)
        driver.move(now, x)
    driver.locate(0.2, 0.2)
    driver.fusion.sensors["scan"].on_laser(laser(1.1, [np.inf, np.inf, 2.0, np.inf], frame="turret"), 1.2)
    np.testing.assert_allclose(
        driver.fusion.reading().scan, [[2 * math.cos(0.5) - 0.1, 2 * math.sin(0.5), 0]], atol=1e-5
    )


def test_wheel_odometry_is_no_pose_in_the_map_but_odometry_in_the_maps_frame_is():
    assert Driver(tf=True).move(1) == "waiting for a first pose and scan"
    fusion = Fusion(Ros2Options(tf=True), ROBOT)
    fusion.pose.on_odometry(odometry(1, "map", x=7), 1)
    fusion.sensors["scan"].on_laser(laser(1, NOTHING, frame="base_link"), 1)
    assert (fusion.reading().pose.x, fusion.reading().doubt) == (7, "")


@BOTH_WAYS
def test_a_correction_applies_at_once_and_lasts_for_three_metres(options):
    driver = Driver(**options)
    driver.move(1)
    assert driver.locate(10) == "" and driver.reading.pose.x == pytest.approx(10)
    assert driver.locate(10) == driver.move(1.1) == driver.locate(10.2) == ""
    assert driver.reading.pose.x == pytest.approx(10.2)
    assert [driver.move(2 + k, 0.8 * k) for k in (1, 2, 3, 4)] == ["", "", "", "no fix for 3 m of driving"]
    assert driver.locate(13.4, 3.2) == ""


@BOTH_WAYS
@pytest.mark.parametrize("variance", [100.0, math.inf, math.nan])
def test_an_unsure_localizer_stops_the_robot_until_it_is_sure_again(options, variance):
    driver = Driver(**options)
    driver.move(1)
    driver.locate(10)
    driver.fusion.pose.on_pose(fix(1, variance, x=10), 1)
    assert driver.doubt().startswith("the localizer is unsure of the pose")
    driver.fusion.pose.on_pose(fix(1, 0.25, x=10), 1)
    assert driver.doubt() == ""


@BOTH_WAYS
@pytest.mark.parametrize("age", [600, 20, -600])
def test_a_fix_of_another_time_is_not_believed(options, age):
    driver = Driver(**options)
    driver.move(1000)
    assert driver.locate(10, age=age) != ""
    assert f"{abs(age - (not driver.options.pose_topic))} s" in driver.fusion.pose.localization.refusal.cause


@pytest.mark.parametrize(
    ("options", "frame", "is_believed"),
    [({"tf": True}, "world", False), ({"tf": True}, "/map", True), ({}, "world", True), ({}, "r1/odom", False)],
)
def test_a_fix_in_another_frame_is_refused_unless_an_older_configuration_names_none(options, frame, is_believed):
    driver = Driver(pose_topic="fix", **options)
    driver.move(1)
    driver.fusion.pose.on_pose(fix(1, frame=frame, x=5), 1)
    assert (driver.doubt() == "") == is_believed
    if is_believed:
        driver.fusion.pose.on_pose(fix(1, frame="elsewhere", x=9), 1)
        assert driver.fusion.reading().pose.x == 5


@BOTH_WAYS
@pytest.mark.parametrize(("before", "gap"), [({"x": 2.0}, 0.05), ({"x": 2.0}, 5.0), ({"yaw": 2.0}, 0.05)])
def test_after_an_odometry_reset_the_pose_is_trusted_only_once_the_localizer_has_seen_through_it(options, before, gap):
    driver = Driver(**options)
    driver.move(1, **before)
    if driver.options.pose_topic:
        driver.fusion.pose.on_pose(fix(1, **before), 1)
    else:
        driver.locate(0)
    for seconds, astray in ((0, 0), (4, -0.8), (60, 5)):
        driver.move(1 + gap + seconds)
        assert driver.locate(astray).startswith("the odometry was reset")
    driver.move(70)
    driver.fusion.on_transforms(transform(71, "map", "odom", **before), 70)
    driver.fusion.pose.on_pose(fix(70, **before), 70)
    assert driver.doubt() == ""
    assert driver.reading.pose == pytest.approx((before.get("x", 0), 0, 0, before.get("yaw", 0)))


@BOTH_WAYS
@pytest.mark.parametrize("after", [{"x": 0.1, "yaw": 0.05}, {"x": 1.0}])
def test_a_robot_that_was_carried_and_restarted_is_trusted_where_a_person_says_that_it_is(options, after):
    driver = Driver(**options)
    driver.move(100, x=8), driver.locate(8, 8)
    driver.move(5, **after)
    assert driver.locate(after["x"], after["x"]).startswith("the odometry was reset")
    driver.fusion.pose.on_initial_pose(fix(0, **after), 5)
    driver.move(101, **after), driver.locate(after["x"], after["x"])
    assert driver.move(105, **after) == "" and driver.reading.pose.x == pytest.approx(after["x"])


def test_an_old_fix_without_a_transform_is_not_driven_on():
    driver = Driver(tf=True)
    driver.fusion.pose.on_pose(fix(10, x=4), 610, is_latched=True)
    assert "sends no transform" in driver.move(610)
    assert driver.locate(4) == ""


@pytest.mark.parametrize(("epoch", "expected"), [(1.8e9, "the odometry comes 0.6 s late"), (0.0, "")])
def test_messages_that_queue_up_stop_the_robot_unless_its_time_is_simulated(epoch, expected):
    def doubt(stamp, now):
        fusion.pose.on_odometry(odometry(epoch + stamp, "map"), now)
        fusion.sensors["scan"].on_laser(laser(epoch + stamp, NOTHING), now)
        return check.doubt(now, fusion.reading())

    fusion, check = Fusion(Ros2Options(), ROBOT), ReadingCheck(ROBOT)
    times = [(10, 500), (10.1, 500.2), (10.2, 500.8), (10.9, 500.9), (5, 501), (5.1, 501.1)]
    assert [doubt(*pair) for pair in times] == ["", "", expected, "", "", ""]


@pytest.mark.parametrize(("walls", "is_blind"), [(360, True), (20, False)])
def test_a_laser_that_loses_every_echo_among_walls_is_blind_until_it_has_one_again(walls, is_blind):
    driver, found = Driver(), []
    driver.move(1)
    for k, echoes in enumerate((walls, 0, 0, walls)):
        driver.fusion.sensors["scan"].on_laser(laser(2 + k, [2.0] * echoes + NOTHING[echoes:]), 1)
        found.append(hides_the_way(driver.fusion.reading().blind, 0))
    assert found == [False, is_blind, is_blind, False]


def test_a_localizer_that_calls_its_frame_odom_may_still_correct_itself():
    driver = Driver()
    assert [driver.move(*step) for step in ((1, 2), (1.1, 2.7), (5, 2.7))] == ["", "the pose has jumped", ""]


def test_without_a_localizer_a_reset_is_never_forgotten():
    driver = Driver()
    assert driver.move(1, x=2) == ""
    assert driver.move(1.1) == driver.move(100) == "the odometry was reset, and there is no localizer to find the robot"


def test_two_lasers_see_all_round_between_them_and_not_the_robots_own_body():
    robot = RobotSettings(footprint=[(0.5, 0.3), (-0.5, 0.3), (-0.5, -0.3), (0.5, -0.3)])
    driver = Driver(robot, tf=True, scan_topics=["front", "rear"])
    for frame, x, yaw in (("front", 0.45, 0), ("rear", -0.45, math.pi)):
        driver.fusion.on_transforms(transform(0, "base_link", frame, x, yaw=yaw), 0, is_static=True)

    def scan(now, frame, ahead):
        ranges = np.full(270, 0.15)
        ranges[35:235], ranges[135] = np.inf, 2.0
        ranges[100:170] = ranges[100:170] if ahead is None else ahead
        driver.fusion.sensors[frame].on_laser(laser(now, ranges, 1.5 * math.pi, frame), now)

    def at(now):
        driver.fusion.on_transforms(transform(now, "odom", "base_link"), now)
        driver.now = now
        return driver.locate(0)

    at(1), scan(1, "front", None)
    assert driver.doubt() == "waiting for a first pose and scan"
    scan(1, "rear", None)
    assert driver.doubt() == "" and driver.reading.sees_behind and driver.reading.blind == ()
    np.testing.assert_allclose(driver.reading.scan, [[2.45, 0, 0], [-2.45, 0, 0]], atol=1e-5)
    at(2), scan(2, "front", np.nan)
    assert driver.doubt() == "the scan is stale"
    scan(2, "rear", None)
    assert driver.doubt() == "" and hides_the_way(driver.reading.blind, 0) and driver.reading.sees_behind


@pytest.mark.parametrize(
    ("said", "level"),
    [
        ([battery(0.85)], 0.85),
        ([battery(85)], 0.85),
        ([battery(1.01)], 1.0),
        ([battery(3), battery(0.9)], 0.009),
        ([battery(math.nan, charge=2, capacity=8)], 0.25),
        ([battery(0.5), battery(math.nan)], None),
        ([battery(0.85), battery(2.55), battery(0.85)], 0.85),
        ([battery(0.9), battery(1.2), battery(1.3), battery(1.4)], 0.014),
        ([battery(-1)], None),
        ([battery(4000)], None),
    ],
)
def test_a_battery_is_read_in_any_usual_scale_or_else_has_a_problem(said, level):
    gauge = Battery(None)
    for message in said:
        gauge.update(message, 1)
    assert gauge.level(2) == pytest.approx(level) and bool(gauge.problem) == (level is None)


def test_a_battery_without_a_level_is_read_by_its_voltage():
    gauge = Battery((22.0, 26.0))
    gauge.update(battery(math.nan, voltage=25), 1)
    assert gauge.level(2) == 0.75


@pytest.mark.parametrize(
    ("clock", "stamp", "expected"), [(12, 11.99, 12), (None, 11.9, 12), (None, 4999.85, 5000), (12, 4999.9, 5000)]
)
def test_commands_are_stamped_by_the_clock_that_stamps_the_odometry(clock, stamp, expected):
    ros = RosClock()
    if clock:
        ros.on_clock(build("rosgraph_msgs/Clock", header(clock, "").stamp), 0)
    assert ros.time(Sample(stamp, np.eye(4), 0, 99.9), now=100, wall=5000) == pytest.approx(expected)


def test_the_bases_own_stops_are_the_reason_for_standing():
    def hazards(*numbers):
        found = [build("irobot_create_msgs/HazardDetection", header(0, ""), number) for number in numbers]
        driver.fusion.stops.on_bumper(
            build("irobot_create_msgs/HazardDetectionVector", header(0, ""), found), driver.now
        )
        return driver.doubt()

    driver = Driver(tf=True)
    driver.move(1), driver.locate(0)
    assert [hazards(0, 5), hazards(0, 1), hazards()] == ["", "the bumper is pressed", "the bumper is pressed"]
    assert driver.move(3.1) == ""
    hazards(1, 2)
    assert driver.fusion.stops.problem(3.1, is_at_dock=True).cause == "the base sees a cliff"
    hazards(), driver.move(5.2)
    for message, is_stopped in [
        (build("irobot_create_msgs/WheelStatus", header(0, ""), 0, 0, 0, 0, False), True),
        (build("irobot_create_msgs/WheelStatus", header(0, ""), 0, 0, 0, 0, True), False),
        (build("std_msgs/Bool", True), True),
    ]:
        driver.fusion.stops.on_estop(message, 5.2)
        assert driver.doubt() == "the base's own emergency stop is engaged" * is_stopped


def test_on_the_dock_a_robot_needs_no_scan_and_no_transform_but_does_not_drive_without_one():
    fusion, controller = (
        Fusion(Ros2Options(tf=True, middleware="gateway", docking="create3"), ROBOT),
        Controller(hall().surface, ROBOT),
    )
    fusion.pose.on_pose(fix(10, x=4), 900, is_latched=True)
    fusion.on_transforms(transform(900, "odom", "base_link"), 900)
    assert fusion.reading() is None
    fusion.docking.on_docked(build("irobot_create_msgs/DockStatus", header(0, ""), False, True), 900)
    twist = controller.step(900, fusion.reading(), replace(following((4, 0), (9, 0)), made_at=900))
    assert (fusion.reading().pose.x, controller.reason, twist) == (4, "", (0, 0))


def asked(docking, dock, now):
    """Ask for a second, as the daemon does."""
    assert docking.goal_for(dock, "nav2_msgs", now - 1) is None
    return docking.goal_for(dock, "nav2_msgs", now)


def test_a_create_3_counts_as_docked_until_it_has_finished_undocking_and_gets_no_goal_that_it_would_refuse():
    docking = Docking(Ros2Options(middleware="gateway", docking="create3", namespace="tb"))
    docking.on_docked(build("std_msgs/Bool", True), 0)
    assert docking.goal_for(None, "", 0) is docking.goal_for(None, "", 0.2) is asked(docking, "west", 1.3) is None
    goal = asked(docking, None, 3)
    assert goal[1:] == ("/tb/undock", "irobot_create_msgs/Undock", {})
    docking.on_docked(build("std_msgs/Bool", False), 4)
    assert docking.is_docked and docking.goal_for(None, "", 4) == goal
    docking.on_goal_ended(goal.id, None, 5)
    assert not docking.is_docked and asked(docking, None, 20) is None


def test_a_failed_or_interrupted_goal_is_sent_anew_after_a_pause():
    docking = Docking(Ros2Options(middleware="gateway", docking="nav2"))
    first = asked(docking, "west", 1)
    assert first.fields == {"use_dock_id": True, "dock_id": "west", "navigate_to_staging_pose": False}
    docking.interrupt(2)
    assert asked(docking, "west", 4) is None
    second = asked(docking, "west", 5.5)
    docking.on_goal_ended(first.id, "cancelled", 6)
    assert second.id != first.id and docking.is_at_dock and not docking.failure
    docking.on_goal_ended(second.id, "the server aborted the goal: 904", 7)
    assert "904" in docking.failure.cause and not docking.is_docked
    docking.on_goal_ended(asked(docking, "west", 10.5).id, None, 11)
    assert docking.is_docked and not docking.failure


@pytest.mark.parametrize("status", [1, 4], ids=["charging", "full"])
def test_under_nav2_the_battery_tells_that_the_base_is_docked_until_it_has_left(status):
    docking, found = Docking(Ros2Options(middleware="gateway", docking="nav2")), []
    for state, travelled in ((2, 0), (status, 9), (2, 9.1), (2, 10), (status, 20)):
        docking.on_battery(battery(0.9, status=state), travelled)
        found.append(docking.is_docked)
    assert found == [False, True, True, False, True]
    docking.on_goal_ended(asked(docking, None, 1).id, "the connection to the gateway was lost", 1)
    assert docking.is_docked
    docking.on_goal_ended(asked(docking, None, 4.5).id, "the server aborted the goal", 5)
    assert docking.is_docked == (status == 1)
