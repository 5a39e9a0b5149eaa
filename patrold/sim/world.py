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
        self.obstacles: Floats = np.empty((0, 4))
        """x, y, z and radius of upright cylinders that are not on the map."""
        self.off_surface = 0
        """Steps that robots have spent in a wall or an obstacle, or over a drop."""
        self._surface = surface
        self._limits = Limits(robot.max_speed, robot.max_turn_rate, robot.max_acceleration, robot.max_turn_acceleration)
        self._sensor = RangeSensor(surface, sensor_range)
        self._commands: Floats = np.zeros((len(starts), 3))
        """Speed, turn rate, and when they expire."""

    def command(self, robot: int, twist: Twist, expires_at: float) -> None:
        self._commands[robot] = twist.speed, twist.turn_rate, expires_at

    def add_obstacle(self, position: Point, radius: float) -> bool:
        """Put a cylinder down, unless a robot is too close to stop for it."""
        limits = self._limits
        room = radius + self._surface.radius + 0.1 + limits.speed * (0.3 + limits.speed / limits.acceleration)
        if is_free := bool(np.linalg.norm(self.poses[:, :3] - position, axis=1).min() > room):
            self.obstacles = np.vstack([self.obstacles, [*position, radius]])
        return is_free

    def remove_obstacle(self, position: Point, radius: float) -> None:
        self.obstacles = np.delete(self.obstacles, self.obstacles.tolist().index([*position, radius]), axis=0)

    def advance(self, now: float) -> None:
        self.now = now
        self.off_surface += _advance(self._surface, self._limits, self.poses, self.velocities, self._commands, now)
        for *position, radius in self.obstacles:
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
