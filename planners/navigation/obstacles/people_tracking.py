"""Tracks moving objects. Each is treated as a person, though it may be a forklift or a robot out of radio range."""

import math
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Floats, Ints, Point, kernel
from planners.motion.reading import Pose
from planners.navigation.obstacles.visibility import in_sight

_SAME_BODY = 0.3
"""Points this near each other belong to one thing, m."""
_LARGEST = 1.5
_FASTEST = 2.0
"""The highest speed assumed when matching a cluster to a track, m/s."""
_WALKING = 0.3
"""A person slower than this counts as standing, m/s."""
_COAST_TIME = 1.0
_PASSER_BY = 30.0
"""What has moved within this time is expected to move again, s."""
_PAUSE = 10.0
"""Someone who has stood for less than this is expected to walk on soon, s."""
_WIDEST_PERSON = 0.3
"""The largest radius that a person's track can have, m."""
_MOST_TRACKS = 32


@dataclass(slots=True)
class Track:
    position: Point
    """The middle of the side that the sensor sees."""
    radius: float
    seen_at: float
    velocity: tuple[float, float] = (0.0, 0.0)
    moved_at: float = -math.inf

    @property
    def is_walking(self) -> bool:
        return self.seen_at - self.moved_at < _COAST_TIME and math.hypot(*self.velocity) > _WALKING

    @property
    def is_pausing(self) -> bool:
        return self.seen_at - self.moved_at < _PAUSE and not self.is_walking and not self.is_wide

    @property
    def is_wide(self) -> bool:
        return self.radius > _WIDEST_PERSON

    def after(self, seconds: float) -> Point:
        (x, y, z), (vx, vy) = self.position, self.velocity
        return x + vx * seconds, y + vy * seconds, z


class PeopleTracker:
    """Clusters unmapped scan points, and tracks the clusters from scan to scan.

    A cluster counts as moving only once it enters space that was seen to be free. A shifting centroid is not enough,
    since that of a box also shifts as more of the box comes into view.
    """

    def __init__(self) -> None:
        self.people: list[Track] = []
        self._tracks: list[Track] = []
        self._last_look: tuple[Floats, Pose] | None = None

    @property
    def is_idle(self) -> bool:
        return not self._tracks

    def update(self, now: float, points: Floats, horizon: Floats, pose: Pose) -> None:
        """`points` are those of the scan that neither the map nor a teammate accounts for."""
        unmatched, tracks = [track for track in self._tracks if now - track.seen_at < _COAST_TIME], []
        old_horizon, old_pose = self._last_look or (horizon, pose)
        for x, y, z, radius, intruding in _bodies(points, old_horizon, old_pose)[:_MOST_TRACKS].tolist():
            track = min(unmatched, key=lambda old: math.dist(old.after(now - old.seen_at), (x, y, z)), default=None)
            if track and math.dist(track.position, (x, y, z)) < _SAME_BODY + _FASTEST * (now - track.seen_at):
                unmatched.remove(track)
                _follow(track, now, (x, y, z), radius, has_moved=intruding > 0)
            else:
                track = Track((x, y, z), radius, now)
            tracks.append(track)
        self._tracks = (tracks + unmatched)[:_MOST_TRACKS]
        self._last_look = (horizon, pose) if self._tracks else None
        self.people = [track for track in self._tracks if now - track.moved_at < _PASSER_BY]


def _follow(track: Track, now: float, position: Point, radius: float, *, has_moved: bool) -> None:
    if (elapsed := now - track.seen_at) > 0.05:
        vx, vy = ((new - old) / elapsed for new, old in zip(position[:2], track.position[:2], strict=True))
        share, (old_x, old_y) = min(1.0, elapsed / 0.4), track.velocity
        track.velocity = old_x + share * (vx - old_x), old_y + share * (vy - old_y)
        goes_on = now - track.moved_at < _COAST_TIME and math.hypot(vx, vy) > _WALKING
        track.moved_at = now if has_moved or goes_on else track.moved_at
        track.position, track.radius, track.seen_at = position, radius, now


@kernel
def _bodies(points: Floats, old_horizon: Floats, old_pose: Pose) -> Floats:
    """Return a row for each cluster: x, y, z, radius, and whether two or more points lie in previously free space."""
    labels = _cluster(points)
    bodies, count = np.zeros((len(points), 5)), 0
    for label in range(len(points)):
        members = x = y = z = intruding = radius = 0.0
        for i in range(label, len(points) if labels[label] == label else 0):
            if labels[i] == label:
                members, x, y, z = members + 1, x + points[i, 0], y + points[i, 1], z + points[i, 2]
                intruding += in_sight((points[i, 0], points[i, 1], points[i, 2]), -0.22, old_horizon, old_pose)
        for i in range(label, len(points) if members else 0):
            if labels[i] == label:
                radius = max(radius, math.hypot(points[i, 0] - x / members, points[i, 1] - y / members))
        if members >= 2 and 2 * radius < _LARGEST:
            bodies[count, 0], bodies[count, 1], bodies[count, 2] = x / members, y / members, z / members
            bodies[count, 3], bodies[count, 4] = radius, intruding >= 2
            count += 1
    return bodies[:count]


@kernel
def _cluster(points: Floats) -> Ints:
    """Cluster points by distance. Each point's label is the index of the first point in its cluster."""
    labels = np.arange(len(points))
    for i in range(len(points)):
        for j in range(i):
            is_near = (points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2 < _SAME_BODY**2
            if is_near and labels[i] != labels[j]:
                low, high = min(labels[i], labels[j]), max(labels[i], labels[j])
                for k in range(i + 1):
                    labels[k] = low if labels[k] == high else labels[k]
    return labels
