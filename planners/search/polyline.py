"""Polylines parametrized by arc length. An "arc" here is a distance along the line from its start, in metres."""

import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Point, first_at_least, inlined, kernel


class Polyline(NamedTuple):
    points: Floats
    arcs: Floats
    """The distance along the line to each point, m."""

    @staticmethod
    def through(points: Floats) -> "Polyline":
        return Polyline(*_measured(np.ascontiguousarray(points, np.float64)))

    @property
    def length(self) -> float:
        return float(self.arcs[-1])

    def at(self, arc: float) -> Point:
        return point_at(self.points, self.arcs, arc)

    def cut(self, start: float, end: float = math.inf) -> "Polyline":
        return Polyline(*cut(self.points, self.arcs, start, end))

    def locate(self, point: Point, start: float, end: float) -> tuple[float, float]:
        """Return the arc between `start` and `end` at which the line is closest to `point`, and the distance there."""
        return closest_arc(self.points, self.arcs, point, start, end)

    def leaves_ball(self, radius: float) -> float:
        """The arc at which the line first gets `radius` away from its start, or its length."""
        return _leaves_ball(self.points, self.arcs, radius)


@inlined
def point_at(points: Floats, arcs: Floats, arc: float) -> Point:
    i = min(first_at_least(arcs, arc), len(arcs) - 1)
    if i == 0 or arc >= arcs[i]:
        return points[i, 0], points[i, 1], points[i, 2]
    back = (arcs[i] - arc) / (arcs[i] - arcs[i - 1])
    return (
        points[i, 0] + back * (points[i - 1, 0] - points[i, 0]),
        points[i, 1] + back * (points[i - 1, 1] - points[i, 1]),
        points[i, 2] + back * (points[i - 1, 2] - points[i, 2]),
    )


@inlined
def between(a: Point, b: Point) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@kernel
def closest_arc(points: Floats, arcs: Floats, point: Point, start: float, end: float) -> tuple[float, float]:
    best = min(start, arcs[-1])
    least = between(point_at(points, arcs, best), point)
    for i in range(max(1, first_at_least(arcs, start)), len(arcs)):
        if arcs[i - 1] > end:
            break
        ahead = 0.0
        for axis, value in enumerate((1.0 * point[0], 1.0 * point[1], 1.0 * point[2])):
            ahead += (value - points[i - 1, axis]) * (points[i, axis] - points[i - 1, axis])
        arc = min(max(arcs[i - 1] + ahead / (arcs[i] - arcs[i - 1]), arcs[i - 1], start), arcs[i], end)
        distance = between(point_at(points, arcs, arc), point)
        if distance < least:
            best, least = arc, distance
    return best, least


@kernel
def _measured(points: Floats) -> tuple[Floats, Floats]:
    """Return the points and their arc lengths. Repeated points are dropped, so that no segment has zero length."""
    kept, arcs, count = points.copy(), np.zeros(len(points)), 1
    for i in range(1, len(points)):
        last = kept[count - 1]
        length = between((points[i, 0], points[i, 1], points[i, 2]), (last[0], last[1], last[2]))
        if length > 1e-6:
            kept[count, 0], kept[count, 1], kept[count, 2] = points[i, 0], points[i, 1], points[i, 2]
            arcs[count] = arcs[count - 1] + length
            count += 1
    return kept[:count], arcs[:count]


@kernel
def cut(points: Floats, arcs: Floats, start: float, end: float) -> tuple[Floats, Floats]:
    first, last = first_at_least(arcs, start), first_at_least(arcs, end)
    part = np.empty((max(0, last - first) + 2, 3))
    for i in range(len(part)):
        arc = start if i == 0 else max(start, end) if i == len(part) - 1 else arcs[first + i - 1]
        part[i, 0], part[i, 1], part[i, 2] = point_at(points, arcs, arc)
    return _measured(part)


@kernel
def _leaves_ball(points: Floats, arcs: Floats, radius: float) -> float:
    start, arc = point_at(points, arcs, 0.0), 0.0
    while arc < arcs[-1]:
        short = radius - between(point_at(points, arcs, arc), start)
        if short < 0.01:
            return arc
        arc += short  # safe: the distance from the start grows no faster than the arc
    return float(arcs[-1])
