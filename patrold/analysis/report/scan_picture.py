"""Draws one scan on the map around the robot, as a PNG. A wrong pose or mounting shows at a glance."""

import math
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mapping.files import atomic_binary_file
from mapping.kernels import Floats, Mask
from planners import Pose

_SIZE, _HEADER = 800, 56
_INK, _WALL, _MATCH, _MISS, _ROBOT = (29, 38, 48), (175, 180, 186), (0, 114, 178), (213, 94, 0), (0, 158, 115)


def draw_scan(
    out: Path, pose: Pose, outline: Floats, scan: Floats, on_walls: Mask, walls: Floats, cell: float, reach: float
) -> None:
    """All points are in the map. The picture shows `reach` metres to each side of the robot, with y upwards."""
    image = Image.new("RGB", (_SIZE, _SIZE + _HEADER), "white")
    pen, font, scale = ImageDraw.Draw(image), ImageFont.load_default(15), _SIZE / (2 * reach)

    def pixels(points: Floats) -> list[tuple[float, float]]:
        offsets = (points[:, :2] - pose[:2]) * (scale, -scale) + (_SIZE / 2, _SIZE / 2 + _HEADER)
        return [(x, y) for x, y in offsets.tolist()]

    half = max(1.0, cell * scale / 2)
    for x, y in pixels(walls):
        pen.rectangle([x - half, y - half, x + half, y + half], _WALL)
    for (x, y), is_on_wall in zip(pixels(scan), on_walls, strict=True):
        pen.ellipse([x - 2, y - 2, x + 2, y + 2], _MATCH if is_on_wall else _MISS)
    nose = np.array(pose[:2]) + np.outer([0, 0.6], [math.cos(pose.yaw), math.sin(pose.yaw)])
    pen.polygon(pixels(outline), outline=_ROBOT, width=2)
    pen.line(pixels(nose), _ROBOT, 3)
    pen.rectangle([0, 0, _SIZE, _HEADER], "white")
    place = f"({pose.x:.2f}, {pose.y:.2f}), heading {math.degrees(pose.yaw):.0f} degrees"
    pen.text((12, 8), f"The robot is at {place}. The picture is {2 * reach:g} m across.", _INK, font)
    left = 12.0
    legend = {"map": _WALL, "scan on the map": _MATCH, "scan off the map": _MISS, "robot and its heading": _ROBOT}
    for name, colour in legend.items():
        pen.rectangle([left, 33, left + 14, 47], colour)
        pen.text((left + 19, 31), name, _INK, font)
        left += 40 + pen.textlength(name, font)
    with atomic_binary_file(out) as file:
        image.save(file, "PNG")
