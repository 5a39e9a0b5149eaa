"""Whatever is in the way and says nothing: people, boxes, doors, and robots that are dead or out of radio range."""

import math

import numpy as np

from mapping.kernels import Floats, Point, as_point, kernel
from mapping.terrain.surface import Surface, cell_at
from planners.motion.guard import MARGIN
from planners.motion.reading import Pose
from planners.navigation.obstacles import Obstacles
from planners.navigation.obstructions import Obstructions
from planners.navigation.plan import Situation
from planners.search import overlay
from planners.search.polyline import Polyline
from planners.settings import RobotSettings

SQUEEZE = 2 * MARGIN + 0.05
"""Room beyond its half-width with which the robot plans to pass something that stands still, m."""
_TOLL = 2.0
_BY_A_WALL = 0.3
"""What stands this near a mapped wall may be that wall, built a little off. The local planner finds out if it leaves
room, so a route need not keep clear of it, m."""
_FORESIGHT = 1.0
"""A person is taken to walk straight on for this long, s."""
_NEAR_A_PERSON, _SLOWER_WITH_EACH_METRE = 0.3, 0.6
"""The speed at which the robot passes a person with no room between them, m/s, and how that grows with the room."""
_PERSON_WIDTH = 0.7
_THING_PATIENCE, _PERSON_PATIENCE = 3.0, 25.0
"""What has been seen to stand for this long may be called an obstruction, s."""


class Surroundings:
    """What moves gets the safety distance. What stands still gets it where there is room, and is else squeezed past."""

    def __init__(self, surface: Surface, robot: RobotSettings) -> None:
        self.obstructions = Obstructions()
        self.standing: Floats = np.empty((0, 3))
        self._obstacles = Obstacles(surface, robot)
        self._surface, self._radius = surface, robot.radius
        self._tight = robot.half_width + SQUEEZE
        self._polite = robot.safety_distance - robot.radius + 0.02
        self._moving: Floats = np.empty((0, 3))
        self._slack: Floats = np.empty(0)
        """For each standing point, how much nearer than `_tight` a route may pass it."""

    @property
    def has_walkers(self) -> bool:
        return any(person.is_walking for person in self._obstacles.tracker.people)

    def update(self, situation: Situation) -> None:
        self._obstacles.update(situation)
        points = self.standing = self._moving = self._obstacles.points
        self._slack = self._slack[:0]
        if len(points):
            stands = self._obstacles.standing()
            self.standing, self._moving = points[stands], points[~stands]
            self._slack = _slack(self._surface, self.standing)
        self.obstructions.update(situation, points)

    def berth(self, position: Point) -> float:
        """How far the proximity stop is to keep the robot's centre from unmapped points."""
        squeezing = len(self.standing) and np.linalg.norm(self.standing - position, axis=1).min() < self._polite + 0.3
        return 0.0 if squeezing else self._polite

    def speed_limit(self, pose: Pose, path: Polyline) -> float:
        """Slow down near a person, unless the robot is already leaving them behind."""
        limit = math.inf
        for person in self._obstacles.tracker.people:
            distance = math.dist(person.position, pose.position)
            if path.locate(person.position, 0.0, distance)[0] > 0:
                limit = min(limit, _NEAR_A_PERSON + _SLOWER_WITH_EACH_METRE * max(0.0, distance - self._radius))
        return limit

    def overlay(self, obstructions: tuple[Point, ...], *, firm: bool) -> Floats:
        """For a search. Unless `firm`, what stands may yet leave, and only makes a way dear."""
        points, wide = self._obstacles.points, max(self._polite + 0.15, self._tight)
        blocked = np.array([*obstructions, *self.obstructions.points]).reshape(-1, 3)
        return overlay.join(
            overlay.around(points, wide, _TOLL),
            self._around_standing(self._tight, overlay.FORBIDDEN if firm else 2 * _TOLL),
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
        standing, k = overlay.first_entry(self._around_standing(self._tight - 0.07, overlay.FORBIDDEN), *path, horizon)
        if k < 0:
            return moving, None
        return min(moving, standing - self._polite + self._tight - self._slack[k] - 0.1), as_point(self.standing[k])

    def crossing(self, path: Polyline, horizon: float) -> float:
        """How much of `path` lies short of where people are about to walk."""
        ways = [
            overlay.along(np.array([person.position, person.after(_FORESIGHT)]), self._radius + person.radius + MARGIN)
            for person in self._obstacles.tracker.people
            if person.is_walking
        ]
        return overlay.first_entry(overlay.join(*ways), *path, horizon)[0] if ways else math.inf

    def nearest_standing(self, path: Polyline) -> Point | None:
        """What a robot that cannot get on is most likely held up by."""
        _, k = overlay.first_entry(overlay.around(self.standing, self._radius + SQUEEZE), *path, self._radius + 1)
        return None if k < 0 else as_point(self.standing[k])

    def is_lasting(self, culprit: Point) -> bool:
        """Whether something has blocked the way for longer than a passer-by would."""
        body = self.standing[np.linalg.norm(self.standing - culprit, axis=1) < 2 * _PERSON_WIDTH]
        is_person = np.linalg.norm(body[:, None] - body, axis=2).max() < _PERSON_WIDTH or any(
            math.dist(person.position, culprit) < _PERSON_WIDTH for person in self._obstacles.tracker.people
        )
        return self._obstacles.stood_for(culprit) >= (_PERSON_PATIENCE if is_person else _THING_PATIENCE)

    def give_up_on(self, now: float, culprit: Point) -> None:
        self.obstructions.add(now, culprit, self._obstacles.standing_as_long_as(culprit))

    def _around_standing(self, keep: float, toll: float) -> Floats:
        capsules = overlay.around(self.standing, keep, toll)
        capsules[:, overlay.KEEP] -= self._slack
        return capsules


@kernel
def _slack(surface: Surface, points: Floats) -> Floats:
    slack = np.zeros(len(points))
    for i in range(len(points)):
        cell = cell_at(surface, points[i, 0], points[i, 1], points[i, 2], 0.5)
        if cell < 0 or surface.room[cell] + surface.radius < _BY_A_WALL:
            slack[i] = min(SQUEEZE + 0.05, surface.radius)
    return slack
