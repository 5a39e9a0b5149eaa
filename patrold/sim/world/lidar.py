"""The simulated inputs of the perception pipeline: a ray-cast 3D LiDAR with noise, and odometry that drifts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from mapping import Terrain, se3
from mapping.drop_offs import DropDetector
from mapping.drop_offs.range_image import RangeImager
from mapping.ground_removal import nearest_obstacles
from mapping.kernels import Floats, Ints, Mask, Point, inlined, kernel
from mapping.live.cloud import Cloud
from mapping.voxels import empty_table, number, pack, slot, voxels_of
from patrold.sim.scenario.settings import SimSettings
from patrold.sim.world.bases import WorldDriver
from patrold.sim.world.kinematics import World
from planners import Pose, Reading
from planners.settings import RobotSettings

SENSOR: Floats = np.array([0.0, 0.0, 0.5])
_RANGE = 15.0
_ELEVATIONS, _AZIMUTHS = np.meshgrid(np.radians(np.linspace(-30, 15, 16)), np.radians(np.arange(0.3, 360, 2.4)))
_RAYS = np.stack(
    [np.cos(_ELEVATIONS) * np.cos(_AZIMUTHS), np.cos(_ELEVATIONS) * np.sin(_AZIMUTHS), np.sin(_ELEVATIONS)], axis=-1
).reshape(-1, 3)
_SKIN = 0.05
"""A wall's face lies this fraction of a cell in front of the centre of the wall's outermost column."""
_RISER = 0.3
"""Adjacent floor cells whose heights differ by less than this are joined by a vertical face, like a step, m."""


class RayTargets(NamedTuple):
    """The floors and walls that rays can hit, indexed by grid column. Coordinates are relative to `origin`."""

    origin: Floats
    extent: Floats
    cell: float
    columns: Ints
    """A hash table from a column's key to its first row in `parts`."""
    keys: Ints
    """The key of the column to which each row of `parts` belongs."""
    parts: Floats
    """(n, 7) one row per floor patch or wall box.

    A floor's row is 0, its height, and its slopes along x and y. A wall's row is 1 and the two corners of its box.
    """


def make_ray_targets(terrain: Terrain) -> RayTargets:
    """Build the geometry that the LiDAR's rays can hit.

    It comes from the analysed terrain and not from the raw map. Objects that were only there during mapping (ghosts)
    are therefore gone, and patches of floor that the mapping missed (holes) are filled.
    """
    surface, size = terrain.surface, terrain.surface.grid.cell
    corners = np.concatenate([surface.xyz, terrain.walls[:, :3], terrain.walls[:, [0, 1, 3]]])
    origin = corners.min(axis=0) - size / 2
    floors, walls = np.zeros((len(surface.xyz), 7)), terrain.walls - origin[[0, 1, 2, 2]]
    floors[:, 1] = surface.xyz[:, 2] - origin[2]
    for axis in range(2):
        ahead, behind = surface.links[:, axis], surface.links[:, axis + 2]
        rises = [np.where(k >= 0, surface.xyz[k, 2] - surface.xyz[:, 2], 0) for k in (ahead, behind)]
        floors[:, 2 + axis] = (rises[0] - rises[1]) / size / np.maximum(1, (ahead >= 0) * 1 + (behind >= 0))
    feet = np.zeros((len(walls), 7))
    feet[:, 1] = walls[:, 2]
    places = np.concatenate([surface.xyz - origin, walls[:, :3], walls[:, :3]]) * (1, 1, 0)
    keys, parts = voxels_of(places, size), np.concatenate([floors, feet, _boxes(walls, size)])
    order = np.argsort(keys, kind="stable")
    firsts, columns = np.unique(keys[order], return_index=True), empty_table(len(keys))
    number(columns, firsts[0])
    columns[:, 1] = firsts[1][columns[:, 1]]
    return RayTargets(origin, np.ptp(corners, axis=0) + size, size, columns, keys[order], parts[order])


def _boxes(walls: Floats, size: float) -> Floats:
    """Return a box for each wall column, as rows for `RayTargets.parts`.

    A box extends to the edge of its cell on each side that has a neighbouring wall column, and ends just past the
    cell's centre on the other sides. A column with no neighbours fills its cell.
    """
    # Storeys share columns, so columns are neighbours only if they also begin at about the same height.
    index = cKDTree(walls[:, :3] / (size, size, 4.0))

    def has(dx: int, dy: int) -> Mask:
        return np.asarray(index.query(index.data + np.array([dx, dy, 0]), distance_upper_bound=0.25)[0] < np.inf)

    around = {(dx, dy): has(dx, dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1) if dx or dy}
    is_post = ~np.any(list(around.values()), axis=0)
    reach = {side: around[side] | is_post for side in ((-1, 0), (0, -1), (1, 0), (0, 1))}
    for dx, dy in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
        meets_at_a_corner = around[dx, dy] & ~around[dx, 0] & ~around[0, dy]
        reach[dx, 0], reach[0, dy] = reach[dx, 0] | meets_at_a_corner, reach[0, dy] | meets_at_a_corner
    west, south, east, north = (size * np.where(reaches, 0.5, _SKIN) for reaches in reach.values())
    x, y, bottom, top = walls.T
    return np.column_stack([np.ones(len(walls)), x - west, y - south, bottom, x + east, y + north, top])


class LidarDriver(WorldDriver):
    """A simulated base with a 3D LiDAR and drifting odometry.

    It does not report its pose in the map, so the robot must localize itself. It does report pitch and roll, as an IMU
    would.
    """

    def __init__(self, world: World, robot: int, targets: RayTargets, body: RobotSettings, sim: SimSettings) -> None:
        super().__init__(world, robot)
        self._targets, self._body, self._sim = targets, body, sim
        self._rng = np.random.default_rng(sim.seed * sim.robots + robot)
        self._scale, self._veer = self._sim.odometry_drift * self._rng.choice([-1, 1], 2) * (1, 0.2)
        self._last_pose: Floats = world.poses[robot].copy()
        self._odometry: Floats = np.zeros(4)
        self._imager = RangeImager(se3.shifted(SENSOR), math.tau)
        self._drops = DropDetector(body, body.max_speed, body.max_acceleration, sim.sensor_range)

    def sense(self, stamp: float) -> Reading:
        world, body = self._world, self._body
        self._integrate(world.poses[self._robot])
        tilt = world.tilt(self._robot)
        odometry, truth = (se3.planar(*pose) @ tilt for pose in (self._odometry, world.poses[self._robot]))
        start = se3.apply(truth, SENSOR)
        ranges = _cast(self._targets, world.bodies_around(self._robot, body.height), start, _RAYS @ truth[:3, :3].T)
        hit = ranges < _RANGE
        points = (
            _RAYS[hit] * (ranges[hit] + self._sim.lidar_noise * self._rng.standard_normal(hit.sum()))[:, None] + SENSOR
        )
        found = nearest_obstacles(
            points, body.radius, body.height, body.max_step, body.max_slope, self._sim.sensor_range
        )
        drops = self._drops.update(self._imager.image(points, np.zeros(len(points), np.bool_)), odometry)
        cloud, pose = Cloud(points, SENSOR, odometry, stamp, drops=len(drops)), Pose(*self._odometry.tolist())
        scan = se3.apply(tilt, np.concatenate([found, drops]))
        return Reading(pose, stamp, scan, stamp, self._sim.sensor_range, odometry=odometry, cloud=cloud)

    def _integrate(self, pose: Floats) -> None:
        step, turn = pose[:3] - self._last_pose[:3], math.remainder(pose[3] - self._last_pose[3], math.tau)
        distance = math.hypot(step[0], step[1])
        # A longer step means that the robot was carried, which wheel odometry does not register.
        if distance < 1:
            noise = self._sim.odometry_drift * self._rng.standard_normal(2)
            self._odometry[:3] += se3.apply(se3.planar(0, 0, 0, self._odometry[3] - self._last_pose[3]), step) * (
                1 + self._scale + noise[0]
            )
            self._odometry[3] += turn * (1 + self._scale + noise[1]) + self._veer * distance
        self._last_pose = pose.copy()


@kernel
def _cast(targets: RayTargets, bodies: Floats, start: Floats, rays: Floats) -> Floats:
    """Return each ray's range, or infinity for a miss. `bodies` are upright cylinders: x, y, z, radius and height."""
    ranges = np.full(len(rays), np.inf)
    ox, oy, oz = start[0] - targets.origin[0], start[1] - targets.origin[1], start[2] - targets.origin[2]
    for i in range(len(rays)):
        dx, dy, dz = rays[i, 0] + 1e-12, rays[i, 1] + 1e-12, rays[i, 2] + 1e-12
        for k in range(len(bodies)):
            bx, by, flat = bodies[k, 0] - start[0], bodies[k, 1] - start[1], math.hypot(dx, dy)
            along, aside = (bx * dx + by * dy) / flat, (bx * dy - by * dx) / flat
            if along > 0 and abs(aside) < bodies[k, 3]:
                reach = (along - math.sqrt(bodies[k, 3] ** 2 - aside**2)) / flat
                if reach > 0 and -0.2 < start[2] + reach * dz - bodies[k, 2] < bodies[k, 4]:
                    ranges[i] = min(ranges[i], reach)
        end = min(ranges[i], _RANGE, _leaves(ox, dx, targets.extent[0]), _leaves(oy, dy, targets.extent[1]))
        end = min(end, _leaves(oz, dz, targets.extent[2]))
        ranges[i] = min(ranges[i], _meets_targets(targets, (ox, oy, oz), (dx, dy, dz), end))
    return ranges


@inlined
def _leaves(start: float, step: float, extent: float) -> float:
    return ((extent if step > 0 else 0.0) - start) / step


@inlined
def _meets_targets(targets: RayTargets, start: Point, ray: Point, end: float) -> float:
    """Step through the grid columns along a ray. Return the range of the first floor or wall hit, or infinity."""
    (ox, oy, oz), (dx, dy, dz), size, parts = start, ray, targets.cell, targets.parts
    x, y, entry = math.floor(ox / size), math.floor(oy / size), 0.0
    next_x, next_y = ((x + (dx > 0)) * size - ox) / dx, ((y + (dy > 0)) * size - oy) / dy
    was_above = False
    while entry < end:
        key, leaving, hit, is_above = pack(x, y, 0), min(next_x, next_y), math.inf, False
        row = slot(targets.columns, key)
        k = targets.columns[row, 1] if targets.columns[row, 0] else len(parts)
        while k < len(parts) and targets.keys[k] == key:
            if parts[k, 0]:
                hit = min(hit, _meets_box(parts, k, start, ray))
            else:
                over = oz - parts[k, 1] - parts[k, 2] * (ox - (x + 0.5) * size) - parts[k, 3] * (oy - (y + 0.5) * size)
                climb = dz - parts[k, 2] * dx - parts[k, 3] * dy
                first, last = over + climb * entry, over + climb * leaving
                if first * last <= 0:
                    hit = min(hit, -over / climb)
                elif was_above and -_RISER < first < 0:
                    hit = entry
                is_above |= 0 < last < _RISER
            k += 1
        if hit < math.inf:
            return hit
        if next_x < next_y:
            x, next_x = x + (1 if dx > 0 else -1), next_x + size / abs(dx)
        else:
            y, next_y = y + (1 if dy > 0 else -1), next_y + size / abs(dy)
        entry, was_above = leaving, is_above
    return math.inf


@inlined
def _meets_box(parts: Floats, k: int, start: Point, ray: Point) -> float:
    enters, leaves = 0.0, math.inf
    for axis in range(3):
        a, b = (parts[k, 1 + axis] - start[axis]) / ray[axis], (parts[k, 4 + axis] - start[axis]) / ray[axis]
        enters, leaves = max(enters, min(a, b)), min(leaves, max(a, b))
    return enters if enters <= leaves else math.inf
