"""The field world's planar laser scanner. It turns with the robot, and has a limited view, noise and dropouts."""

import math

import numpy as np

from mapping.kernels import Floats, Ints, Mask, first_at_least, inlined, kernel
from mapping.terrain.vertical_spans import key_at
from patrold.sim.scenario.field_settings import FieldSettings
from patrold.sim.world.field.map_distortion import Warp, shift_at
from patrold.sim.world.field.ray_casting import Scene, cast
from patrold.sim.world.outlines import is_round, range_to_polygon
from patrold.sim.world.range_sensor import STOREY, bodies_near
from planners.motion.blind_sectors import Sectors, blind_sectors

_NEAREST = 0.01
_LEVEL = 0.02
"""If the floor's height differs by less than this between a ray's ends, it is taken as level all along the ray, m."""


class Laser:
    def __init__(
        self, scene: Scene, warp: Warp, reach: float, settings: FieldSettings, rng: np.random.Generator
    ) -> None:
        self.reach, self.field_of_view = reach, math.radians(settings.field_of_view)
        gaps, half = round(settings.field_of_view / settings.ray_spacing), self.field_of_view / 2
        self._bearings = np.linspace(-half, half, gaps + 1)[: gaps if settings.field_of_view == 360 else None]
        self._rays = np.column_stack([np.cos(self._bearings), np.sin(self._bearings)])
        self._scene, self._warp, self._settings, self._rng = scene, warp, settings, rng

    def scan(
        self, poses: Floats, radii: Floats, corners: Floats, robot: int, obstacles: Floats
    ) -> tuple[Floats, Sectors]:
        """Return the (n, 3) points that one robot's laser hits, in that robot's frame, and its blind sectors."""
        count, settings = len(self._rays), self._settings
        noise, lost = self._rng.normal(0, settings.range_noise, count), self._rng.random(count) < settings.dropouts
        scan = _scan(
            self._scene, self._warp, self._rays, noise, lost, poses, radii, corners, robot, obstacles, self.reach
        )
        return scan, blind_sectors(self._bearings, lost)


@kernel
def _scan(
    scene: Scene,
    warp: Warp,
    rays: Floats,
    noise: Floats,
    lost: Mask,
    poses: Floats,
    radii: Floats,
    corners: Floats,
    robot: int,
    obstacles: Floats,
    reach: float,
) -> Floats:
    x, y, z, yaw = poses[robot]
    shift_x, shift_y = shift_at(warp, x, y)
    start = x, y, x + shift_x, y + shift_y
    cell = _cell_at(scene.keys, scene.heights, key_at(scene.grid, start[2], start[3]), z)
    if cell < 0:
        return np.empty((0, 3))
    bodies, scan, count = bodies_near(poses, robot, radii, obstacles, reach), np.empty((len(rays), 3)), 0
    ahead_x, ahead_y = math.cos(yaw), math.sin(yaw)
    for ray in range(len(rays)):
        if lost[ray]:
            continue
        cos, sin = ahead_x * rays[ray, 0] - ahead_y * rays[ray, 1], ahead_y * rays[ray, 0] + ahead_x * rays[ray, 1]
        distance, height = cast(scene, warp, cell, start, cos, sin, reach)
        is_level = abs(height - scene.heights[cell]) < _LEVEL
        for k in range(len(bodies)):
            bx, by, size, other = bodies[k, 0] - x, bodies[k, 1] - y, bodies[k, 3], int(bodies[k, 4])
            along, aside = bx * cos + by * sin, bx * sin - by * cos
            if abs(aside) >= size or along < -size:
                continue
            if other >= 0 and not is_round(corners, other):
                near = range_to_polygon(corners, poses, other, x, y, cos, sin)
            else:
                near = along - math.sqrt(size * size - aside * aside) if along > 0 else math.inf
            if near < min(distance, reach):
                floor = height if is_level else cast(scene, warp, cell, start, cos, sin, near)[1]
                if abs(floor - bodies[k, 2]) < STOREY:
                    distance, height = near, floor
        distance = max(_NEAREST, distance + noise[ray])
        if distance < reach:
            scan[count, 0], scan[count, 1] = distance * rays[ray, 0], distance * rays[ray, 1]
            scan[count, 2] = height - z
            count += 1
    return scan[:count]


@inlined
def _cell_at(keys: Ints, heights: Floats, key: int, z: float) -> int:
    cell, best, nearest = first_at_least(keys, key), -1, STOREY
    while cell < len(keys) and keys[cell] == key:
        if abs(heights[cell] - z) <= nearest:
            best, nearest = cell, abs(heights[cell] - z)
        cell += 1
    return best
