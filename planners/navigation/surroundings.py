"""Whatever is in the way and says nothing: people, boxes, doors, and robots that are dead or out of radio range."""

import math

import numpy as np

from mapping.kernels import Floats, Point, as_point
from mapping.terrain.surface import Surface
from planners.motion.guard import MARGIN
from planners.navigation.obstacles import Obstacles
from planners.navigation.obstructions import Obstructions
from planners.navigation.plan import Situation
from planners.search import overlay
from planners.search.polyline import Polyline
from planners.settings import RobotSettings

SQUEEZE = 2 * MARGIN + 0.05
"""Room beyond its radius with which the robot plans to pass something that stands still, m."""
_TOLL = 2.0


class Surroundings:
    """What moves gets the safety distance. What stands still gets it where there is room, and is else squeezed past."""

    def __init__(self, surface: Surface, robot: RobotSettings) -> None:
        self.obstructions = Obstructions()
        self._obstacles = Obstacles(surface, robot)
        self._tight = robot.radius + SQUEEZE
        self._polite = robot.safety_distance - robot.radius + 0.02
        self._standing: Floats = np.empty((0, 3))
        self._moving: Floats = np.empty((0, 3))

    def update(self, situation: Situation) -> None:
        self._obstacles.update(situation)
        points = self._standing = self._moving = self._obstacles.points
        if len(points):
            stands = self._obstacles.standing()
            self._standing, self._moving = points[stands], points[~stands]
        self.obstructions.update(situation, points)

    def berth(self, position: Point) -> float:
        """How far the proximity stop is to keep the robot's centre from unmapped points."""
        squeezing = len(self._standing) and np.linalg.norm(self._standing - position, axis=1).min() < self._polite + 0.3
        return 0.0 if squeezing else self._polite

    def overlay(self, obstructions: tuple[Point, ...], *, firm: bool) -> Floats:
        """For a search. Unless `firm`, what stands may yet leave, and only makes a way dear."""
        points, wide = self._obstacles.points, max(self._polite + 0.15, self._tight)
        blocked = np.array([*obstructions, *self.obstructions.points]).reshape(-1, 3)
        return overlay.join(
            overlay.around(points, wide, _TOLL),
            overlay.around(self._standing, self._tight, overlay.FORBIDDEN if firm else 2 * _TOLL),
            overlay.around(blocked, self._tight),
            self._obstacles.last_seen(wide),
        )

    def keep_off(self, extra: float) -> Floats:
        """Everything sensed, and `extra` metres beyond the safety distance around it."""
        points = np.concatenate([self._obstacles.points, self._obstacles.teammate_points])
        return overlay.around(points, self._polite + extra)

    def free_length(self, path: Polyline, horizon: float) -> tuple[float, Point | None]:
        """How much of `path` is free, as far as `horizon`, and the standing point that blocks the rest, if one does."""
        if not len(self._obstacles.points):
            return math.inf, None
        moving, _ = overlay.first_entry(overlay.around(self._moving, self._polite + 0.03), *path, horizon)
        standing, k = overlay.first_entry(overlay.around(self._standing, self._tight - 0.07), *path, horizon)
        if k < 0:
            return moving, None
        return min(moving, standing - self._polite + self._tight - 0.1), as_point(self._standing[k])

    def give_up_on(self, now: float, culprit: Point) -> None:
        self.obstructions.add(now, culprit, self._standing)
