"""The kinematic simulation of skid-steered robots on the drivable surface, which gives their true poses.

Nothing here prevents a collision or keeps a robot on the floor. Avoiding both is the job of the software under test.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Point, index, kernel
from mapping.terrain.surface import Surface, cell_at, step_towards
from patrold.sim.world.outlines import contacts, corners_of, discs_of, inset_outline
from patrold.sim.world.range_sensor import RangeSensor
from planners import Pose, Reading, Twist
from planners.motion.path_tracking import Limits, wrapped
from planners.motion.reading import EXACT
from planners.settings import RobotSettings

STEP = 0.1
"""Seconds between two states of the world."""
_WALL_TOLERANCE = 0.5
"""A robot must overlap a wall by this many cells to count as touching it, since the map is only accurate to a cell."""


class _Kind(NamedTuple):
    """What robots with identical settings share. `members` holds their indices."""

    members: Ints
    surface: Surface
    limits: Limits
    sensor: RangeSensor
    outline: Floats
    """The points of a footprint that must stay over the floor. A round robot has none."""


class World:
    def __init__(
        self,
        surface: Surface,
        robot: RobotSettings,
        starts: Sequence[Pose],
        sensor_range: float,
        others: Mapping[int, tuple[Surface, RobotSettings]] | None = None,
    ) -> None:
        """`others` gives, by index, the drivable surface and the settings of robots that differ from `robot`."""
        self.now = 0.0
        self.poses: Floats = np.array(starts, np.float64)
        self.velocities: Floats = np.zeros((len(starts), 2))
        self.commands: Floats = np.zeros((len(starts), 3))
        """Each robot's current command: speed, turn rate, and the time at which it expires."""
        self.obstacles: Floats = np.empty((0, 5))
        """x, y, z, radius and height of upright cylinders that are not on the map."""
        self.leaves: Floats = np.empty((0, 5))
        """More such cylinders, which make up the doors. People walk through them."""
        self.off_surface = 0
        """Steps that robots have spent in a wall or an obstacle, or over a drop."""
        self.command_lag = 0.0
        """The delay before a base acts on a command, s."""
        self.position_error = 0.0
        """The upper bound of the error in the position that is reported to a robot, m."""
        self.matches_map = False
        """Whether the world matches the robots' map exactly, so that a true pose is also exact in that map."""
        self._lasting = 0
        """How many of the first rows of `obstacles` are the world's own people and clutter, not placed obstacles."""
        self._placed: dict[int, tuple[float, ...]] = {}
        bodies = [(others or {}).get(k, (surface, robot)) for k in range(len(starts))]
        kinds = {
            body: _Kind(
                np.flatnonzero([other == body for _, other in bodies]),
                floor,
                Limits.of(body),
                RangeSensor(floor, sensor_range),
                inset_outline(body, _WALL_TOLERANCE * floor.grid.cell) if body.footprint else np.empty((0, 2)),
            )
            for body, floor in {body: floor for floor, body in bodies}.items()
        }
        self._kinds, self._kind_of = list(kinds.values()), [kinds[body] for _, body in bodies]
        self._radii = np.array([body.radius for _, body in bodies])
        self._bodies = [body for _, body in bodies]
        self._corners, self._no_shifts = corners_of(self._bodies), np.zeros((len(starts), 2))
        self._stopping = np.array([0.1 + b.max_speed * (0.3 + b.max_speed / b.max_acceleration) for _, b in bodies])

    @property
    def solids(self) -> Floats:
        return np.concatenate([self.obstacles, self.leaves]) if len(self.leaves) else self.obstacles

    def put(self, robot: int, pose: Pose) -> None:
        self.poses[robot], self.velocities[robot], self.commands[robot] = pose, 0.0, 0.0

    def command(self, robot: int, twist: Twist, expires_at: float) -> None:
        self.commands[robot] = twist.speed, twist.turn_rate, expires_at

    def place_obstacle(self, name: int, position: Point, radius: float, height: float) -> bool:
        """Add or move the cylinder `name`, and return whether that was done.

        It is refused if it would bring the cylinder so close to a robot that the robot could not stop.
        """
        room, old = radius + self._radii + self._stopping, self._placed.get(name)
        gaps = np.linalg.norm(self.poses[:, :3] - position, axis=1)
        if ((gaps <= room) & (gaps < np.linalg.norm(self.poses[:, :3] - old[:3], axis=1) if old else True)).any():
            return False
        self._placed[name] = (*position, radius, height)
        self._list_obstacles()
        return True

    def remove_obstacle(self, name: int) -> None:
        self._placed.pop(name, None)
        self._list_obstacles()

    def has_room(self, robot: int, position: Point, reach: float) -> bool:
        """Whether a robot could be put down at `position`.

        It must be `reach` from teammates and placed obstacles, and have room to stop before the world's own people and
        clutter.
        """
        lasting, placed = np.split(self.obstacles, [self._lasting])
        taken = np.concatenate([np.delete(self.poses, robot, axis=0)[:, :3], placed[:, :3]])
        gaps = np.linalg.norm(lasting[:, :3] - position, axis=1) - lasting[:, 3] - self._radii[robot]
        is_far = np.linalg.norm(taken - position, axis=1) > reach + placed[:, 3].max(initial=0)
        return bool(is_far.all() and (gaps > self._stopping[robot]).all())

    def bodies_around(self, robot: int, height: float) -> Floats:
        """Return the obstacles and the other robots as (n, 5) cylinders. A robot with a footprint becomes several."""
        others = [
            (x + u * math.cos(yaw) - v * math.sin(yaw), y + u * math.sin(yaw) + v * math.cos(yaw), z, radius, height)
            for k, (x, y, z, yaw) in enumerate(self.poses.tolist())
            if k != robot
            for u, v, radius in discs_of(self._bodies[k]).tolist()
        ]
        return np.concatenate([self.solids, np.reshape(others, (-1, 5))])

    def tilt(self, robot: int) -> Floats:
        """Return the robot's pitch and roll on the floor under it, as a 4x4 rotation in the frame of its heading."""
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
        self._drive(self.commands, now, self._no_shifts)
        if len(solids := self.solids):
            self.off_surface += contacts(self.poses, self._radii, self._corners, solids)

    def sense(self, robot: int, stamp: float | None = None) -> Reading:
        sensor, at = self._kind_of[robot].sensor, self.now if stamp is None else stamp
        scan = sensor.scan(self.poses, self._radii, self._corners, robot, self.solids)
        pose, sigma = Pose(*self.poses[robot].tolist()), EXACT if self.matches_map else None
        return Reading(pose, at, scan, at, sensor.reach, pose_sigma=sigma)

    def _drive(self, commands: Floats, now: float, shifts: Floats) -> None:
        """Move all robots by one step.

        `shifts` holds each robot's x, y offset from its true position to the matching position on the map's surface.
        """
        for members, surface, limits, _, outline in self._kinds:
            self.off_surface += _advance(
                surface, limits, outline, members, self.poses, self.velocities, commands, shifts, now
            )

    def _list_obstacles(self) -> None:
        placed = np.reshape(list(self._placed.values()), (-1, 5))
        self.obstacles = np.concatenate([self.obstacles[: self._lasting], placed])


@kernel
def _advance(
    surface: Surface,
    limits: Limits,
    outline: Floats,
    members: Ints,
    poses: Floats,
    velocities: Floats,
    commands: Floats,
    shifts: Floats,
    now: float,
) -> int:
    off_surface = 0
    for i in members:
        x, y, z, yaw = poses[i]
        dx, dy = shifts[i]
        live = now <= commands[i, 2] + 1e-6
        speed = _follow(velocities[i, 0], live * commands[i, 0], limits.speed, limits.acceleration)
        turn_rate = _follow(velocities[i, 1], live * commands[i, 1], limits.turn_rate, limits.turn_acceleration)
        distance, turn = (velocities[i, 0] + speed) / 2 * STEP, (velocities[i, 1] + turn_rate) / 2 * STEP
        cos, sin = math.cos(yaw + turn / 2), math.sin(yaw + turn / 2)
        distance /= math.hypot(1, _grade(surface, x + dx, y + dy, z, cos, sin))  # tracks run along the slope
        x, y = x + distance * cos, y + distance * sin
        cell = cell_at(surface, x + dx, y + dy, z, 0.5)
        if len(outline):
            off_surface += cell < 0 or _overhangs(surface, outline, cell, x + dx, y + dy, yaw + turn)
        else:
            off_surface += cell < 0 or surface.room[cell] < -(1 + _WALL_TOLERANCE) * surface.grid.cell
        poses[i, 0], poses[i, 1], poses[i, 3] = x, y, wrapped(yaw + turn)
        poses[i, 2] = surface.xyz[cell, 2] if cell >= 0 else z
        velocities[i, 0], velocities[i, 1] = speed, turn_rate
    return off_surface


@kernel
def _overhangs(surface: Surface, outline: Floats, cell: int, x: float, y: float, yaw: float) -> bool:
    """Whether a wall or a drop lies between a robot's centre, which is in `cell`, and some point of its outline."""
    size, cos, sin = surface.grid.cell, math.cos(yaw), math.sin(yaw)
    surely_free = surface.room[cell] + surface.radius - size
    off_x, off_y = x - surface.xyz[cell, 0], y - surface.xyz[cell, 1]
    for k in range(len(outline)):
        u, v = outline[k, 0], outline[k, 1]
        if math.sqrt(u * u + v * v) > surely_free:
            dx, dy = round((off_x + cos * u - sin * v) / size), round((off_y + sin * u + cos * v) / size)
            if _is_cut_off(surface.links, cell, dx, dy):
                return True
    return False


@kernel
def _is_cut_off(links: Ints, start: int, dx: int, dy: int) -> bool:
    """Whether a wall or a drop interrupts the straight line from `start` to the cell (dx, dy) cells away."""
    cell, done_x, done_y = index(start), 0, 0
    while cell >= 0 and done_x + done_y < abs(dx) + abs(dy):
        cell, done_x, done_y = step_towards(links, cell, dx, dy, done_x, done_y)
    return cell < 0


@kernel
def _follow(current: float, wanted: float, most: float, acceleration: float) -> float:
    """Return the velocity after one step towards `wanted`, within the limits on velocity and acceleration."""
    return min(max(wanted, -most, current - acceleration * STEP), most, current + acceleration * STEP)


@kernel
def _grade(surface: Surface, x: float, y: float, z: float, cos: float, sin: float) -> float:
    reach = surface.radius / 2 + surface.grid.cell / 2
    front = cell_at(surface, x + reach * cos, y + reach * sin, z, 0.5)
    back = cell_at(surface, x - reach * cos, y - reach * sin, z, 0.5)
    return 0.0 if min(front, back) < 0 else float(surface.xyz[front, 2] - surface.xyz[back, 2]) / (2 * reach)
