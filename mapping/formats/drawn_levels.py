"""Turns the walls, floors and lifts of an Open-RMF building into a map, as if each level were a floor plan."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy.spatial import ConvexHull, QhullError

from mapping.building import Lift
from mapping.files import InputError
from mapping.formats.floor_plan import MAX_PIXELS
from mapping.formats.rmf_building import Building, DrawnLevel
from mapping.kernels import Floats, Mask
from mapping.pointmap import RawMap, extruded
from mapping.settings import Corner

_WALL = 0.1
"""The thickness of a wall, m, as in the worlds that Open-RMF generates."""
_SILL = 0.4
"""Floor is laid this far out of a lift's door, since a level's floor often ends short of the shaft, m."""
_FINE, _MOST_FINE_PIXELS = 0.05, 4e6
_NOTHING, _FLOOR, _SOLID = range(3)


class _Canvas:
    def __init__(self, low: Floats, high: Floats, resolution: float) -> None:
        self._low, self._resolution = low, resolution
        self._image = Image.new("L", tuple(np.ceil((high - low) / resolution).astype(int).tolist()))
        self._pen = ImageDraw.Draw(self._image)

    def fill(self, polygon: Sequence[Corner], value: int) -> None:
        if len(polygon) > 2:
            self._pen.polygon(np.floor((polygon - self._low) / self._resolution).ravel().tolist(), fill=value)

    def wall(self, a: Corner, b: Corner) -> None:
        """The pen also fills the pixels on a polygon's outline, which thickens it by one."""
        start, end = np.array(a), np.array(b)
        along = (end - start) / (np.hypot(*(end - start)) + 1e-9) * max(_WALL - self._resolution, 0.01) / 2
        aside = np.array([-along[1], along[0]])
        corners = start - along + aside, end + along + aside, end + along - aside, start - along - aside
        self.fill([(x, y) for x, y in corners], _SOLID)

    def centres(self, value: int, z: float) -> Floats:
        pixels: Mask = np.asarray(self._image) == value
        xy = self._low + (np.argwhere(pixels.T) + 0.5) * self._resolution
        return np.column_stack([xy, np.full(len(xy), z)])


def draw_building(path: Path, building: Building) -> RawMap:
    corners = [vertex.position for level in building.levels for vertex in level.vertices]
    corners += [corner for lift in building.lifts for corner in lift.corners(_SILL)]
    low, high = np.floor(np.min(corners, axis=0)) - 1, np.ceil(np.max(corners, axis=0)) + 1
    area = float(np.prod(high - low)) * len(building.levels)
    resolution = _FINE if area / _FINE**2 < _MOST_FINE_PIXELS else 2 * _FINE
    if area / resolution**2 > MAX_PIXELS:
        width, depth = high - low
        raise InputError(f"{path}: it is {width:.0f} by {depth:.0f} m, which is too large; check its measurements")
    parts, notes = [], list(building.notes)
    for level in building.levels:
        canvas, z = _Canvas(low, high, resolution), level.level.elevation
        if not level.floors:
            notes.append(
                f"level {level.level.name} has no floor polygon, so all within its vertices is taken for floor"
            )
        _draw_level(canvas, level, building.lifts)
        parts += [canvas.centres(_FLOOR, z), extruded(canvas.centres(_SOLID, z), resolution)]
    elevations = tuple(level.level.elevation for level in building.levels)
    points, doubts = np.concatenate(parts), tuple(building.doubts)
    return RawMap(points, resolution, is_plan=True, elevations=elevations, notes=tuple(notes), doubts=doubts)


def _draw_level(canvas: _Canvas, level: DrawnLevel, lifts: Sequence[Lift]) -> None:
    for floor in level.floors or [_hull([vertex.position for vertex in level.vertices])]:
        canvas.fill(floor, _FLOOR)
    for hole in level.holes:
        canvas.fill(hole, _NOTHING)
    for lift in lifts:
        stops = [stop for stop in lift.stops if stop.level == level.level.name]
        if stops:
            canvas.fill(lift.corners(_WALL), _SOLID)
            canvas.fill(lift.corners(), _FLOOR)
        for stop in stops:
            canvas.fill([*lift.doorway(stop, -_WALL), *lift.doorway(stop, _SILL)[::-1]], _FLOOR)
    for wall in level.walls:
        canvas.wall(*wall)


def _hull(points: list[Corner]) -> list[Corner]:
    try:
        return [points[k] for k in ConvexHull(points).vertices]
    except (QhullError, ValueError, IndexError):
        return []
