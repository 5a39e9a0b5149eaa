"""Lets a robot drive through a goal without stopping, on an arc towards the place that it heads for next.

The arc's apex is just inside the goal's radius. The route ends there, and the rest of the arc is its *run-out*. The
robot drives into the run-out only while that is free, and the next route then begins with what is left of it.
"""

import math

import numpy as np

from mapping.kernels import Floats, Point
from mapping.terrain import TURNING_MARGIN
from planners.goal import Goal
from planners.search.path_finder import PathFinder
from planners.search.polyline import Polyline
from planners.settings import RobotSettings

SHARPEST = math.radians(125)
"""At a sharper corner it is quicker to stop, and to reverse or turn on the spot."""
_RADII = 1.0, 0.7, 0.45
"""The radii that are tried, as shares of the one that can be driven at full speed."""
_DEEPER = 0.04
"""The apex lies this much further inside the goal than a stop would, since path tracking cuts corners a little, m."""
_CHORD_ANGLE, _KINK = math.radians(25), math.radians(40)
_ON_COURSE = 0.2


def turning_radius(robot: RobotSettings) -> float:
    """The radius of the tightest corner that the robot can take at full speed, m."""
    return robot.max_speed * max(1.3 / robot.max_turn_rate, 1.6 / math.sqrt(robot.max_turn_acceleration))


class Cornering:
    def __init__(self, finder: PathFinder, robot: RobotSettings) -> None:
        self._finder, self._radius = finder, turning_radius(robot)
        self._least_room = robot.radius - robot.half_width + TURNING_MARGIN
        self._braking = robot.max_speed * (robot.max_speed / (2 * robot.max_acceleration) + 0.3)
        self._stop_cost = robot.max_speed * robot.max_speed / robot.max_acceleration + self._radius
        """The distance that the robot could drive in the time that stopping at a right angle takes, m."""
        self._run_out: Polyline | None = None
        self._corner: Polyline | None = None
        """The latest rounded route, continued to the end of its arc."""

    def rounded(self, route: Polyline, goal: Goal, margin: float, in_the_way: Floats) -> Polyline:
        """Return the route with an arc at its end, if the goal has an aim and there is room for one."""
        if goal.aim is None or route.length < self._radius / 2:
            return route
        centre, reach = goal.target(margin)
        end = np.array(route.at(route.length))
        apex = centre + (end - centre) * min(1.0, (reach - _DEEPER) / (math.dist(end, centre) + 1e-9))
        for share in _RADII:
            radius = share * self._radius
            start = max(0.0, min(float(route.arcs[-2]), route.length - 2 * radius))
            if (arc := _arc_through(np.array(route.at(start)), apex, np.array(goal.aim), radius)) is None:
                continue
            points, apex_index = arc
            points = np.vstack([points, Polyline.through(np.array([points[-1], goal.aim])).at(self._braking)])
            cost, room = self._finder.drape(points, in_the_way)
            sharp_cost, _ = self._finder.drape(np.vstack([route.cut(start).points, points[-1]]), in_the_way)
            is_smooth = not start or _angle(route, start, points[1]) < _KINK
            is_inside = math.dist(points[apex_index], centre) <= reach
            if is_smooth and is_inside and room >= self._least_room and cost < sharp_cost + self._stop_cost:
                before = route.cut(0.0, start).points
                self._corner = Polyline.through(np.vstack([before, points[1:-1]]))
                self._run_out = Polyline.through(points[apex_index:])
                return Polyline.through(np.vstack([before, points[1 : apex_index + 1]]))
        return route

    def with_run_out(self, route: Polyline) -> Polyline | None:
        """Return the route continued through its goal, or `None` if it was not rounded."""
        if self._run_out is None or math.dist(route.points[-1], self._run_out.points[0]) > 1e-5:
            return None
        return Polyline.through(np.vstack([route.points, self._run_out.points[1:]]))

    def rest_of_corner(self, position: Point) -> Polyline | None:
        """Return what is left of the arc, if the robot is on it. Call this once, when it sets out for a new goal."""
        corner, self._corner, self._run_out = self._corner, None, None
        if corner is None:
            return None
        arc, gap = corner.locate(position, max(0.0, corner.length - 2 * self._radius - 1.0), math.inf)
        return corner.cut(arc) if gap < _ON_COURSE and arc < corner.length - 0.05 else None


def joined(corner: Polyline, route: Polyline) -> Polyline | None:
    """Return the rest of a corner followed by a route from its end, or `None` if the route leads another way."""
    if route.length > 0.1 and _angle(corner, corner.length, np.array(route.at(0.4))) > _KINK:
        return None
    return Polyline.through(np.vstack([corner.points, route.points[1:]]))


def _arc_through(start: Floats, apex: Floats, aim: Floats, radius: float) -> tuple[Floats, int] | None:
    """Return the way from `start` along a circle through `apex` until it points at `aim`, and the apex's index.

    Return `None` if the corner is too sharp, or if one of the two lies too close for that radius.
    """
    arriving, leaving = _bearing(start, apex), _bearing(apex, aim)
    turn = math.remainder(leaving - arriving, math.tau)
    side, middle = math.copysign(radius, turn), arriving + turn / 2
    centre = apex + side * np.array([-math.sin(middle), math.cos(middle), 0.0])
    to_start, to_aim = math.dist(start[:2], centre[:2]), math.dist(aim[:2], centre[:2])
    if abs(turn) > SHARPEST or min(to_start, to_aim) < 1.05 * radius:
        return None
    before = math.remainder(middle - _bearing(start, centre) + math.asin(side / to_start), math.tau)
    after = math.remainder(_bearing(centre, aim) + math.asin(side / to_aim) - middle, math.tau)
    if abs(before) + abs(after) > math.pi:
        return None
    steps_in, steps_out = round(abs(before) / _CHORD_ANGLE + 0.2), round(abs(after) / _CHORD_ANGLE + 0.2)
    headings = middle + np.concatenate(
        [np.linspace(0, -before, steps_in + 1)[:0:-1], np.linspace(0, after, steps_out + 1)]
    )
    points = centre + side * np.column_stack([np.sin(headings), -np.cos(headings), 0 * headings])
    return np.vstack([start, points]), 1 + steps_in


def _bearing(start: Floats, end: Floats) -> float:
    return math.atan2(end[1] - start[1], end[0] - start[0])


def _angle(line: Polyline, arc: float, towards: Floats) -> float:
    """The turn that it takes to leave a line at `arc` and head for a point, rad."""
    behind, here = np.array(line.at(max(0.0, arc - 0.2))), np.array(line.at(arc))
    return abs(math.remainder(_bearing(here, towards) - _bearing(behind, here), math.tau))
