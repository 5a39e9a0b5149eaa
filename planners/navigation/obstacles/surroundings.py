"""The path planner's view of obstacles that send no messages: people, boxes, doors, and dead or out-of-range robots."""

import math

import numpy as np

from mapping.kernels import Floats, Mask, Point, as_point
from mapping.terrain.surface import Surface
from planners.motion.proximity_stop import BY_A_WALL, MARGIN
from planners.motion.reading import Pose, unmapped
from planners.navigation.obstacles.memory import ObstacleMemory
from planners.navigation.obstacles.obstructions import Obstructions
from planners.navigation.obstacles.people_tracking import Track
from planners.navigation.plan import Situation
from planners.navigation.traffic.lanes import short_of_a_doorway
from planners.search import overlay
from planners.search.polyline import Polyline
from planners.settings import RobotSettings

MIN_CLEARANCE = 2 * MARGIN + 0.05
"""The least clearance, beyond the robot's half-width, that paths keep from a stationary obstacle, m."""
_TOLL = 2.0
_FORESIGHT = 0.4
"""A person is taken to walk straight on for this long, s."""
_NEAR_A_PERSON, _FASTER_WITH_EACH_METRE = 0.3, 0.7
"""The speed limit right beside a person, m/s, and its increase per metre of distance from them."""
_PERSONAL_SPACE, _PERSON_TOLL = 0.3, 0.4
"""The gap that paths keep from a person where there is room, m, and the overlay toll for coming closer."""
_LIKELY_WAIT = 3.0
"""The expected wait for a person who has only just stopped, s.

A path through that person costs as much extra as the distance that the robot could drive in this time.
"""
_SETTLED = 3.0
_MAY_WALK_ON = 15.0
"""Something of a person's size that has stood for less than this is kept outside a footprint's turning circle, s."""
_NEARBY = 2.0
_NOBODY, _NO_POINTS = np.empty((0, 6)), np.empty((0, 3))
_PASSING = 0.6
"""The berth is waived within the safety distance plus this much of an obstacle that may be passed closely, m."""


class Surroundings:
    """Classifies unmapped obstacles, and decides how far to keep from each.

    Anything that moves and is larger than a person may be a robot, and gets the full safety distance. People and
    stationary objects get a wide gap where there is room, and are otherwise passed closely and slowly.
    """

    def __init__(self, surface: Surface, robot: RobotSettings) -> None:
        self.obstructions = Obstructions()
        self.standing: Floats = np.empty((0, 3))
        self.walkers: list[Track] = []
        self.pausing: list[Track] = []
        self._obstacles = ObstacleMemory(surface, robot)
        self._surface, self._radius = surface, robot.radius
        self._overhang = robot.radius - robot.half_width
        """How much further the robot's corners reach than its sides, m. It is 0 for a round robot."""
        self._min_gap = robot.half_width + MIN_CLEARANCE
        """The least distance from the robot's centre at which a route passes a stationary point, m."""
        self._waiting_toll = min(2 * _TOLL, _LIKELY_WAIT * robot.max_speed / (3 * self._min_gap))
        self._safety_gap = robot.safety_distance - robot.radius + 0.02
        """The distance from the robot's centre to another robot's surface that keeps the safety distance, m."""
        self._moving: Floats = np.empty((0, 3))
        self._slack: Floats = np.empty(0)
        """For each standing point, how much nearer than `_min_gap` a route may pass it. It may be negative."""
        self._will_leave: Mask = np.empty(0, np.bool_)
        """For each standing point, whether it belongs to someone who is pausing."""
        self._is_person: Mask = np.empty(0, np.bool_)
        self._may_step: Floats = _NO_POINTS
        """The points of people who might step into the way of the robot's corners."""

    def update(self, situation: Situation) -> None:
        obstacles = self._obstacles
        obstacles.update(situation)
        points, self.standing, self._moving = obstacles.points, _NO_POINTS, _NO_POINTS
        self.walkers = [person for person in self.tracks if person.is_walking]
        self.pausing = [person for person in self.tracks if person.is_pausing]
        self._slack, self._will_leave = self._slack[:0], self._will_leave[:0]
        self._may_step = _NO_POINTS
        if len(points):
            # A point near a wall may be that wall, slightly off the map. The local planner checks if there is room.
            is_by_a_wall = ~unmapped(self._surface, points.copy(), BY_A_WALL) & ~obstacles.walking
            self._is_person = obstacles.person_sized & obstacles.near(~is_by_a_wall)
            is_by_a_wall &= ~self._is_person
            stands = obstacles.standing() | is_by_a_wall | (self._is_person & ~obstacles.walking)
            self.standing, self._moving = points[stands], points[~stands & ~self._is_person]
            self._slack = is_by_a_wall[stands] * min(MIN_CLEARANCE + 0.05, self._surface.radius)
            self._will_leave = obstacles.of(self.pausing)[stands]
            if self._overhang:
                may_step = self._is_person & (obstacles.walking | ~obstacles.has_stood(_MAY_WALK_ON))
                self._may_step = points[may_step]
                self._slack -= may_step[stands] * self._overhang
        self.obstructions.update(situation, points)

    @property
    def tracks(self) -> list[Track]:
        """The things that have moved lately, whatever their size."""
        return self._obstacles.tracker.people

    @property
    def has_people(self) -> bool:
        return bool(self.tracks)

    def people(self) -> Floats:
        """Return the rows of `rollouts.Scene.people`: one per walking person, and one per point of a standing one."""
        if not len(self._obstacles.points):
            return _NOBODY
        rows: list[tuple[float, ...]] = [
            (*each.position, *each.velocity, self._radius + each.radius + 0.05) for each in self.walkers
        ]
        rows += [
            (*point, 0.0, 0.0, self._radius)
            for point in self._obstacles.points[self._is_person & ~self._obstacles.walking].tolist()
        ]
        return np.reshape(rows, (-1, 6))

    def standoff(self, position: Point) -> float:
        """How far the proximity stop is to keep the robot's centre from unmapped points."""
        points = self._obstacles.points
        passable = np.concatenate([self.standing, points[self._is_person]]) if len(points) else points
        squeezing = len(passable) and np.linalg.norm(passable - position, axis=1).min() < self._safety_gap + _PASSING
        return 0.0 if squeezing else self._safety_gap

    def speed_limit(self, pose: Pose, path: Polyline) -> float:
        """Return the speed limit due to nearby people, m/s. Those whom the path leads away from are ignored."""
        limit = math.inf
        for person in self.tracks:
            distance = math.dist(person.position, pose.position)
            if path.locate(person.position, 0.0, distance)[0] > 0:
                limit = min(limit, _NEAR_A_PERSON + _FASTER_WITH_EACH_METRE * max(0.0, distance - self._radius))
        return limit

    def overlay(self, obstructions: tuple[Point, ...], *, firm: bool) -> Floats:
        """Return the obstacles as a search overlay.

        Stationary obstacles are forbidden if `firm`. Otherwise they only add cost, since they may yet leave.
        """
        points, wide = self._obstacles.points, max(self._safety_gap + 0.15, self._min_gap)
        blocked = np.array([*obstructions, *self.obstructions.points]).reshape(-1, 3)
        polite = overlay.around(points, wide, _TOLL)
        if len(points):
            polite[self._is_person, overlay.KEEP :] = min(wide, self._radius + _PERSONAL_SPACE), _PERSON_TOLL
            polite = polite[~self._obstacles.walking]  # they will be gone by the time the robot gets there
        standing = self._around_standing(self._min_gap, overlay.FORBIDDEN if firm else 2 * _TOLL)
        if not firm:
            standing[self._will_leave, overlay.TOLL] = self._waiting_toll
        return overlay.join(
            polite,
            standing,
            overlay.around(blocked, self._min_gap),
            self._obstacles.last_seen(wide),
        )

    def keep_off(self, extra: float) -> Floats:
        """Return an overlay that forbids coming within the safety distance plus `extra` metres of unmapped points."""
        points = np.concatenate([self._obstacles.points, self._obstacles.teammate_points])
        return overlay.around(points, self._safety_gap + extra)

    def free_length(self, path: Polyline, horizon: float) -> tuple[float, Point | None]:
        """How much of `path` is free, as far as `horizon`, and the standing point that blocks the rest, if one does."""
        if not len(self._obstacles.points):
            return math.inf, None
        moving, _ = overlay.first_entry(overlay.around(self._moving, self._safety_gap + 0.03), *path, horizon)
        standing, k = overlay.first_entry(
            self._around_standing(self._min_gap - 0.07, overlay.FORBIDDEN), *path, horizon
        )
        if k < 0:
            return moving, None
        obstacle = as_point(self.standing[k])
        short = 0.1 if self.may_be_a_person(obstacle) else self._safety_gap - self._min_gap + self._slack[k] + 0.1
        return min(moving, standing - short), obstacle

    def short_of_people(self, path: Polyline, horizon: float, obstacle: Point | None) -> float:
        """Return how much of `path` can be driven without blocking a walker's way or a doorway that someone needs."""
        free = meeting = math.inf
        if obstacle and self.may_be_a_person(obstacle):
            meeting = path.locate(obstacle, 0.0, horizon + 1)[0]
        for person in self.walkers:
            way = np.array([person.position, person.after(_FORESIGHT)])
            way = overlay.along(way, self._radius + person.radius + MARGIN)
            free = min(free, overlay.first_entry(way, *path, horizon)[0])
            arc, aside = path.locate(person.position, 0.0, horizon + 1)
            is_oncoming = aside < self._safety_gap + 0.3 and path.locate(person.after(0.5), 0.0, horizon + 1)[0] < arc
            meeting = min(meeting, arc) if is_oncoming else meeting
        return (
            min(free, short_of_a_doorway(self._surface, *path, meeting, self._radius)) if meeting < math.inf else free
        )

    def clear_of_people(self, path: Polyline) -> float:
        """Return how much of `path` keeps people outside the turning circle of a robot with a footprint.

        A manoeuvre only keeps the body clear. Someone who walks on from beside it would run into a corner.
        """
        if not len(self._may_step):
            return math.inf
        entry, _ = overlay.first_entry(overlay.around(self._may_step, self._radius + MARGIN), *path, math.inf)
        return max(0.0, entry - MARGIN)

    def to_get_away_from(self, position: Point) -> Floats:
        """Return the standing points, and those on teammates if one is so close that a corner could swing into it.

        The traffic rules keep teammates further away than that, except while messages are lost or late.
        """
        theirs = self._obstacles.teammate_points if self._overhang else _NO_POINTS
        is_close = len(theirs) and np.linalg.norm(theirs - position, axis=1).min() < self._radius + MIN_CLEARANCE
        return np.concatenate([self.standing, theirs]) if is_close else self.standing

    def nearest_standing(self, path: Polyline) -> Point | None:
        """Return the first stationary point near the start of the path, which is the likeliest cause of a stall."""
        _, k = overlay.first_entry(overlay.around(self.standing, self._radius + MIN_CLEARANCE), *path, self._radius + 1)
        return None if k < 0 else as_point(self.standing[k])

    def has_walker_near(self, position: Point) -> bool:
        return any(math.dist(person.position, position) < self._radius + _NEARBY for person in self.walkers)

    def is_settled(self, obstacle: Point) -> bool:
        """Whether the obstacle is in sight and has been there for a while.

        One that is only remembered may have gone.
        """
        return self._obstacles.stood_for(obstacle) >= _SETTLED

    def has_moved(self, obstacle: Point, within: float = math.inf) -> bool:
        """Whether a person tracked at `obstacle` has moved in the last `within` seconds."""
        return any(person.seen_at - person.moved_at < within for person in self._people_at(obstacle))

    def is_pausing(self, obstacle: Point) -> bool:
        return any(person.is_pausing for person in self._people_at(obstacle))

    def may_be_a_person(self, obstacle: Point) -> bool:
        return self._is_person_sized(obstacle) or self.has_moved(obstacle)

    def may_be_a_robot(self, obstacle: Point) -> bool:
        """Whether the obstacle has moved and is wider than a person.

        The track's width is checked too, because the remembered points also include nearby boxes and places where a
        person has just been.
        """
        return any(person.is_wide for person in self._people_at(obstacle)) and not self._is_person_sized(obstacle)

    def has_robot_on(self, route: Polyline) -> bool:
        """Whether something wider than a person, which has moved lately, is in the way of a route."""
        places = (route.locate(each.position, 0.0, math.inf) for each in self.tracks if each.is_wide)
        return any(arc > 0 and aside < self._safety_gap for arc, aside in places)

    def _people_at(self, place: Point) -> list[Track]:
        return [each for each in self.tracks if math.dist(each.position, place) < each.radius + 0.5]

    def _is_person_sized(self, obstacle: Point) -> bool:
        return bool(self._is_person[np.linalg.norm(self._obstacles.points - obstacle, axis=1).argmin()])

    def mark_obstruction(self, now: float, obstacle: Point) -> None:
        self.obstructions.add(now, obstacle, self._obstacles.standing_as_long_as(obstacle))

    def _around_standing(self, keep: float, toll: float) -> Floats:
        capsules = overlay.around(self.standing, keep, toll)
        capsules[:, overlay.KEEP] -= self._slack
        return capsules
