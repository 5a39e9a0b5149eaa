"""The obstacle memory: sensed points that are not on the map, kept for a while after they go out of sight."""

import math

import numpy as np

from mapping.kernels import Floats, Mask, Point, inlined, kernel
from mapping.terrain.surface import Surface
from planners.motion.reading import Pose, Reading, in_map, unmapped
from planners.navigation.obstacles.people_tracking import PeopleTracker, Track
from planners.navigation.obstacles.visibility import horizon_of, in_sight
from planners.navigation.plan import Situation, TeammatePath
from planners.search import overlay
from planners.settings import RobotSettings

_SPACING = 0.1
"""Sensed points are thinned to this spacing, m."""
_MAX_REMEMBERED = 512
_LONGEST_MEMORY = 60.0
_PERSISTENCE = 15.0
"""A point out of sight is remembered for this many times as long as it was seen to stand still.

For a point that may belong to a person, the factor is 1.
"""
_STANDING = 1.5
_PERSON_WIDTH = 0.65
_LAST_SEEN_TOLL = 10.0
_MAX_LAST_SEEN = 64


class ObstacleMemory:
    def __init__(self, surface: Surface, robot: RobotSettings) -> None:
        self.teammate_points: Floats = np.empty((0, 3))
        """The points of the last scan that a live teammate accounts for."""
        self.tracker = PeopleTracker()
        self.person_sized: Mask = np.empty(0, np.bool_)
        """Which of `points` belong to something no wider than a person."""
        self.walking: Mask = np.empty(0, np.bool_)
        """Which of `points` belong to someone who walks."""
        self._now = 0.0
        self._surface = surface
        self._robot = robot
        self._remembered: Floats = np.empty((0, 5))
        """(n, 5) for each point: x, y, z, and the times at which it was first and last seen."""
        self._heard: tuple[TeammatePath, ...] = ()
        self._heard_names: set[str] = set()
        self._last_seen: dict[str, tuple[Point, float]] = {}
        """The last position and the radius of each teammate whose messages have expired."""

    @property
    def points(self) -> Floats:
        """The current and recent sensed points that neither the map nor a live teammate accounts for."""
        return self._remembered[:, :3]

    def standing(self) -> Mask:
        """Which of `points` have kept their place for a while."""
        return _standing(self._remembered) & ~self.walking

    def of(self, people: list[Track]) -> Mask:
        """Which of `points` belong to these people."""
        return _within(self._remembered, np.reshape([(*each.position, each.radius + 0.15) for each in people], (-1, 4)))

    def near(self, chosen: Mask) -> Mask:
        """Which of `points` may belong to the same thing as one of those chosen, or to someone who has moved."""
        balls = np.column_stack([self.points[chosen], np.full(chosen.sum(), _PERSON_WIDTH / 2)])
        return _within(self._remembered, balls) | self.of(self.tracker.people)

    def has_stood(self, seconds: float) -> Mask:
        """Which of `points` belong to a small thing, of which some part has been seen in place for this long."""
        old = self.points[self._remembered[:, 4] - self._remembered[:, 3] >= seconds]
        return _within(self._remembered, np.column_stack([old, np.full(len(old), _PERSON_WIDTH)]))

    def stood_for(self, point: Point) -> float:
        """Return how long the obstacle at `point` has been seen there, s; 0 if it is not in view now."""
        rows = self._remembered[np.linalg.norm(self.points - point, axis=1) < 3 * _SPACING]
        return float((rows[:, 4] - rows[:, 3])[self._now - rows[:, 4] < 1].max(initial=0))

    def standing_as_long_as(self, point: Point) -> Floats:
        """Return the stationary points within 1 m of `point`, and any others that have stood at least half as long."""
        is_old = self._remembered[:, 4] - self._remembered[:, 3] >= self.stood_for(point) / 2
        is_its = np.linalg.norm(self.points - point, axis=1) < 1
        return np.asarray(self.points[self.standing() & (is_old | is_its)])

    def update(self, situation: Situation) -> None:
        reading, self._now = situation.reading, situation.now
        points = _fresh_points(self._surface, reading.scan, reading.pose, self._robot.map_tolerance + reading.map_error)
        names = {mate.name for mate in situation.teammates}
        if len(self._remembered) and not names <= self._heard_names:  # the new teammate may be in memory
            others = ~on_teammates(self._remembered, situation.teammates)
            self._remembered, self.person_sized = self._remembered[others], self.person_sized[others]
        self._note_departures(situation.teammates, names)
        self.teammate_points = points
        if len(points) or len(self._remembered) or self._last_seen or not self.tracker.is_idle:
            horizon = horizon_of(reading)
            bodies = self._bodies(reading, situation.teammates)
            theirs = _within(points, bodies)
            self.teammate_points = _thinned(points[theirs])
            points = points[~theirs]
            self.tracker.update(situation.now, points, horizon, reading.pose)
            walkers = self._walkers()
            is_passing = _within(self._remembered, np.concatenate([bodies, walkers]))
            self._remembered = _remember(
                self._remembered, is_passing, self.person_sized, points, horizon, reading.pose, situation.now
            )
            for name, (position, radius) in list(self._last_seen.items()):
                if in_sight(position, radius, horizon, reading.pose):
                    del self._last_seen[name]
                    self._confirm(position, radius, points, situation.now)
            self.person_sized, self.walking = _person_sized(self._remembered), _within(self._remembered, walkers)
        else:
            self.walking = self.walking[:0]

    def _walkers(self) -> Floats:
        """Return spheres (x, y, z, radius) around walking people, and around where they have just been."""
        walkers = [person for person in self.tracker.people if person.is_walking]
        rows = [(*person.after(seconds), person.radius + 0.15) for person in walkers for seconds in (0.0, -0.3)]
        return np.array(rows).reshape(-1, 4)

    def _confirm(self, position: Point, radius: float, seen: Floats, now: float) -> None:
        """If the scan shows an expired teammate at its last position, remember its whole outline, far side included."""
        if (abs(np.linalg.norm(seen - position, axis=1) - radius) < 0.05).sum() >= 4:
            angles = np.arange(0, math.tau, _SPACING / radius)
            outline = np.full((len(angles), 5), [*position, now - _LONGEST_MEMORY, now])
            outline[:, :2] += radius * np.column_stack([np.cos(angles), np.sin(angles)])
            self._remembered = np.concatenate([self._remembered, outline])

    def last_seen(self, keep: float) -> Floats:
        """Return an overlay of expired teammates at their last positions.

        They are costly and not forbidden, or no robot would ever go and see whether they are still there.
        """
        bodies = self._last_seen.values()
        return overlay.join(*(overlay.around(np.array([at]), keep + size, _LAST_SEEN_TOLL) for at, size in bodies))

    def _note_departures(self, teammates: tuple[TeammatePath, ...], live: set[str]) -> None:
        if live != self._heard_names or self._last_seen:
            self._last_seen |= {mate.name: (mate.path.points[0], mate.path.radius) for mate in self._heard}
            silent = [item for item in self._last_seen.items() if item[0] not in live]
            self._last_seen = dict(silent[-_MAX_LAST_SEEN:])
        self._heard, self._heard_names = teammates, live

    def _bodies(self, reading: Reading, teammates: tuple[TeammatePath, ...]) -> Floats:
        """Return spheres that must contain the teammates, given how far each can have moved since its last message."""
        rows, position = [], reading.pose.position
        for _, path, age in teammates:
            if age < 3 and math.dist(path.points[0], position) < 3 * reading.sensor_range:
                speed = (len(path.points) > 1) * ((path.way and path.way.speed) or self._robot.max_speed)
                rows.append((*path.points[0], path.radius + 0.15 + speed * (age + 0.6)))
        return np.array(rows).reshape(-1, 4)


def on_teammates(points: Floats, teammates: tuple[TeammatePath, ...]) -> Mask:
    """Return a mask of the points that lie on a teammate's body, at its last reported position."""
    return _within(points, np.reshape([(*path.points[0], path.radius + 0.06) for _, path, _ in teammates], (-1, 4)))


@kernel
def _fresh_points(surface: Surface, scan: Floats, pose: Pose, tolerance: float) -> Floats:
    points = in_map(scan, pose)
    return points[unmapped(surface, points, tolerance)]


@kernel
def _within(points: Floats, balls: Floats) -> Mask:
    inside = np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        for x, y, z, radius in balls:
            inside[i] |= (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2 < radius**2
    return inside


@kernel
def _thinned(points: Floats) -> Floats:
    keep, last = np.zeros(len(points), np.bool_), -1
    for i in range(len(points)):
        if last < 0 or math.hypot(points[i, 0] - points[last, 0], points[i, 1] - points[last, 1]) >= _SPACING:
            keep[i], last = True, i
    return points[keep]


@kernel
def _remember(
    old: Floats, is_passing: Mask, is_small: Mask, seen: Floats, horizon: Floats, pose: Pose, now: float
) -> Floats:
    """Merge a scan into the remembered points.

    Points that are seen again are renewed, those that the scan sees past are dropped, hidden ones are kept for a while,
    and new ones are added. A renewed point keeps its first position, so that a slowly moving object is not taken to be
    stationary.
    """
    new, count = np.empty((len(old) + len(seen), 5)), 0
    for j in range(len(old)):
        x, y, z, first_seen, last_seen = old[j]
        if _any_near(seen, len(seen), (x, y, z), 0.05 + 0.03 * math.hypot(x - pose.x, y - pose.y)):
            last_seen = now
        elif in_sight((x, y, z), -2 * _SPACING, horizon, pose) or (is_passing[j] and last_seen - first_seen < 4):
            continue
        stood = last_seen - first_seen
        if now - last_seen <= min(_LONGEST_MEMORY, stood if is_small[j] else _PERSISTENCE * stood):
            new[count, 0], new[count, 1], new[count, 2], new[count, 3], new[count, 4] = x, y, z, first_seen, last_seen
            count += 1
    for x, y, z in seen:
        if not _any_near(new, count, (x, y, z), _SPACING):
            new[count, 0], new[count, 1], new[count, 2], new[count, 3], new[count, 4] = x, y, z, now, now
            count += 1
    return new[max(0, count - _MAX_REMEMBERED) : count]


@kernel
def _standing(remembered: Floats) -> Mask:
    """Return a mask of the stationary points. New points beside them count too, as another side of the same object."""
    settled = remembered[remembered[:, 4] - remembered[:, 3] >= _STANDING]
    stands = np.zeros(len(remembered), np.bool_)
    for i in range(len(remembered)):
        stands[i] = _any_near(settled, len(settled), (remembered[i, 0], remembered[i, 1], remembered[i, 2]), 0.4)
    return stands


@kernel
def _person_sized(points: Floats) -> Mask:
    """Return a mask of the points that belong to an object no wider than a person."""
    small = np.ones(len(points), np.bool_)
    for i in range(len(points)):
        for j in range(i):
            if (
                _PERSON_WIDTH
                < math.hypot(points[i, 0] - points[j, 0], points[i, 1] - points[j, 1])
                < _PERSON_WIDTH + 0.15
            ):
                small[i] = small[j] = False
    large = points[~small]
    for i in range(len(points)):
        small[i] &= not _any_near(large, len(large), (points[i, 0], points[i, 1], points[i, 2]), _PERSON_WIDTH)
    return small


@inlined
def _any_near(points: Floats, count: int, point: Point, reach: float) -> bool:
    for i in range(count):
        if (points[i, 0] - point[0]) ** 2 + (points[i, 1] - point[1]) ** 2 + (points[i, 2] - point[2]) ** 2 < reach**2:
            return True
    return False
