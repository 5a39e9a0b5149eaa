"""The truth: skid-steered bodies on the surface. Nothing here keeps them apart or on the floor."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Point, kernel
from mapping.terrain.surface import Surface, cell_at
from patrold.sim.sensor import RangeSensor
from planners import Pose, Reading, Twist
from planners.motion.tracker import Limits, wrapped
from planners.settings import RobotSettings

STEP = 0.1
"""Seconds between two states of the world."""
_WALL_TOLERANCE = 0.5
"""The map places a wall only to the nearest cell, so contact is counted from this many cells' overlap."""


class _Kind(NamedTuple):
    members: Ints
    surface: Surface
    limits: Limits
    sensor: RangeSensor


class World:
    def __init__(
        self,
        surface: Surface,
        robot: RobotSettings,
        starts: Sequence[Pose],
        sensor_range: float,
        others: Mapping[int, tuple[Surface, RobotSettings]] | None = None,
    ) -> None:
        """`others` are the robots that differ from `robot`, each with the surface that it can drive on."""
        self.now = 0.0
        self.poses: Floats = np.array(starts, np.float64)
        self.velocities: Floats = np.zeros((len(starts), 2))
        self.commands: Floats = np.zeros((len(starts), 3))
        """Speed, turn rate, and when they expire."""
        self.obstacles: Floats = np.empty((0, 5))
        """x, y, z, radius and height of upright cylinders that are not on the map."""
        self.off_surface = 0
        """Steps that robots have spent in a wall or an obstacle, or over a drop."""
        self._placed: dict[int, tuple[float, ...]] = {}
        bodies = [(others or {}).get(k, (surface, robot)) for k in range(len(starts))]
        kinds = {
            body: _Kind(
                np.flatnonzero([other == body for _, other in bodies]),
                floor,
                Limits.of(body),
                RangeSensor(floor, sensor_range),
            )
            for body, floor in {body: floor for floor, body in bodies}.items()
        }
        self._kinds, self._kind_of = list(kinds.values()), [kinds[body] for _, body in bodies]
        self._radii = np.array([body.radius for _, body in bodies])
        self._stopping = np.array([0.1 + b.max_speed * (0.3 + b.max_speed / b.max_acceleration) for _, b in bodies])

    def put(self, robot: int, pose: Pose) -> None:
        self.poses[robot], self.velocities[robot], self.commands[robot] = pose, 0.0, 0.0

    def command(self, robot: int, twist: Twist, expires_at: float) -> None:
        self.commands[robot] = twist.speed, twist.turn_rate, expires_at

    def place_obstacle(self, name: int, position: Point, radius: float, height: float) -> bool:
        """Put a cylinder down or move it, unless that brings it so close to a robot that the robot could not stop."""
        room, old = radius + self._radii + self._stopping, self._placed.get(name)
        gaps = np.linalg.norm(self.poses[:, :3] - position, axis=1)
        if ((gaps <= room) & (gaps < np.linalg.norm(self.poses[:, :3] - old[:3], axis=1) if old else True)).any():
            return False
        self._placed[name] = (*position, radius, height)
        self.obstacles = np.array(list(self._placed.values()))
        return True

    def remove_obstacle(self, name: int) -> None:
        self._placed.pop(name, None)
        self.obstacles = np.reshape(list(self._placed.values()), (-1, 5))

    def bodies_around(self, robot: int, height: float) -> Floats:
        """The obstacles and the other robots, as cylinders."""
        others = [(x, y, z, self._radii[k], height) for k, (x, y, z, _) in enumerate(self.poses) if k != robot]
        return np.concatenate([self.obstacles, np.reshape(others, (-1, 5))])

    def tilt(self, robot: int) -> Floats:
        """How the robot leans on the floor under it, as a 4x4 rotation after its heading."""
        x, y, z, yaw = self.poses[robot].tolist()
        ahead, left = (
            _grade(self._kind_of[robot].surface, x, y, z, math.cos(a), math.sin(a)) for a in (yaw, yaw + math.pi / 2)
        )
        forward, up = (
            np.array([1, 0, ahead]) / math.hypot(1, ahead),
            np.array([-ahead, -left, 1]) / math.hypot(1, ahead, left),
        )
        rotation = np.eye(4)
        rotation[:3, 0], rotation[:3, 2] = forward, up
        rotation[:3, 1] = up[1] * forward[2], up[2] * forward[0] - up[0] * forward[2], -up[1] * forward[0]
        return rotation

    def advance(self, now: float) -> None:
        self.now = now
        for members, surface, limits, _ in self._kinds:
            self.off_surface += _advance(surface, limits, members, self.poses, self.velocities, self.commands, now)
        if len(self.obstacles):
            self.off_surface += _contacts(self.poses, self._radii, self.obstacles)

    def sense(self, robot: int, stamp: float | None = None) -> Reading:
        sensor, at = self._kind_of[robot].sensor, self.now if stamp is None else stamp
        scan = sensor.scan(self.poses, self._radii, robot, self.obstacles)
        return Reading(Pose(*self.poses[robot].tolist()), at, scan, at, sensor.reach)


@kernel
def _contacts(poses: Floats, radii: Floats, obstacles: Floats) -> int:
    count = 0
    for i in range(len(poses)):
        for x, y, z, radius, _ in obstacles:
            count += (poses[i, 0] - x) ** 2 + (poses[i, 1] - y) ** 2 + (poses[i, 2] - z) ** 2 < (radius + radii[i]) ** 2
    return count


@kernel
def _advance(
    surface: Surface, limits: Limits, members: Ints, poses: Floats, velocities: Floats, commands: Floats, now: float
) -> int:
    off_surface = 0
    for i in members:
        x, y, z, yaw = poses[i]
        live = now <= commands[i, 2] + 1e-6
        speed = _follow(velocities[i, 0], live * commands[i, 0], limits.speed, limits.acceleration)
        turn_rate = _follow(velocities[i, 1], live * commands[i, 1], limits.turn_rate, limits.turn_acceleration)
        distance, turn = (velocities[i, 0] + speed) / 2 * STEP, (velocities[i, 1] + turn_rate) / 2 * STEP
        cos, sin = math.cos(yaw + turn / 2), math.sin(yaw + turn / 2)
        distance /= math.hypot(1, _grade(surface, x, y, z, cos, sin))  # tracks run along the slope, not the map
        x, y = x + distance * cos, y + distance * sin
        cell = cell_at(surface, x, y, z, 0.5)
        off_surface += cell < 0 or surface.room[cell] < -(1 + _WALL_TOLERANCE) * surface.grid.cell
        poses[i, 0], poses[i, 1], poses[i, 3] = x, y, wrapped(yaw + turn)
        poses[i, 2] = surface.xyz[cell, 2] if cell >= 0 else z
        velocities[i, 0], velocities[i, 1] = speed, turn_rate
    return off_surface


@kernel
def _follow(current: float, wanted: float, most: float, acceleration: float) -> float:
    return min(max(wanted, -most, current - acceleration * STEP), most, current + acceleration * STEP)


@kernel
def _grade(surface: Surface, x: float, y: float, z: float, cos: float, sin: float) -> float:
    reach = surface.radius / 2 + surface.grid.cell / 2
    front = cell_at(surface, x + reach * cos, y + reach * sin, z, 0.5)
    back = cell_at(surface, x - reach * cos, y - reach * sin, z, 0.5)
    return 0.0 if min(front, back) < 0 else float(surface.xyz[front, 2] - surface.xyz[back, 2]) / (2 * reach)
