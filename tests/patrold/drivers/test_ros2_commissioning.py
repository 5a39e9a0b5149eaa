"""`driver check`, `driver discover`, presets and the daemon's manners, against a robot on real Zenoh."""

import asyncio
import json
import math
import re
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from mapping import InputError
from patrold.cli import main
from patrold.drivers import DriverSetup, Finding
from patrold.drivers.conformance import check_driver
from patrold.drivers.presets import preset_names
from patrold.drivers.ros2 import Ros2Driver
from patrold.drivers.ros2.discovery import Chooser, namespace_of
from patrold.drivers.ros2.graph import Graph
from patrold.drivers.ros2.links import Endpoint
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.sensing.transforms import TransformTree
from patrold.runtime.endpoints import free_endpoints
from patrold.runtime.toml import with_table
from planners import Twist
from planners.settings import RobotSettings
from tests.support.ros_messages import transform
from tests.support.waiting import eventually
from tests.support.zenoh_robot import ZenohRobot, write_plan

STALLED = "stays fresh|s late|drives ahead|turns left|nothing has come"
ROBOT = RobotSettings(radius=0.2, max_speed=0.5)


def driver_for(robot, **options):
    options = {"connect": [robot.endpoint], "tf": True} | options
    return Ros2Driver(DriverSetup("f", "r1", ROBOT, Ros2Options(**options)))


def failures(findings):
    return [f"{each.rule}: {each.detail}; {each.cure}" for each in findings if not each.passed]


WRONG = {
    "no router": ({}, {"connect": ["tcp/127.0.0.1:1"]}, "link: no Zenoh router answers at tcp/127.0.0.1:1; start"),
    "no gateway": ({}, {"middleware": "gateway"}, "link: what listens at .* does not answer as patrold's gateway"),
    "domain": ({"domain": 7}, {}, "robot: no node is in ROS domain 0, .* domain 7; set driver.domain = 7"),
    "domain, unannounced": ({"domain": 7, "announces": False}, {}, "robot: .* set driver.domain = 7"),
    "middleware": ({"domain": None}, {}, 'robot: .* set driver.middleware = "ros2dds"'),
    "namespace": ({"namespace": "tb"}, {}, 'odometry: nothing publishes /tf, but there is /tb/tf.*namespace = "tb"'),
    "topic": ({"scan_topic": "lidar"}, {}, "sensor scan: nothing publishes /scan, but there is /lidar; .*scan_topic"),
    "type": ({}, {"cloud_topic": "scan"}, "sensor scan: /scan has the type sensor_msgs/LaserScan, not .*PointCloud2"),
    "base frame": ({"base_frame": "tb/base"}, {}, "odometry: tf has no frame 'base_link', only tb/base,"),
    "map frame": ({"map_frame": "world"}, {}, "pose: the fix is in the frame 'world', not in 'map'; set driver.map_f"),
    "no localizer": ({"map_frame": None}, {}, "pose: tf has no transform from 'map' to 'odom'.*start the localizer"),
    "odometry as pose": ({"laser_yaw": 0, "told_yaw": 0}, {"tf": False}, "pose: the odometry .* is taken for the pose"),
    "unsure": ({"variance": 100}, {}, "pose: the localizer is unsure of the pose by 10.0 m"),
    "no mounting": ({"told_yaw": None}, {}, "sensor scan: .* tf does not link its frame 'laser' to .*'base_link'"),
    "own mounting": ({}, {"tf": False, "pose_topic": "amcl_pose"}, "mounting scan: .* differ by 90 degrees"),
    "clock": ({"laser_lag": 0.7}, {}, "sensor scan: the laser's clock is 0.7 s behind the odometry's"),
    "covered": ({"laser_reads": 0.0}, {}, "view: the rays straight ahead are invalid.*driver.no_echo"),
    "no subscriber": ({"takes": None}, {}, "commands: nothing subscribes to /cmd_vel"),
    "unannounced, no subscriber": (
        {"takes": None, "domain": None, "announces": False},
        {"middleware": "ros2dds"},
        "commands: nothing subscribes to /cmd_vel",
    ),
    "command type": ({"takes": "TwistStamped"}, {"stamped": False}, "commands: .*TwistStamped, not .*stamped = true"),
    "stopped": ({"is_stopped": True}, {"estop_topic": "emergency_stop"}, "stops: the base's own emergency stop is"),
    "no battery": ({"percentage": None}, {}, "battery: nothing publishes /battery_state"),
    "battery of NaN": ({"percentage": math.nan}, {}, "battery: the battery's percentage is nan"),
}


@pytest.mark.parametrize("case", WRONG)
def test_the_first_failure_names_the_cause_and_the_cure(case):
    robot_has, options, expected = WRONG[case]

    async def run():
        driver = driver_for(robot, **options)
        with suppress(TimeoutError):
            await eventually(lambda: re.match(expected, "".join(failures(driver.diagnose()))), 20)
        return await check_driver(driver, ROBOT.radius, move=False, patience=0)

    with ZenohRobot(**robot_has) as robot:
        found = failures(asyncio.run(run()))
    assert re.match(expected, found[0]), found


@pytest.mark.parametrize(
    ("robot_has", "options"),
    [
        ({"is_humble": True}, {}),
        ({"takes": "TwistStamped", "domain": 3, "clock_offset": -1e9}, {"domain": 3}),
        ({"takes": "TwistStamped", "domain": None, "namespace": "a/b"}, {"middleware": "ros2dds", "namespace": "a/b"}),
        ({"domain": None, "announces": False}, {"middleware": "ros2dds"}),
    ],
    ids=["humble", "simulated time", "bridge", "unannounced"],
)
def test_commands_reach_each_kind_of_subscriber_and_stop_coming_when_there_is_nothing_to_do(robot_has, options):
    async def run():
        driver = driver_for(robot, **options)
        await eventually(lambda: driver.read() and not failures(driver.diagnose()), 60)
        await eventually(lambda: driver.drive(Twist(0.0, 0.25), 0.3) or robot.pose[2] > 0)
        if robot.takes == "TwistStamped":
            at, command = robot.commands[-1]
            assert command.header.stamp.sec == pytest.approx(
                time.time() + at - time.monotonic() + robot.clock_offset, abs=3
            )
        await eventually(lambda: driver.stand_by(0.3) or time.monotonic() - robot.commands[-1][0] > 0.7)
        count = len(robot.commands)
        await driver.close()
        return count

    with ZenohRobot(**robot_has) as robot:
        assert asyncio.run(run()) == len(robot.commands)
    last = robot.commands[-1][1]
    assert getattr(last, "twist", last).angular.z == 0


def test_a_doubt_from_before_the_driver_was_ready_does_not_fail_the_check():
    class SlowToStart(Ros2Driver):
        ready_at = math.inf

        def read(self):
            reading = super().read()
            self.ready_at = min(self.ready_at, time.monotonic() + 0.5) if reading else self.ready_at
            return replace(reading, doubt="starting") if reading and time.monotonic() < self.ready_at else reading

        def diagnose(self):
            return [Finding("start", time.monotonic() > self.ready_at, "")]

    async def run():
        driver = SlowToStart(DriverSetup("f", "r1", ROBOT, Ros2Options(connect=[robot.endpoint], tf=True)))
        return await check_driver(driver, ROBOT.radius, move=False, patience=60)

    with ZenohRobot() as robot:
        assert "may drive: starting; " not in failures(asyncio.run(run()))


def test_moving_shows_a_wrong_mounting_and_weak_brakes():
    cases = {
        "": {},
        "the sensor is turned by 90 degrees more": {"told_yaw": 0.0},
        "the sensor is turned by -?180 degrees more": {"told_yaw": -math.pi / 2},
        "upside down": {"laser_roll": math.pi, "laser_yaw": 0.0, "told_yaw": 0.0},
        "brakes: .* set robot.max_acceleration = 0.[23]": {"braking": 0.3},
    }

    def run(robot_has):
        async def check():
            return await check_driver(driver_for(robot), ROBOT.radius, move=True, patience=60, limits=ROBOT)

        for _ in range(4):  # on a busy machine the robot's own thread may stall, which the check rightly reports
            with ZenohRobot(**robot_has) as robot:
                findings = asyncio.run(check())
            if not re.search(STALLED, "\n".join(failures(findings))):
                break
        return findings

    with ThreadPoolExecutor(len(cases)) as pool:
        for expected, findings in zip(cases, pool.map(run, cases.values()), strict=True):
            assert "brakes" in [each.rule for each in findings], failures(findings)
            assert re.search(expected, "\n".join(failures(findings))) if expected else not failures(findings)


@pytest.mark.parametrize("robot_has", [{"domain": 5, "takes": "TwistStamped"}, {"domain": None}], ids=["rmw", "bridge"])
def test_from_a_new_fleet_by_discover_to_a_check_that_draws_the_scan_on_the_map(tmp_path, capsys, robot_has):
    fleet, plan = ["--fleet", str(tmp_path / "fleet")], write_plan(tmp_path)
    assert main(["fleet", "init", *fleet]) == main(["fleet", "add-robot", "r1", "--address=127.0.0.1", *fleet]) == 0
    config = tmp_path / "fleet/robots/r1/patrold.toml"
    check = ["driver", "check", f"--config={config}", f"--map={plan}", f"--out={tmp_path / 'scan.png'}", "--json"]
    with ZenohRobot(namespace="tb", base_frame="tb/base_link", scan_topic="front/scan", **robot_has) as robot:
        assert main(["driver", "discover", f"--connect={robot.endpoint}", f"--config={config}", "--seconds=1"]) == 0
        written = tomllib.loads(config.read_text())["driver"]
        assert (written["namespace"], written["base_frame"], written["scan_topics"]) == (
            "tb",
            "tb/base_link",
            ["front/scan"],
        )
        assert (written["stamped"], written["estop_topic"]) == (robot.takes == "TwistStamped", "emergency_stop")
        assert any(main(check) == 0 for _ in range(3)), capsys.readouterr().out
        assert (np.asarray(Image.open(tmp_path / "scan.png"))[60:] == (0, 114, 178)).all(axis=2).sum() > 2000
        robot.laser_reads = math.inf
        assert main(check) == 1 and "the sensor sees nothing" in capsys.readouterr().out
        robot.laser_reads, robot.map_error = None, 0.6
        capsys.readouterr()
        assert main(check) == 1
    last = json.loads(capsys.readouterr().out)[-1]
    assert (last["rule"], last["passed"]) == ("the scan fits the map", False)


def test_discover_says_when_nothing_answers(capsys):
    assert main(["driver", "discover", f"--connect={free_endpoints(1)[0]}"]) == 1
    assert "no ROS 2 gateway answers" in capsys.readouterr().err


def endpoints(namespace, role, **topics):
    return [Endpoint(f"{namespace}/{name.replace('__', '/')}", kind, role) for name, kind in topics.items()]


def test_discovery_picks_what_a_clearpath_base_means_for_outsiders():
    twist, odometry, scan = "geometry_msgs/TwistStamped", "nav_msgs/Odometry", "sensor_msgs/LaserScan"
    found = endpoints("/a200", "subscriber", cmd_vel=twist, platform__cmd_vel=twist, joy_teleop__cmd_vel=twist)
    found += endpoints(
        "/a200", "publisher", tf="tf2_msgs/TFMessage", platform__odom=odometry, platform__odom__filtered=odometry
    )
    found += endpoints("/a200/platform", "publisher", emergency_stop="std_msgs/Bool", lights_on="std_msgs/Bool")
    found += endpoints("/a200/sensors", "publisher", lidar3d__scan=scan, lidar2d__scan=scan)
    found += endpoints(
        "/a200/sensors", "publisher", **dict.fromkeys(["lidar3d__points", "camera__points"], "sensor_msgs/PointCloud2")
    )
    found += endpoints("/a200", "action", dock_robot="nav2_msgs/DockRobot", undock_robot="nav2_msgs/UndockRobot")
    graph, tree = Graph(Ros2Options(middleware="gateway"), found), TransformTree()
    tree.add(transform(1, "odom", "base_link"), is_static=False)
    for child, z in (("base_footprint", -0.132), ("lidar3d", 0.5), ("lidar2d", 0.2), ("camera", 0.3)):
        tree.add(transform(0, "base_link", child, z=z), is_static=True)
    chooser = Chooser(graph, namespace_of(graph))
    discovery = chooser.choose(tree, {topic: topic.split("/")[3] for topic in chooser.sensors})
    expected = {
        "namespace": "a200",
        "command_topic": "cmd_vel",
        "stamped": True,
        "base_height": 0.132,
        "docking": "nav2",
    }
    expected |= {"scan_topics": ["sensors/lidar2d/scan"], "cloud_topics": ["sensors/lidar3d/points"]}
    expected |= {"odometry_topic": "platform/odom/filtered", "estop_topic": "platform/emergency_stop"}
    assert expected.items() <= discovery.keys.items()
    assert discovery.missing == ["Nothing places 'odom' in a map. Start the localizer, and give it a pose."]
    second = endpoints("/r2", "subscriber", cmd_vel=twist) + endpoints("/r2", "publisher", scan=scan)
    with pytest.raises(InputError, match="/a200, /r2; choose one with --namespace"):
        namespace_of(Graph(Ros2Options(middleware="gateway"), found + second))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "old", ["", '[driver]\nkind = "x"\nconnect = [\n  "a",\n]\n', "[ driver ] # mine\n# off = 1\n"]
)
@pytest.mark.parametrize("after", ["", "\n# About the body.\n[robot]\nfootprint = [\n  [1, 2],\n]\n"])
def test_a_table_is_replaced_and_the_rest_of_the_file_is_kept(tmp_path, old, after, newline):
    text = f'name = "r1" # first\n{old}{after}'.replace("\n", newline)
    changed = with_table(tmp_path, text, "driver", {"kind": "ros2"})
    assert tomllib.loads(changed) == tomllib.loads(text) | {"driver": {"kind": "ros2"}}
    assert "# first" in changed and ("# About the body." in changed) == bool(after)
    with pytest.raises(InputError, match="one plain table"):
        with_table(tmp_path, 'driver.kind = "sim"\n', "driver", {"kind": "ros2"})


@pytest.mark.parametrize("preset", [None, *preset_names()])
def test_a_new_robot_takes_its_pose_from_tf_and_its_step_is_in_plain_sight(tmp_path, preset):
    fleet, chosen = ["--fleet", str(tmp_path / "fleet")], ["--preset", preset] if preset else []
    assert main(["fleet", "init", *chosen, *fleet]) == main(["fleet", "add-robot", "r1", "--address=a", *fleet]) == 0
    assert main(["fleet", "add-robot", "r2", "--address=b", "--preset=husky", *fleet]) == 0
    one, two = (tomllib.loads((tmp_path / f"fleet/robots/{name}/patrold.toml").read_text()) for name in ("r1", "r2"))
    assert one["driver"]["tf"] and one["robot"]["max_step"] <= (0.1 if preset else 0.2)
    assert two["robot"]["footprint"][0] == [0.495, 0.335] and "radius" not in two["robot"]
    assert "\nmax_step = " in (tmp_path / "fleet/common.toml").read_text()


def test_a_small_robot_with_a_cloud_is_told_that_its_step_is_too_high():
    async def run():
        driver = driver_for(robot, cloud_topic="points")
        await eventually(
            lambda: any(line.startswith("step: anything lower than 0.2 m") for line in failures(driver.diagnose())), 60
        )
        await driver.close()

    with ZenohRobot() as robot:
        asyncio.run(run())


def test_a_daemon_is_quiet_until_an_emergency_stop_and_its_status_names_what_is_wrong(tmp_path, capsys):
    def status():
        capsys.readouterr()
        main(["status", "--json", "--timeout=60", *fleet])
        return json.loads(capsys.readouterr().out)["robots"]["r1"]

    def until(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, status()
            time.sleep(0.1)

    fleet, address = ["--fleet", str(tmp_path / "fleet")], free_endpoints(1)[0].removeprefix("tcp/")
    (tmp_path / "places.csv").write_text("name,x,y,z\na,-1,0,0\nb,1.5,1,0\n")
    with ZenohRobot(laser_lag=0.7) as robot:
        keys = [f"--set=driver.connect={json.dumps([robot.endpoint])}", "--set=mission.state_dir=state"]
        assert (
            main(["fleet", "init", *fleet])
            == main(["fleet", "add-robot", "r1", f"--address={address}", *keys, *fleet])
            == 0
        )
        command = [sys.executable, "-m", "patrold.daemon", "--config", tmp_path / "fleet/robots/r1/patrold.toml"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon:
            try:
                until(
                    lambda: (
                        status()["state"] == "stopped"
                        and robot.commands
                        and time.monotonic() - robot.commands[-1][0] > 1
                    )
                )
                assert (
                    main(
                        [
                            "mission",
                            "start",
                            f"--map={write_plan(tmp_path)}",
                            f"--graph={tmp_path / 'places.csv'}",
                            *fleet,
                        ]
                    )
                    == 0
                )
                until(lambda: status()["reason"].startswith("the laser's clock is 0.7 s behind the odometry's"))
                robot.laser_lag = 0.0
                until(lambda: np.hypot(*robot.pose[:2]) > 0.05)
                assert main(["estop", *fleet]) == 0
                stopped_at = time.monotonic()
                until(lambda: robot.commands[-1][0] > stopped_at + 2.5)
                assert main(["mission", "pause", *fleet]) == main(["estop", "--release", *fleet]) == 0
                until(lambda: time.monotonic() - robot.commands[-1][0] > 1)
            finally:
                daemon.terminate()
