"""The truth: skid-steered bodies on the surface. Nothing here keeps them apart or on the floor."""

import math
from collections.abc import Sequence

import numpy as np

from mapping.kernels import Floats, Point, kernel
from mapping.terrain.surface import Surface, cell_at
from patrold.drivers import Driver
from patrold.sim.sensor import RangeSensor
from planners import Pose, Reading, Twist
from planners.motion.tracker import Limits, wrapped
from planners.settings import RobotSettings

STEP = 0.1
"""Seconds between two states of the world."""
_WALL_TOLERANCE = 0.5
"""The map places a wall only to the nearest cell, so contact is counted from this many cells' overlap."""


class World:
    def __init__(self, surface: Surface, robot: RobotSettings, starts: Sequence[Pose], sensor_range: float) -> None:
        self.now = 0.0
        self.poses: Floats = np.array(starts, np.float64)
        self.velocities: Floats = np.zeros((len(starts), 2))
        self.obstacles: Floats = np.empty((0, 5))
        """x, y, z, radius and height of upright cylinders that are not on the map."""
        self.off_surface = 0
        """Steps that robots have spent in a wall or an obstacle, or over a drop."""
        self._placed: dict[int, tuple[float, ...]] = {}
        self._surface = surface
        self._limits = Limits(robot.max_speed, robot.max_turn_rate, robot.max_acceleration, robot.max_turn_acceleration)
        self._sensor = RangeSensor(surface, sensor_range)
        self._commands: Floats = np.zeros((len(starts), 3))
        """Speed, turn rate, and when they expire."""

    def command(self, robot: int, twist: Twist, expires_at: float) -> None:
        self._commands[robot] = twist.speed, twist.turn_rate, expires_at

    def place_obstacle(self, name: int, position: Point, radius: float, height: float) -> bool:
        """Put a cylinder down or move it, unless that brings it so close to a robot that the robot could not stop."""
        limits, old = self._limits, self._placed.get(name)
        room = radius + self._surface.radius + 0.1 + limits.speed * (0.3 + limits.speed / limits.acceleration)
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
        others = [(x, y, z, self._surface.radius, height) for k, (x, y, z, _) in enumerate(self.poses) if k != robot]
        return np.concatenate([self.obstacles, np.reshape(others, (-1, 5))])

    def tilt(self, robot: int) -> Floats:
        """How the robot leans on the floor under it, as a 4x4 rotation after its heading."""
        x, y, z, yaw = self.poses[robot].tolist()
        ahead, left = (_grade(self._surface, x, y, z, math.cos(a), math.sin(a)) for a in (yaw, yaw + math.pi / 2))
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
        self.off_surface += _advance(self._surface, self._limits, self.poses, self.velocities, self._commands, now)
        for *position, radius, _ in self.obstacles:
            gaps = np.linalg.norm(self.poses[:, :3] - position, axis=1)
            self.off_surface += int((gaps < radius + self._surface.radius).sum())

    def sense(self, robot: int) -> Reading:
        scan = self._sensor.scan(self.poses, robot, self.obstacles)
        return Reading(Pose(*self.poses[robot].tolist()), self.now, scan, self.now, self._sensor.reach)


class WorldDriver(Driver):
    """A robot's base, in a world that runs on the same event loop."""

    def __init__(self, world: World, robot: int) -> None:
        self._world = world
        self._robot = robot

    def read(self) -> Reading:
        return self._world.sense(self._robot)

    def drive(self, twist: Twist, valid_for: float) -> None:
        self._world.command(self._robot, twist, self._world.now + valid_for)


@kernel
def _advance(surface: Surface, limits: Limits, poses: Floats, velocities: Floats, commands: Floats, now: float) -> int:
    off_surface = 0
    for i in range(len(poses)):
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
