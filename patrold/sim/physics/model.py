"""Builds the MuJoCo model (XML) of a built-in site and its robots."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, product

from mapping.kernels import Floats
from patrold.site.builtin.layouts import RESOLUTION, Floor
from planners import Pose

WHEEL_RADIUS, HALF_TRACK, HALF_WHEELBASE = 0.13, 0.26, 0.2
SENSOR_HEIGHT = 0.38
"""The height of the LiDAR above the axles, m. The origin of the base's frame is at axle height."""
WHEELS = list(product((1, -1), repeat=2))
"""The position of each wheel as two signs: front (1) or back (-1), and left (1) or right (-1)."""


def world_xml(floors: Sequence[Floor], walls: Floats, starts: Sequence[Pose]) -> str:
    robots = "".join(_robot(k, start) for k, start in enumerate(starts))
    motors = "".join(
        f'<velocity joint="wheel{k}_{w}" kv="60" forcerange="-40 40"/>' for k in range(len(starts)) for w in range(4)
    )
    return (
        '<mujoco><option timestep="0.005" integrator="implicitfast" cone="elliptic"/>'
        '<default><geom friction="0.8"/></default>'
        f"<worldbody>{''.join(map(_floor, floors))}{''.join(_walls(walls))}{robots}</worldbody>"
        f"<actuator>{motors}</actuator></mujoco>"
    )


def _floor(floor: Floor) -> str:
    """Return the XML of a slab, 0.1 m thick, whose top face is the floor."""
    width, depth = floor.x[1] - floor.x[0], floor.y[1] - floor.y[0]
    pitch, roll = -math.atan2(floor.rise_x, width), math.atan2(floor.rise_y, depth)
    x, y, z = sum(floor.x) / 2, sum(floor.y) / 2, floor.z + (floor.rise_x + floor.rise_y) / 2
    centre = x - 0.05 * math.sin(pitch), y + 0.05 * math.sin(roll), z - 0.05 * math.cos(pitch) * math.cos(roll)
    size = math.hypot(width, floor.rise_x) / 2, math.hypot(depth, floor.rise_y) / 2, 0.05
    euler = math.degrees(roll), math.degrees(pitch), 0
    return f'<geom type="box" group="1" pos="{_words(centre)}" size="{_words(size)}" euler="{_words(euler)}"/>'


def _walls(walls: Floats) -> Iterator[str]:
    """Yield the XML of boxes that make up the walls.

    Adjacent wall columns with the same bottom and top are merged into one box: first the rows along x, and then the
    remaining columns along y.
    """
    columns = {
        (round(x / RESOLUTION - 0.5), round(y / RESOLUTION - 0.5), round(a, 1), round(b, 1)) for x, y, a, b in walls
    }
    for along, across in ((0, 1), (1, 0)):
        ordered = sorted((c[across], c[2:], c[along], c) for c in columns)
        runs = [((line, heights, at - k), column) for k, (line, heights, at, column) in enumerate(ordered)]
        for _, members in groupby(runs, lambda run: run[0]):
            row = [column for _, column in members]
            if len(row) > 1 or along == 1:
                columns -= set(row)
                (i, j, bottom, top), (k, m, _, _) = row[0], row[-1]
                centre = (i + k + 1) / 2 * RESOLUTION, (j + m + 1) / 2 * RESOLUTION, (bottom + top) / 2
                size = (k - i + 1) / 2 * RESOLUTION, (m - j + 1) / 2 * RESOLUTION, (top - bottom) / 2
                yield f'<geom type="box" group="0" pos="{_words(centre)}" size="{_words(size)}"/>'


def _robot(k: int, start: Pose) -> str:
    """Return the XML of robot number `k`. It weighs 60 kg and fits in a circle of radius 0.45 m."""
    wheels = "".join(
        f'<body pos="{front * HALF_WHEELBASE} {left * HALF_TRACK} 0">'
        f'<joint name="wheel{k}_{w}" axis="0 1 0" armature="0.05"/>'
        f'<geom type="ellipsoid" size="{WHEEL_RADIUS} 0.04 {WHEEL_RADIUS}" mass="2.5" group="2"/></body>'
        for w, (front, left) in enumerate(WHEELS)
    )
    return (
        f'<body name="robot{k}" pos="{start.x} {start.y} {start.z + WHEEL_RADIUS + 0.08}" '
        f'euler="0 0 {math.degrees(start.yaw)}">'
        '<freejoint/><geom type="box" size="0.35 0.21 0.07" pos="0 0 0.04" mass="45" group="2"/>'
        f'<geom type="box" size="0.35 0.27 0.1" pos="0 0 0.24" mass="5" group="2"/>{wheels}</body>'
    )


def _words(numbers: Sequence[float]) -> str:
    return " ".join(f"{number:.4f}" for number in numbers)
