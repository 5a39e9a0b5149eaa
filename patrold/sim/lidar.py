"""Full perception's inputs: a ray-cast 3D LiDAR with noise, and odometry that drifts."""

import math
from typing import NamedTuple

import numpy as np

from mapping import Terrain, se3
from mapping.ground import nearest_obstacles
from mapping.kernels import Floats, kernel
from mapping.live.cloud import Cloud
from mapping.registration import Surfels, make_surfels
from mapping.voxels import pack, slot
from patrold.sim.bases import WorldDriver
from patrold.sim.settings import SimSettings
from patrold.sim.world import World
from planners import Pose, Reading
from planners.settings import RobotSettings

SENSOR: Floats = np.array([0.0, 0.0, 0.5])
_RANGE = 15.0
_ELEVATIONS, _AZIMUTHS = np.meshgrid(np.radians(np.linspace(-30, 15, 16)), np.radians(np.arange(0.3, 360, 2.4)))
_RAYS = np.stack(
    [np.cos(_ELEVATIONS) * np.cos(_AZIMUTHS), np.cos(_ELEVATIONS) * np.sin(_AZIMUTHS), np.sin(_ELEVATIONS)], axis=-1
).reshape(-1, 3)


class Scenery(NamedTuple):
    """The world's floors and walls as voxels, each with the plane that a ray really meets in it."""

    origin: Floats
    extent: Floats
    surfels: Surfels


def make_scenery(terrain: Terrain) -> Scenery:
    """From the terrain and not from its map, so that ghosts are gone and holes are floor."""
    size, points = terrain.surface.grid.cell, np.concatenate([terrain.surface.xyz, terrain.wall_points])
    origin = points.min(axis=0) - size / 2
    return Scenery(origin, np.ptp(points, axis=0) + size, make_surfels(points - origin, size))


class LidarDriver(WorldDriver):
    """It tells nothing of where in the map the robot is. Like an IMU, it does know which way is up."""

    def __init__(self, world: World, robot: int, scenery: Scenery, body: RobotSettings, sim: SimSettings) -> None:
        super().__init__(world, robot)
        self._scenery, self._body, self._sim = scenery, body, sim
        self._rng = np.random.default_rng(sim.seed * sim.robots + robot)
        self._scale, self._veer = self._sim.odometry_drift * self._rng.choice([-1, 1], 2) * (1, 0.2)
        self._last_pose: Floats = world.poses[robot].copy()
        self._odometry: Floats = np.zeros(4)

    def sense(self, stamp: float) -> Reading:
        world, body = self._world, self._body
        self._integrate(world.poses[self._robot])
        tilt = world.tilt(self._robot)
        odometry, truth = (se3.planar(*pose) @ tilt for pose in (self._odometry, world.poses[self._robot]))
        start = se3.apply(truth, SENSOR)
        ranges = _cast(self._scenery, world.bodies_around(self._robot, body.height), start, _RAYS @ truth[:3, :3].T)
        hit = ranges < _RANGE
        points = (
            _RAYS[hit] * (ranges[hit] + self._sim.lidar_noise * self._rng.standard_normal(hit.sum()))[:, None] + SENSOR
        )
        found = nearest_obstacles(
            points, body.radius, body.height, body.max_step, body.max_slope, self._sim.sensor_range
        )
        cloud, pose = Cloud(points, SENSOR, odometry, stamp), Pose(*self._odometry.tolist())
        return Reading(
            pose, stamp, se3.apply(tilt, found), stamp, self._sim.sensor_range, odometry=odometry, cloud=cloud
        )

    def _integrate(self, pose: Floats) -> None:
        step, turn = pose[:3] - self._last_pose[:3], math.remainder(pose[3] - self._last_pose[3], math.tau)
        distance = math.hypot(step[0], step[1])
        if distance < 1:  # wheels know nothing of being carried
            noise = self._sim.odometry_drift * self._rng.standard_normal(2)
            self._odometry[:3] += se3.apply(se3.planar(0, 0, 0, self._odometry[3] - self._last_pose[3]), step) * (
                1 + self._scale + noise[0]
            )
            self._odometry[3] += turn * (1 + self._scale + noise[1]) + self._veer * distance
        self._last_pose = pose.copy()


@kernel
def _cast(scenery: Scenery, bodies: Floats, start: Floats, rays: Floats) -> Floats:
    """Each ray's range. `bodies` are upright cylinders: x, y, z, radius and height."""
    ranges, size, table = np.full(len(rays), np.inf), scenery.surfels.size, scenery.surfels.table
    ox, oy, oz = start[0] - scenery.origin[0], start[1] - scenery.origin[1], start[2] - scenery.origin[2]
    for i in range(len(rays)):
        dx, dy, dz = rays[i, 0] + 1e-12, rays[i, 1] + 1e-12, rays[i, 2] + 1e-12
        for k in range(len(bodies)):
            bx, by, flat = bodies[k, 0] - start[0], bodies[k, 1] - start[1], math.hypot(dx, dy)
            along, aside = (bx * dx + by * dy) / flat, (bx * dy - by * dx) / flat
            if along > 0 and abs(aside) < bodies[k, 3]:
                reach = (along - math.sqrt(bodies[k, 3] ** 2 - aside**2)) / flat
                if reach > 0 and -0.2 < start[2] + reach * dz - bodies[k, 2] < bodies[k, 4]:
                    ranges[i] = min(ranges[i], reach)
        end = min(ranges[i], _RANGE, _leaves(ox, dx, scenery.extent[0]), _leaves(oy, dy, scenery.extent[1]))
        end = min(end, _leaves(oz, dz, scenery.extent[2]))
        x, y, z = math.floor(ox / size), math.floor(oy / size), math.floor(oz / size)
        next_x, next_y, next_z = (
            ((x + (dx > 0)) * size - ox) / dx,
            ((y + (dy > 0)) * size - oy) / dy,
            ((z + (dz > 0)) * size - oz) / dz,
        )
        while min(next_x, next_y, next_z) < end:
            if next_x < next_y and next_x < next_z:
                x, entry, next_x = x + (1 if dx > 0 else -1), next_x, next_x + size / abs(dx)
            elif next_y < next_z:
                y, entry, next_y = y + (1 if dy > 0 else -1), next_y, next_y + size / abs(dy)
            else:
                z, entry, next_z = z + (1 if dz > 0 else -1), next_z, next_z + size / abs(dz)
            row = slot(table, pack(x, y, z))
            if table[row, 0]:
                ranges[i] = min(ranges[i], _meets(scenery.surfels, table[row, 1], (ox, oy, oz), (dx, dy, dz), entry))
                end = min(end, ranges[i])  # a ray that skims the floor may yet meet a wall first
    return ranges


@kernel
def _leaves(start: float, step: float, extent: float) -> float:
    return ((extent if step > 0 else 0.0) - start) / step


@kernel
def _meets(surfels: Surfels, k: int, start: tuple[float, ...], ray: tuple[float, ...], entry: float) -> float:
    """Where a ray that has entered a voxel meets its plane; half a voxel on where there is none."""
    towards = slope = 0.0
    for axis in range(3):
        towards += surfels.normals[k, axis] * (surfels.centres[k, axis] - start[axis])
        slope += surfels.normals[k, axis] * ray[axis]
    reach = towards / slope if slope else -1.0
    return reach if entry - surfels.size <= reach < entry + 6 * surfels.size else entry + surfels.size / 2
