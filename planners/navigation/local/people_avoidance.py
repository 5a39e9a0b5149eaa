"""Steers around people. In each planning cycle a local path replaces the next few metres of the unchanged route."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats
from mapping.terrain.surface import cells_within, nearest_drivable
from planners.goal import Goal
from planners.motion.reading import Pose, Reading
from planners.search.path_finder import PathFinder
from planners.search.polyline import Polyline
from planners.search.rollouts import Scene, best_rollout, cost_to_go
from planners.settings import RobotSettings

LEEWAY = 2.0
"""How far the robot may get from its route while it steers around people, m."""
_AHEAD = 3.5
"""The length of route that the local path replaces, m."""
_NOTICE = 0.55
"""The robot steers around a person who is, or soon will be, this near the space that it will drive through, m."""
_FINAL_APPROACH = 0.25
_WORTH_WAITING = 1.5
"""The robot waits for a person who has paused only if that should save this much time over going round, s."""


class Course(NamedTuple):
    path: Polyline
    speed_limit: float
    gets_past: bool
    """Whether the path gets past everyone. If not, it leads up to a person standing in the only or quickest way."""


class PeopleAvoidance:
    """Local avoidance for round robots only. A robot with a footprint waits for people, or plans a new route."""

    def __init__(self, finder: PathFinder, robot: RobotSettings) -> None:
        self._finder, self._robot = finder, robot
        self._last_turn = 0.0

    def is_needed(self, route: Polyline, people: Floats) -> bool:
        if not len(people) or self._robot.footprint or route.length < _FINAL_APPROACH:
            return False
        return any(
            route.locate((x + vx * seconds, y + vy * seconds, z), 0.0, _AHEAD)[1] < self._robot.radius + _NOTICE
            for x, y, z, vx, vy, _ in people.tolist()
            for seconds in ((0.0, 1.0, 2.0) if vx or vy else (0.0,))
        )

    def steer(
        self,
        route: Polyline,
        goal: Goal,
        reading: Reading,
        people: Floats,
        overlay: Callable[[bool], Floats],
        *,
        may_wait: bool,
    ) -> Course | None:
        """Return the best local path around people, or `None` if there is none.

        `overlay(firm)` returns the obstacles, with stationary ones forbidden if `firm` and otherwise only costly.
        `may_wait` means that someone is expected to walk on soon, so a long way round is not taken.
        """
        finder, robot, surface = self._finder, self._robot, self._finder.surface
        pose = Pose(*map(float, reading.pose))
        if route.length <= _AHEAD:
            (centre, reach), aim, rest = goal.target(reading.visit_margin), goal.aim or goal.anchor, route.points[:0]
        else:
            centre, reach, aim = route.at(_AHEAD), 0.3, route.at(_AHEAD + 1.0)
            rest = route.cut(min(route.length, _AHEAD + 0.6)).points
        reach, cell = max(reach, surface.grid.cell), nearest_drivable(surface, pose.position, surface.radius)
        if cell < 0:
            return None
        seeds = cells_within(surface, centre, reach)

        def flood(firm: bool) -> float:
            is_reached = cost_to_go(surface, finder.costs, overlay(firm), finder.scratch, seeds, aim, cell)
            return float(finder.scratch.g[cell]) if is_reached else math.inf

        by_waiting = flood(firm=False) + _WORTH_WAITING * robot.max_speed + 0.2 if may_wait else math.inf
        gets_past = flood(firm=True) < by_waiting
        if not gets_past and flood(firm=False) == math.inf:
            return None
        step = min(max(0.2 / robot.max_turn_rate, min(0.28, 0.12 / robot.max_speed)), 0.25 / robot.max_speed)
        scene = Scene(pose, robot.max_speed, robot.max_turn_rate, step, self._last_turn, people, centre, reach, aim)
        best = best_rollout(surface, finder.scratch, scene, cell)
        if robot.reverse and reading.sees_behind:
            backwards = scene._replace(start=pose._replace(yaw=pose.yaw + math.pi))
            best = min(best, best_rollout(surface, finder.scratch, backwards, cell), key=lambda rollout: rollout.cost)
        self._last_turn = best.turn
        path, share = Polyline.through(np.concatenate([best.points, rest])), 1.0 if best.speed > 0.8 else best.speed
        return Course(path if len(rest) else goal.finish(path), share * robot.max_speed, gets_past)
