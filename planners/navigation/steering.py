"""Steering among people, where following the route as it is would cost time."""

import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats
from mapping.terrain.surface import cells_within, nearest_drivable
from planners.motion.reading import Pose, Reading
from planners.search.finder import PathFinder
from planners.search.polyline import Polyline
from planners.search.rollouts import Scene, best_rollout, cost_to_go
from planners.settings import RobotSettings
from planners.site import Goal

_AHEAD = 3.5
"""How much of the route is given over to steering, m."""
_NOTICE = 0.55
"""A person this near the route, or about to be, is steered round, m."""
_FINAL_APPROACH = 0.25


class Course(NamedTuple):
    path: Polyline
    speed_limit: float


class Steering:
    def __init__(self, finder: PathFinder, robot: RobotSettings) -> None:
        self._finder, self._robot = finder, robot
        self._last_turn = 0.0

    def is_needed(self, route: Polyline, people: Floats) -> bool:
        if self._robot.footprint or route.length < _FINAL_APPROACH:
            return False
        places = (
            (x + vx * t, y + vy * t, z)
            for x, y, z, vx, vy, _ in people.tolist()
            for t in ((0.0, 1.0, 2.0) if vx or vy else (0.0,))
        )
        return any(route.locate(place, 0.0, _AHEAD)[1] < self._robot.radius + _NOTICE for place in places)

    def steer(self, route: Polyline, goal: Goal, reading: Reading, people: Floats, overlay: Floats) -> Course | None:
        """The route with its first few metres replaced; `None` if no way leads from the robot to the rest of it."""
        finder, robot, surface, pose = self._finder, self._robot, self._finder.surface, Pose(*map(float, reading.pose))
        if route.length <= _AHEAD:
            (centre, reach), rest = goal.target(reading.visit_margin), route.points[:0]
            aim = goal.aim or goal.anchor
        else:
            centre, reach, rest = route.at(_AHEAD), 0.3, route.cut(min(route.length, _AHEAD + 0.6)).points
            aim = route.at(_AHEAD + 1.0)
        reach, cell = max(reach, surface.grid.cell), nearest_drivable(surface, pose.position, surface.radius)
        seeds = cells_within(surface, centre, reach)
        if cell < 0 or not cost_to_go(surface, finder.costs, overlay, finder.scratch, seeds, aim, cell):
            return None
        step = min(max(0.2 / robot.max_turn_rate, 0.12 / robot.max_speed), 0.25 / robot.max_speed)
        scene = Scene(
            pose,
            robot.max_speed,
            robot.max_turn_rate,
            step,
            self._last_turn,
            people,
            centre,
            reach,
            aim,
            1.5,
        )
        starts = [pose, pose._replace(yaw=pose.yaw + math.pi)] if robot.reverse and reading.sees_behind else [pose]
        best = min(
            (best_rollout(surface, finder.scratch, scene._replace(start=start), cell) for start in starts),
            key=lambda rollout: rollout.cost,
        )
        self._last_turn = best.turn
        path = Polyline.through(np.concatenate([best.points, rest]))
        return Course(
            path if len(rest) else goal.finish(path), robot.max_speed * (1.0 if best.speed > 0.8 else best.speed)
        )
