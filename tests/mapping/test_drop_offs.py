"""Drops and covered sectors, through the ROS 2 driver, on clouds that are cast here and not by the simulator."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mapping import se3
from patrold.drivers.ros2.fusion import Fusion
from patrold.drivers.ros2.message_types import build, header
from patrold.drivers.ros2.options import Ros2Options
from planners.motion.blind_sectors import hides_the_way
from planners.motion.reading import in_map
from planners.settings import RobotSettings

WIDE, NARROW, DENSE = np.linspace(-30, 15, 16), np.linspace(-15, 15, 16), np.linspace(-45, 10, 40)
"""The elevations of three kinds of LiDAR."""
EDGE = 3.0
FAR = 100.0


def box(x, y=(-FAR, FAR), z=(-3.0, 0.0)):
    return [x[0], y[0], z[0], x[1], y[1], z[1]]


WALLS = [box((-4, -3), z=(-3, 2)), box((9, 10), z=(-3, 2)), *(box((-FAR, FAR), y, (-3, 2)) for y in ((-4, -3), (3, 4)))]
LANDING = [*WALLS, box((-FAR, EDGE))]
FLAT = [*WALLS, box((-FAR, FAR))]
HOLE = [*LANDING, box((EDGE + 1.3, FAR)), *(box((-FAR, FAR), y) for y in ((-FAR, -0.6), (0.6, FAR)))]


def stairs(rise, tread, steps=12):
    return [*LANDING, *(box((EDGE, EDGE + k * tread), z=(-3, -k * rise)) for k in range(1, steps)), lower(steps * rise)]


def lower(depth):
    return box((-FAR, FAR), z=(-3.0, -depth))


class Drive:
    """A robot among boxes. Whatever is more than `echo_depth` below the floor gives no echo."""

    def __init__(self, boxes, beams=WIDE, *, speed=1.0, ramp=None, echo_depth=3.0, dropouts=0.0, **options):
        self.boxes, self.ramp, self.echo_depth, self.dropouts = np.array(boxes), ramp, echo_depth, dropouts
        options = Ros2Options(**{"cloud_topic": "points", "sensor_position": (0, 0, 0.5)} | options)
        self.fusion = Fusion(options, RobotSettings(radius=0.35, max_speed=speed))
        rotation = Rotation.from_euler("xyz", options.sensor_rotation, degrees=True)
        self.mounting = se3.from_parts(np.array(options.sensor_position), rotation)
        up, around = (angles.ravel() for angles in np.meshgrid(np.radians(beams), np.radians(np.arange(0, 360, 2.0))))
        self.rays = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
        self.rng, self.now = np.random.default_rng(0), 0.0
        self.spoil = lambda ranges: ranges

    def ranges(self, sensor):
        start, rays = sensor[:3, 3], self.rays @ sensor[:3, :3].T + 1e-9
        a, b = ((corner[:, None] - start) / rays for corner in (self.boxes[:, :3], self.boxes[:, 3:]))
        enters, leaves = np.minimum(a, b).max(axis=2), np.maximum(a, b).min(axis=2)
        ranges = np.where((enters > 0) & (enters < leaves), enters, np.inf).min(axis=0)
        if self.ramp:
            grade = math.tan(math.radians(self.ramp))
            reach = -(start[2] + grade * (start[0] - EDGE)) / (rays[:, 2] + grade * rays[:, 0])
            ranges = np.minimum(ranges, np.where((reach > 0) & (start[0] + reach * rays[:, 0] > EDGE), reach, np.inf))
        is_lost = (start[2] + ranges * rays[:, 2] < -self.echo_depth) | (self.rng.random(len(rays)) < self.dropouts)
        return np.where(is_lost | (ranges > 30), np.nan, ranges + self.rng.normal(0, 0.015, len(rays)))

    def at(self, x, y=0.0, yaw=0.0):
        """The edges of drops that the driver reports from this pose, in the world."""
        self.now += 0.1
        rotation = build("geometry_msgs/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
        pose = build("geometry_msgs/Pose", build("geometry_msgs/Point", x, y, 0), rotation)
        self.fusion.pose.on_odometry(build("geometry_msgs/PoseStamped", header(self.now, "odom"), pose), self.now)
        ranges = self.spoil(self.ranges(se3.planar(x, y, 0, yaw) @ self.mounting))
        data = (self.rays * ranges[:, None]).astype("<f4").view(np.uint8).ravel()
        fields = [build("sensor_msgs/PointField", axis, 4 * k, 7, 1) for k, axis in enumerate("xyz")]
        layout = 1, len(ranges), fields, False, 12, len(data), data, False
        self.fusion.sensors["points"].on_cloud(
            build("sensor_msgs/PointCloud2", header(self.now, "lidar"), *layout), self.now
        )
        self.reading = reading = self.fusion.reading()
        return in_map(reading.scan[len(reading.scan) - reading.cloud.drops :].copy(), reading.pose)

    def sees_no_drop(self, until=EDGE):
        return not any(len(self.at(x)) for x in np.arange(0.9, until, 0.1))


def straight_ahead(edges):
    return edges[abs(edges[:, 1]) < 0.3, 0].min(initial=np.inf)


@pytest.mark.parametrize("beams", [WIDE, NARROW, DENSE], ids=["wide", "narrow", "dense"])
@pytest.mark.parametrize(
    ("boxes", "echo_depth"),
    [(HOLE, 0.01), (HOLE, 3), (LANDING, 0.01), (stairs(0.17, 0.28), 3), ([*LANDING, lower(0.35)], 3)],
    ids=["no echo", "shaft", "cliff", "stairs", "ledge"],
)
def test_a_drop_is_found_in_time_to_stop_and_is_remembered_in_the_blind_cone(boxes, echo_depth, beams):
    drive = Drive(boxes, beams, echo_depth=echo_depth, dropouts=0.02)
    for x in np.arange(0.93, EDGE - 0.4, 0.1):
        edge = straight_ahead(drive.at(x))
        assert edge > EDGE - 0.35
        assert x < EDGE - 1.0 or edge < EDGE + 0.15, x
    assert abs(edge - EDGE) < 0.15


def test_a_slow_robot_remembers_a_drop_while_it_stands_and_turns():
    drive = Drive(stairs(0.18, 0.27), speed=0.2)
    for x in np.arange(1.5, EDGE - 0.45, 0.02):
        drive.at(x)
    for yaw in [0] * 10 + [*np.arange(0, math.pi, 0.2)]:
        drive.now += 60
        assert straight_ahead(drive.at(x, yaw=yaw)) == pytest.approx(EDGE, abs=0.12)


def test_a_drop_just_behind_a_corner_is_found_though_its_edge_was_never_in_sight():
    floor = [*WALLS, box((-FAR, FAR), (-FAR, 0.6))]
    drive = Drive([*floor, box((-3, 2), (0.5, 3), (-3, 2)), box((3.2, 9), (0.5, 3), (-3, 2))], NARROW, echo_depth=0.01)
    for x in np.arange(-2, 2.61, 0.1):
        edges = drive.at(x)
    assert edges[abs(edges[:, 0] - 2.6) < 0.2, 1].min() < 0.7


@pytest.mark.parametrize("rotation", [(0, 20, 0), (180, 0, 70)], ids=["tilted", "upside down"])
def test_a_drop_is_found_however_the_sensor_is_mounted(rotation):
    drive = Drive(HOLE, NARROW, echo_depth=0.01, sensor_position=(0.2, 0, 0.4), sensor_rotation=rotation)
    edges = np.concatenate([drive.at(x) for x in np.arange(0, EDGE - 0.6, 0.1)])
    assert edges[:, 0].min() > EDGE - 0.35 and straight_ahead(drive.at(EDGE - 0.6)) < EDGE + 0.15


@pytest.mark.parametrize(
    ("beams", "degrees", "depth"),
    [(WIDE, 5, 1.5), (WIDE, 15, 1.5), (WIDE, 19, 0.4), (NARROW, 8, 0.4), (DENSE, 15, 0.4)],
)
def test_a_ramp_down_is_no_drop(beams, degrees, depth):
    assert Drive([*LANDING, lower(depth)], beams, ramp=degrees, speed=0.8).sees_no_drop()


@pytest.mark.parametrize(
    "scene",
    [
        {"boxes": [*LANDING, lower(0.15)]},
        {"boxes": [*FLAT, box((3.4, 3.8), (-1, 1), (0, 0.3)), box((1, 2), (0.7, 1.2), (0, 0.12))]},
        {"boxes": [*FLAT, box((1, 3), (0.5, 2), (0.3, 0.35))]},
        {"boxes": FLAT, "dropouts": 0.3},
        {"boxes": FLAT, "beams": np.linspace(-4, 30, 16)},
        {"boxes": FLAT, "echo_depth": -0.01},
        {"boxes": HOLE, "detect_drops": False},
    ],
    ids=["a step", "shadows", "a bench", "dropouts", "looks up", "black floor", "switched off"],
)
def test_these_are_no_drops(scene):
    drive = Drive(**scene)
    assert drive.sees_no_drop() and not drive.reading.blind


def test_floor_that_the_robots_own_filtered_body_hides_is_no_drop():
    drive = Drive(FLAT)
    hidden = (drive.rays[:, 2] < -0.25) & (drive.rays[:, 0] < -0.5) | (drive.rays[:, 2] < -0.4)
    drive.spoil = lambda ranges: np.where(hidden, np.nan, ranges)
    assert drive.sees_no_drop()


@pytest.mark.parametrize("reads", [np.nan, 0.05], ids=["no returns", "returns from the cover"])
@pytest.mark.parametrize("bearing", [0.0, math.pi])
def test_a_covered_sector_of_a_cloud_is_blind_and_leaves_no_drop_behind(reads, bearing):
    drive = Drive(FLAT, sensor_rotation=(0, 0, 90))
    drive.at(0)
    covered = np.cos(np.arctan2(drive.rays[:, 1], drive.rays[:, 0]) + math.pi / 2 - bearing) > math.cos(0.5)
    drive.spoil = lambda ranges: np.where(covered, reads, ranges)
    assert not len(drive.at(0))
    assert hides_the_way(drive.reading.blind, bearing) and not hides_the_way(drive.reading.blind, bearing + math.pi)
    assert sum(half for _, half in drive.reading.blind) == pytest.approx(0.5, abs=0.08)


def test_what_is_outside_the_field_of_view_is_neither_blind_nor_a_drop():
    drive = Drive(FLAT, cloud_field_of_view=180)
    drive.spoil = lambda ranges: np.where(drive.rays[:, 0] < 0, np.nan, ranges)
    assert drive.sees_no_drop(1.2) and not drive.reading.blind
