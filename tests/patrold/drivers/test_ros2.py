"""The ROS 2 driver, against what others wrote: real bags, zenoh-ros2-sdk, and MuJoCo."""

import asyncio
import json
import math
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import zenoh
import zenoh.ext
from rosbags.highlevel import AnyReader

from mapping.formats import ros_messages as messages
from mapping.ground_removal import nearest_obstacles
from patrold.drivers import DriverSetup
from patrold.drivers.conformance import check_driver
from patrold.drivers.ros2 import Ros2Driver
from patrold.drivers.ros2.fusion import Fusion
from patrold.drivers.ros2.message_types import TYPES, decode
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.sim import SimDriver, SimOptions
from patrold.runtime.endpoints import free_endpoints
from planners import Twist
from planners.motion.reading_checks import ReadingCheck
from protocol.transports.zenoh import close_in_time, direct, zenoh_config
from tests.support.fleet import Fleet
from tests.support.paths import ROOT
from tests.support.ros_messages import laser, stamped
from tests.support.sites import TUNING, block
from tests.support.waiting import eventually

ROBOT = TUNING.robot


def recorded(path, topic, limit=None):
    with AnyReader([path], default_typestore=TYPES) as reader:
        connections = [connection for connection in reader.connections if connection.topic == topic]
        return [(bytes(raw), reader.deserialize(raw, c.msgtype)) for c, _, raw in reader.messages(connections)][:limit]


def test_a_real_robots_odometry_and_sparse_fixes_fuse_into_a_pose_near_the_next_fix(data):
    bag, fusion, errors = data / "bags/nav2_turtlebot.mcap", Fusion(Ros2Options(pose_topic="amcl_pose"), ROBOT), []
    kinds = ["geometry_msgs/PoseWithCovarianceStamped", "geometry_msgs/PoseStamped"]
    events = [(True, decode(raw, kinds)) for raw, _ in recorded(bag, "/amcl_pose")]
    events += [(False, decode(raw, ["nav_msgs/Odometry"])) for raw, _ in recorded(bag, "/odom")]
    for is_fix, message in sorted(events, key=lambda event: messages.stamp_of(event[1])):
        if is_fix and (reading := fusion.reading()):
            errors.append(math.dist(reading.pose[:2], (message.pose.pose.position.x, message.pose.pose.position.y)))
        (fusion.pose.on_pose if is_fix else fusion.pose.on_odometry)(message, 0.0)
        fusion.sensors["scan"].on_laser(laser(messages.stamp_of(message), [np.inf] * 8), 0.0)
    assert len(errors) > 100
    assert np.median(errors) < 0.08


@pytest.mark.parametrize(
    ("bag", "topic"), [("balm_hall_derived.bag", "/points"), ("la3dm_sim_structured.bag", "/selected_pc2_map")]
)
def test_real_clouds_are_read_point_for_point(data, bag, topic):
    import struct

    ((_, cloud),) = recorded(data / "bags" / bag, topic, 1)
    offsets = [next(field.offset for field in cloud.fields if field.name == axis) for axis in "xyz"]
    rows = range(0, len(cloud.data), cloud.point_step)
    expected = np.array([[struct.unpack_from("<f", cloud.data, row + at)[0] for at in offsets] for row in rows])
    np.testing.assert_array_equal(
        messages.cloud_points(cloud), expected[np.isfinite(expected).all(1) & expected.any(1)]
    )
    cloud.data = cloud.data[: len(cloud.data) // 2]
    with pytest.raises(ValueError, match="fewer bytes"):
        messages.cloud_points(cloud)


@pytest.fixture
def router():
    (endpoint,) = free_endpoints(1)
    session = zenoh.open(zenoh_config("router", [endpoint], (), timestamping__enabled=True))
    yield endpoint, session
    close_in_time(session)


def driver_for(endpoint, **options):
    return Ros2Driver(DriverSetup("f", "r1", ROBOT, Ros2Options(connect=[endpoint], **options)))


def test_a_real_bags_bytes_come_through_a_bridges_keys_and_an_expired_command_is_followed_by_a_stop(data, router):
    endpoint, session = router
    odometry, clouds = (recorded(data / "bags/balm_hall_derived_ros2", topic, 1)[0] for topic in ("/odom", "/points"))
    sent = []
    session.declare_subscriber("bot/cmd_vel", direct(lambda sample: sent.append(sample.payload.to_bytes())))

    def feed():
        for key, payload in (("bot/odom", b"rubbish"), ("bot/odom", odometry[0]), ("points", clouds[0])):
            session.put(key, payload)

    async def main():
        options = {"namespace": "bot", "cloud_topic": "/points", "sensor_range": 15, "sensor_position": (0, 0, 1.2)}
        driver = driver_for(endpoint, middleware="ros2dds", **options)
        await eventually(lambda: feed() or driver.read(), 60)
        driver.drive(Twist(0.25, -0.5), 0.2)
        await eventually(lambda: len(sent) >= 2)
        await driver.close()
        return driver.read()

    reading, position = asyncio.run(main()), odometry[1].pose.pose.position
    assert reading.pose[:3] == pytest.approx((position.x, position.y, position.z))
    assert len(reading.scan) > 10
    assert sent[:2] == [b"\0\1\0\0" + np.array(twist, "<f8").tobytes() for twist in ([0.25, 0, 0, 0, 0, -0.5], [0] * 6)]


def test_docking_is_handed_to_the_base_and_expires_like_a_velocity(router):
    endpoint, session = router
    sent = []
    for topic in ("dock", "cmd_vel"):
        session.declare_subscriber(topic, direct(lambda sample: sent.append(sample.payload.to_bytes())))

    async def main():
        driver = driver_for(endpoint, middleware="ros2dds", dock_topic="dock")
        driver._fusion.pose.on_odometry(stamped(500), 0)
        driver._fusion.sensors["scan"].on_laser(laser(500, [np.inf] * 8), 0)
        assert driver.read().docked is False
        await eventually(lambda: driver.dock("west", 60) or sent, 60)
        await eventually(lambda: session.put("docked", b"\0\1\0\0\1") or driver.read().docked)
        driver.undock(0.2)
        await eventually(lambda: len(set(sent)) == 3)
        await driver.close()

    asyncio.run(main())
    words = [b"\0\1\0\0" + (len(text) + 1).to_bytes(4, "little") + text + b"\0" for text in (b"dock west", b"undock")]
    assert list(dict.fromkeys(sent)) == [*words, b"\0\1\0\0" + bytes(48)]


@pytest.mark.parametrize("is_stamped", [False, True])
def test_zenoh_ros2_sdk_and_the_driver_understand_each_other(router, tmp_path, is_stamped):
    pytest.importorskip("zenoh_ros2_sdk")
    endpoint, session = router
    kind = "TwistStamped" if is_stamped else "Twist"

    async def main(peer):
        driver = driver_for(
            endpoint, domain=7, namespace="bot", odometry_topic="", pose_topic="pose", stamped=is_stamped
        )
        await eventually(lambda: driver.drive(Twist(0.25, -0.5), 1) or peer.poll() is not None, 60)
        tokens = [str(reply.ok.key_expr) for reply in session.liveliness().get("@ros2_lv/7/**")]
        await driver.close()
        return driver.read(), tokens

    command = [sys.executable, "-m", "tests.support.sdk_peer", endpoint, tmp_path, kind]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as peer:
        try:
            reading, tokens = asyncio.run(main(peer))
        finally:
            peer.kill()
        heard = json.loads(peer.stdout.read())
    assert heard["twist"] == [0.25, -0.5]
    assert heard["attachment"] == 33
    assert (reading.pose.x, reading.battery) == (3.0, 0.5)
    assert np.hypot(*reading.scan[:, :2].T) == pytest.approx(2.0)
    (ours,) = [token.split("/") for token in tokens if "/MP/" in token and "patrold_r1" in token]
    assert ours[9:] == heard["token"].split("/")[9:]


def test_a_latched_fix_from_before_the_driver_started_is_fetched(router):
    endpoint, session = router
    name = "0/fix/geometry_msgs::msg::dds_::PoseStamped_/RIHS01_0"
    latched = zenoh.ext.declare_advanced_publisher(session, name, cache=zenoh.ext.CacheConfig(1))
    latched.put(bytes(TYPES.serialize_cdr(stamped(1, x=50), "geometry_msgs/msg/PoseStamped")))

    async def main():
        driver = driver_for(endpoint, pose_topic="fix")
        driver._fusion.pose.on_odometry(stamped(500), 0)
        driver._fusion.sensors["scan"].on_laser(laser(500, [np.inf] * 8), 0)
        try:
            await eventually(driver.read)
        finally:
            await driver.close()
        return driver.read()

    assert asyncio.run(main()).pose.x == 50


def test_frozen_jumping_tilted_and_drifting_poses_are_each_doubted():
    def doubt(fusion, check, now, **pose):
        fusion.pose.on_odometry(stamped(pose.pop("stamp", now), **pose), now)
        fusion.sensors["scan"].on_laser(laser(now, [np.inf] * 8), now)
        return check.doubt(now, fusion.reading())

    pair = Fusion(Ros2Options(), ROBOT), ReadingCheck(ROBOT)
    assert doubt(*pair, 1.0) == ""
    assert doubt(*pair, 2.0, stamp=1.0) == "the pose is stale"
    assert doubt(*pair, 2.1, x=2) == doubt(*pair, 4.0, x=2) == "the pose has jumped"
    assert doubt(*pair, 5.2, x=2) == ""
    assert doubt(*pair, 5.3, x=2, roll=0.8) == "the robot is tilted by 46 degrees"

    pair = Fusion(Ros2Options(pose_topic="fix"), ROBOT), ReadingCheck(ROBOT)
    assert doubt(*pair, 1.0) == "waiting for a first pose and scan"
    pair[0].pose.on_pose(stamped(1.0, x=50), 1.0)
    assert [doubt(*pair, 1.0 + 10 * k, x=2.0 * k) for k in (0.1, 1, 2)] == ["", "", "no fix for 3 m of driving"]


def test_a_scan_is_mounted_and_stays_put_while_the_robot_turns():
    fusion = Fusion(Ros2Options(sensor_position=(0.2, 0, 0.3), sensor_rotation=(0, 0, 90)), ROBOT)
    fusion.pose.on_odometry(stamped(1), 1)
    fusion.sensors["scan"].on_laser(laser(1, [np.inf, np.nan, 2.0, np.inf]), 1)
    np.testing.assert_allclose(fusion.reading().scan, [[0.2, 2, 0]], atol=1e-6)
    fusion.pose.on_odometry(stamped(1.1, yaw=math.pi / 2), 1.1)
    np.testing.assert_allclose(fusion.reading().scan, [[2, -0.2, 0]], atol=1e-6)
    fusion.sensors["scan"].on_laser(laser(2, [np.nan] * 4), 2)
    assert sum(half for _, half in fusion.reading().blind) == pytest.approx(math.pi)
    fusion.sensors["scan"].on_laser(laser(3, [1.0] * 270, span=1.5 * math.pi), 3)
    assert fusion.reading().field_of_view == pytest.approx(math.pi / 2, abs=0.05)


@pytest.mark.parametrize(
    ("extra", "found"),
    [
        (block((2, 2.3), (-1, 1), (0, 0.5)), True),
        (block((2, 2.3), (-1, 1), (0, 0.1)), False),
        (block((1, 3), (-1, 1), (1.5, 1.5)), False),
    ],
    ids=["box", "sill", "ceiling"],
)
@pytest.mark.parametrize("grade", [0, 0.3])
def test_a_cloud_shows_what_cannot_be_driven_over_or_under_on_floors_and_ramps(extra, found, grade):
    points = np.concatenate([block((-4, 4), (-4, 4)), extra])
    points[:, 2] += grade * np.maximum(points[:, 0] - 1, 0)
    obstacles = nearest_obstacles(points, 0.47, 0.6, 0.2, 35.0, 4.0)
    assert bool(len(obstacles)) == found
    assert (abs(obstacles[:, 0] - 2.15) < 0.2).all()


def failures(findings):
    return [finding.rule for finding in findings if not finding.passed]


class Forgetful(SimDriver):
    def drive(self, twist, valid_for):
        super().drive(twist, 60)


@pytest.mark.parametrize(("driver", "failed"), [(SimDriver, []), (Forgetful, ["stops when a command expires"])])
def test_the_conformance_test_passes_the_simulated_driver_and_catches_one_that_never_expires(tmp_path, driver, failed):
    async def main():
        setup = DriverSetup("test", "r1", ROBOT, SimOptions(connect=[fleet._endpoint]))
        return await check_driver(driver(setup), ROBOT.radius, move=True)

    with Fleet(tmp_path, 1, site="two-floor-ring") as fleet:
        fleet.world.poses[0] = 1.75, 3.0, 0, math.pi / 2
        assert failures(asyncio.run(main())) == failed


@pytest.mark.slow
def test_daemons_patrol_ramps_in_mujoco_with_slipping_wheels(tmp_path):
    pytest.importorskip("mujoco")
    command = [sys.executable, ROOT / "scripts/mujoco_trial.py", "--duration=45", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["off_surface"], summary["collisions"]) == (0, 0), done.stdout
    assert summary["turn_efficiency"] < 0.7
    assert len(summary["unvisited"]) <= 3
    heights = np.loadtxt(tmp_path / "trace.csv", delimiter=",", skiprows=1, usecols=4).reshape(-1, 2)
    assert np.ptp(heights, axis=0).max() > 0.6


def test_a_charge_or_a_docking_state_that_is_no_longer_told_is_no_longer_believed():
    def reading_at(now):
        fusion.pose.on_odometry(stamped(now), now)
        fusion.sensors["scan"].on_laser(laser(now, [np.inf] * 8), now)
        return fusion.reading().battery, "docked" in fusion.reading().doubt

    fusion = Fusion(Ros2Options(dock_topic="dock"), ROBOT)
    assert reading_at(1.0) == (None, True)
    fusion.battery.update(SimpleNamespace(percentage=0.8, power_supply_status=2), 1.0)
    fusion.docking.on_docked(SimpleNamespace(data=False), 1.0)
    assert [reading_at(now) for now in (2.0, 10.0, 200.0)] == [(0.8, False), (0.8, True), (None, True)]
