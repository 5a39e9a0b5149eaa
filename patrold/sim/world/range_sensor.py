"""The ideal world's range sensor. Its rays follow the floor until they meet a wall, a drop, a robot or an obstacle."""

import math

import numpy as np

from mapping.kernels import Floats, Ints, inlined, kernel
from mapping.terrain.surface import Surface, cell_at
from patrold.sim.world.outlines import is_round, range_to_polygon

RAYS = 120
_DIRECTIONS = np.array([(math.cos(a), math.sin(a)) for a in 0.01 + math.tau * np.arange(RAYS) / RAYS])
"""The rays' directions. They are fixed in the map frame, so the wall hits from a cell hold for every heading."""
STOREY = 0.5
"""A ray misses a body that stands more than this far above or below the ray's floor, m."""
_CACHED_CELLS = 16381


class RangeSensor:
    def __init__(self, surface: Surface, reach: float) -> None:
        self.reach = reach
        self._surface = surface
        self._cells = np.full(_CACHED_CELLS, -1, np.int32)
        self._walls = np.zeros((_CACHED_CELLS, RAYS, 4), np.float32)
        """For each cached cell and ray: the range, and the x, y, z offset from the cell to the wall or drop it hits."""

    def scan(self, poses: Floats, radii: Floats, corners: Floats, robot: int, obstacles: Floats) -> Floats:
        """Return the (n, 3) points that one robot's rays hit, in that robot's frame."""
        return _scan(self._surface, self._cells, self._walls, poses, radii, corners, robot, obstacles, self.reach)


@kernel
def _scan(
    surface: Surface,
    cells: Ints,
    walls: Floats,
    poses: Floats,
    radii: Floats,
    corners: Floats,
    robot: int,
    obstacles: Floats,
    reach: float,
) -> Floats:
    x, y, z, yaw = poses[robot]
    cell = cell_at(surface, x, y, z, STOREY)
    if cell < 0:
        return np.empty((0, 3))
    slot = cell % len(cells)
    if cells[slot] != cell:
        cells[slot] = cell
        for ray in range(RAYS):
            hit = _cast(surface, cell, _DIRECTIONS[ray, 0], _DIRECTIONS[ray, 1], reach)
            walls[slot, ray, 0], walls[slot, ray, 1], walls[slot, ray, 2], walls[slot, ray, 3] = hit

    bodies, scan, count = bodies_near(poses, robot, radii, obstacles, reach), np.empty((RAYS, 3)), 0
    ahead_x, ahead_y = math.cos(yaw), math.sin(yaw)
    off_x, off_y, floor = surface.xyz[cell, 0] - x, surface.xyz[cell, 1] - y, surface.xyz[cell, 2]
    for ray in range(RAYS):
        cos, sin, distance = _DIRECTIONS[ray, 0], _DIRECTIONS[ray, 1], float(walls[slot, ray, 0])
        dx, dy, height = walls[slot, ray, 1] + off_x, walls[slot, ray, 2] + off_y, walls[slot, ray, 3] + floor
        for k in range(len(bodies)):
            bx, by, size = bodies[k, 0] - x, bodies[k, 1] - y, bodies[k, 3]
            along, aside = bx * cos + by * sin, bx * sin - by * cos
            if abs(aside) < size and along > -size:
                other = int(bodies[k, 4])
                if other >= 0 and not is_round(corners, other):
                    along = near = max(0.01, range_to_polygon(corners, poses, other, x, y, cos, sin))
                else:
                    near = max(0.01, along - math.sqrt(size * size - aside * aside)) if along > 0 else math.inf
                if near < distance and abs(floor + _cast(surface, cell, cos, sin, along)[3] - bodies[k, 2]) < STOREY:
                    distance, dx, dy, height = near, near * cos, near * sin, bodies[k, 2]
        if distance < reach - 1e-3:
            scan[count, 0], scan[count, 1] = dx * ahead_x + dy * ahead_y, dy * ahead_x - dx * ahead_y
            scan[count, 2] = height - z
            count += 1
    return scan[:count]


@kernel
def bodies_near(poses: Floats, robot: int, radii: Floats, obstacles: Floats, reach: float) -> Floats:
    """Return the other robots and the obstacles that are within `reach` of a robot.

    Each row of the (n, 5) result is x, y, z, radius, and the robot's index, which is -1 for an obstacle.
    """
    bodies, count = np.empty((len(poses) + len(obstacles), 5)), 0
    for k in range(len(bodies)):
        table, row = (poses, k) if k < len(poses) else (obstacles, k - len(poses))
        x, y, z, size = table[row, 0], table[row, 1], table[row, 2], radii[k] if k < len(poses) else table[row, 3]
        if k != robot and (x - poses[robot, 0]) ** 2 + (y - poses[robot, 1]) ** 2 < (reach + size) ** 2:
            bodies[count, 0], bodies[count, 1], bodies[count, 2], bodies[count, 3] = x, y, z, size
            bodies[count, 4] = k if k < len(poses) else -1
            count += 1
    return bodies[:count]


@inlined
def _cast(surface: Surface, start: int, cos: float, sin: float, reach: float) -> tuple[float, float, float, float]:
    """Trace a ray from the centre of the cell `start` until it meets a wall or a drop, or has gone `reach`.

    Return the distance travelled, the x and y offsets of the column where it ends, and the rise of the floor up to
    there.
    """
    xyz, links, size = surface.xyz, surface.links, surface.grid.cell
    every_x, every_y = size / abs(cos), size / abs(sin)
    next_x, next_y, dx, dy, cell = every_x / 2, every_y / 2, 0.0, 0.0, start
    while min(next_x, next_y) < reach:
        distance = min(next_x, next_y)
        if next_x < next_y:
            beyond, next_x, dx = links[cell, 0 if cos > 0 else 2], next_x + every_x, dx + math.copysign(size, cos)
        else:
            beyond, next_y, dy = links[cell, 1 if sin > 0 else 3], next_y + every_y, dy + math.copysign(size, sin)
        if beyond < 0:
            return distance, dx, dy, xyz[cell, 2] - xyz[start, 2]
        cell = beyond
    return reach, dx, dy, xyz[cell, 2] - xyz[start, 2]
