"""A mobile base in MuJoCo, with the ROS 2 topics of a real one: `cmd_vel`, `odom`, `imu`, `pose` and `points`."""

import math
from typing import Any

import mujoco
import numpy as np

from mapping.kernels import Floats
from patrold.drivers.ros2.links.zenoh_node import RosNode
from patrold.drivers.ros2.message_types import build, header
from patrold.sim.physics.model import HALF_TRACK, SENSOR_HEIGHT, WHEEL_RADIUS, WHEELS

_COMMAND_TIMEOUT = 0.5
_ACCELERATION = np.array([2.0, 6.0])
_ELEVATIONS, _AZIMUTHS = np.meshgrid(np.radians(np.linspace(-36, 9, 16)), np.radians(np.arange(0, 360, 2.0)))
_RAYS = np.stack(
    [np.cos(_ELEVATIONS) * np.cos(_AZIMUTHS), np.cos(_ELEVATIONS) * np.sin(_AZIMUTHS), np.sin(_ELEVATIONS)], -1
).reshape(-1, 3)
_RANGE, _NOISE, _GYRO_BIAS = 15.0, 0.01, 0.003


class Base:
    """A skid-steered base with four wheels, an IMU and a 3D LiDAR.

    Its velocity controller and its odometry assume that the wheels do not slip. In a turn they do, so the base turns
    less than its odometry reports.
    """

    def __init__(self, model: Any, data: Any, number: int, node: RosNode, namespace: str) -> None:
        self._model, self._data = model, data
        self._body = data.body(f"robot{number}")
        self._motors = slice(4 * number, 4 * number + 4)
        self._wanted, self._twist, self._commanded_at = np.zeros(2), np.zeros(2), -math.inf
        self._odometry, self._wheels = np.zeros(3), (0.0, 0.0)
        self._rng = np.random.default_rng(number)
        self.turned = np.zeros(2)
        """The total angle turned according to the wheels, and the total angle really turned, rad."""
        node.subscribe(f"{namespace}/cmd_vel", ["geometry_msgs/Twist"], self._on_command)
        self._odom = node.publisher(f"{namespace}/odom", "nav_msgs/Odometry")
        self._imu = node.publisher(f"{namespace}/imu", "sensor_msgs/Imu")
        self._pose = node.publisher(f"{namespace}/pose", "geometry_msgs/PoseStamped")
        self._cloud = node.publisher(f"{namespace}/points", "sensor_msgs/PointCloud2")

    @property
    def truth(self) -> Floats:
        """The true pose: x, y and z of the point on the floor under the base's centre, and the heading."""
        rotation = self._body.xmat.reshape(3, 3)
        return np.append(self._body.xpos - WHEEL_RADIUS * rotation[:, 2], math.atan2(rotation[1, 0], rotation[0, 0]))

    def control(self, period: float) -> None:
        wanted = self._wanted * (self._data.time - self._commanded_at < _COMMAND_TIMEOUT)
        self._twist += np.clip(wanted - self._twist, -_ACCELERATION * period, _ACCELERATION * period)
        sides = np.array([left for _, left in WHEELS])
        self._data.ctrl[self._motors] = (self._twist[0] - sides * HALF_TRACK * self._twist[1]) / WHEEL_RADIUS
        rims = self._data.actuator_velocity[self._motors] * WHEEL_RADIUS
        speed, turn_rate, yaw = rims.mean(), -(sides * rims).mean() / HALF_TRACK, self._odometry[2]
        self._wheels = speed, turn_rate
        self._odometry += period * np.array([speed * math.cos(yaw), speed * math.sin(yaw), turn_rate])
        self.turned += period * np.abs([turn_rate, self._body.cvel[2]])

    def publish_odometry(self) -> None:
        x, y, yaw = self._odometry
        speed, turn_rate = self._wheels
        moving = build("geometry_msgs/Twist", _vector((speed, 0, 0)), _vector((0, 0, turn_rate)))
        pose = build(
            "geometry_msgs/PoseWithCovariance",
            _pose((x, y, 0), (math.cos(yaw / 2), 0, 0, math.sin(yaw / 2))),
            np.zeros(36),
        )
        twist = build("geometry_msgs/TwistWithCovariance", moving, np.zeros(36))
        self._odom(build("nav_msgs/Odometry", header(self._data.time, "odom"), "base_link", pose, twist))
        to_body = self._body.xmat.reshape(3, 3).T
        rates = to_body @ self._body.cvel[:3] + _GYRO_BIAS + self._rng.normal(0, 0.002, 3)
        gravity, unknown = to_body @ (0, 0, 9.81) + self._rng.normal(0, 0.1, 3), np.zeros(9)
        level, stamp = build("geometry_msgs/Quaternion", 0, 0, 0, 1), header(self._data.time, "base_link")
        self._imu(build("sensor_msgs/Imu", stamp, level, unknown, _vector(rates), unknown, _vector(gravity), unknown))

    def publish_pose_and_cloud(self) -> None:
        """Publish a LiDAR point cloud, and the true pose as a substitute for a localizer's output."""
        self._pose(
            build("geometry_msgs/PoseStamped", header(self._data.time, "map"), _pose(self._body.xpos, self._body.xquat))
        )
        rotation, count = self._body.xmat.reshape(3, 3), len(_RAYS)
        origin, ranges, hit = (
            self._body.xpos + SENSOR_HEIGHT * rotation[:, 2],
            np.zeros(count),
            np.zeros(count, np.int32),
        )
        mujoco.mj_multiRay(
            self._model,
            self._data,
            origin,
            (_RAYS @ rotation.T).ravel(),
            None,
            True,
            self._body.id,
            hit,
            ranges,
            None,
            count,
            _RANGE,
        )
        ranges = np.where(hit >= 0, ranges + self._rng.normal(0, _NOISE, count), np.nan)
        data = (_RAYS * ranges[:, None]).astype("<f4").view(np.uint8).ravel()
        fields = [build("sensor_msgs/PointField", axis, 4 * k, 7, 1) for k, axis in enumerate("xyz")]
        self._cloud(
            build(
                "sensor_msgs/PointCloud2",
                header(self._data.time, "lidar"),
                1,
                count,
                fields,
                False,
                12,
                len(data),
                data,
                False,
            )
        )

    def _on_command(self, twist: Any) -> None:
        if twist is not None:
            self._wanted, self._commanded_at = np.array([twist.linear.x, twist.angular.z]), self._data.time


def _vector(xyz: Any) -> Any:
    return build("geometry_msgs/Vector3", *xyz)


def _pose(position: Any, wxyz: Any) -> Any:
    rotation = build("geometry_msgs/Quaternion", *wxyz[1:], wxyz[0])
    return build("geometry_msgs/Pose", build("geometry_msgs/Point", *position), rotation)
