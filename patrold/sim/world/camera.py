"""The simulated camera, which draws the walls, the teammates and the obstacles ahead of a robot as upright strips."""

import io
import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from mapping import Terrain
from mapping.kernels import Floats
from mapping.terrain.edges import edges_of

_WIDTH, _HEIGHT, _FOCAL = 480, 360, 300.0
_EYE, _RANGE, _SAME_STOREY, _WALL_HEIGHT = 0.5, 25.0, 0.8, 2.0
_ABOVE, _FLOOR, _WALL, _THING = (42, 50, 62), (120, 118, 110), (205, 200, 185), (235, 140, 50)


def draw_view(terrain: Terrain, pose: Floats, cylinders: Floats) -> bytes:
    """Return a PNG. `pose` is x, y, z and yaw. Each row of `cylinders` is x, y, z, radius and height."""
    edges = edges_of(terrain)
    walls = np.column_stack([edges.middles, np.tile([0.75 * edges.length, _WALL_HEIGHT], (len(edges.middles), 1))])
    shades = np.concatenate([0.8 + 0.2 * abs(edges.normals[:, 2]), np.ones(len(cylinders))])
    strips, (x, y, z, yaw) = np.concatenate([walls, cylinders]), pose
    turn = np.array([[math.cos(yaw), math.sin(yaw)], [math.sin(yaw), -math.cos(yaw)]])
    ahead, right = turn @ (strips[:, :2] - (x, y)).T
    is_seen = (ahead > 0.1) & (ahead < _RANGE) & (abs(right) < ahead + 1) & (abs(strips[:, 2] - z) < _SAME_STOREY)
    picture = _backdrop()
    for k in sorted(np.flatnonzero(is_seen), key=lambda k: -ahead[k]):
        (foot, radius, height), scale = strips[k, 2:], _FOCAL / ahead[k]
        left, end = (max(0, round(_WIDTH / 2 + scale * (right[k] + side))) for side in (-radius, radius))
        top, bottom = (max(0, round(_HEIGHT / 2 + scale * (z + _EYE - foot - up))) for up in (height, 0.0))
        picture[top:bottom, left:end] = np.multiply(
            _WALL if k < len(walls) else _THING, shades[k] / (1 + ahead[k] / 12)
        )
    Image.fromarray(picture).save(file := io.BytesIO(), "PNG", compress_level=1)
    return file.getvalue()


def _backdrop() -> NDArray[np.uint8]:
    below = np.linspace(-1, 1, _HEIGHT)[:, None, None]
    rows = np.where(below < 0, _ABOVE, np.multiply(_FLOOR, 0.5 + 0.5 * below))
    return np.repeat(rows, _WIDTH, axis=1).astype(np.uint8)
