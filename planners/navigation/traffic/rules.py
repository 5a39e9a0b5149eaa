"""The right-of-way rules between one robot and the teammates around it. They keep no state.

Every path message carries a rank and two lengths along the path. The *claim* is the stretch that the sender may drive
before it can react. No robot approaches a claim, whatever its rank, which maintains the safety distance. The *lease* is
the stretch that the sender wants to drive next. Robots of lower rank stay out of it or leave it, which keeps traffic
moving.

A teammate whose lease forces a robot to move is that robot's *pusher*. A *bay* is any place where the robot can wait
out of the way.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Point, kernel
from planners.navigation.plan import TeammatePath
from planners.search import overlay
from planners.search.polyline import Polyline, cut
from planners.settings import RobotSettings

IDLE_TICKET = 2**52
"""The ticket of a robot that has nowhere to go. Such a robot gives way to everyone."""
_ELBOW_ROOM = 0.2
"""The extra distance kept from a teammate that is giving way, so that its manoeuvre need not be exact, m."""
_LEAST_STEP = 0.1
"""A robot that is already too close to a teammate stands still, unless this much of its path is free, m.

A path may start by leading a little closer still. A robot that drove that much with each new plan would creep up to the
teammate.
"""
_LATENCY = 0.8
"""How long a teammate is assumed to have kept driving, in addition to the time since its message arrived, s."""


class Rank(NamedTuple):
    """A robot's priority in traffic. The lowest rank goes first, and the unique name breaks ties.

    Robots queue as at a counter. With each new goal, a robot takes a ticket higher than any that it has heard, so a
    waiting robot gains priority as the others move on. A robot that is pushed aside borrows the pusher's ticket and
    ranks just ahead of it, so that it can push others in turn. `root` is the robot that drew the ticket, and
    `minus_depth` is minus the number of times that it has been passed on.
    """

    ticket: int
    root: str
    minus_depth: int
    name: str

    def handed_to(self, name: str) -> "Rank":
        return Rank(self.ticket, self.root, max(self.minus_depth - 1, -255), name)


class Distances(NamedTuple):
    """The distances between robots' centres at which the rules apply, m.

    Each is larger than the one before, so that a robot that blocks another also knows that it does.
    """

    never: float
    """No robot drives closer than this to a teammate's claim."""
    pushed: float
    """A robot this close to a higher-ranking teammate's lease gets out of the way."""
    waiting: float
    """A robot stops this far short of a higher-ranking teammate's lease."""
    planned: float
    """Paths and bays keep this far from teammates, where they can."""

    @staticmethod
    def around(safety_distance: float) -> "Distances":
        return Distances(*(safety_distance + extra for extra in (0.05, 0.09, 0.13, 0.19)))


@dataclass(slots=True)
class Neighbour:
    """A teammate that is near enough to matter."""

    heard: TeammatePath
    rank: Rank | None
    """`None` if it takes no part in right of way."""
    lease: float
    claim: float
    path: Polyline

    @property
    def name(self) -> str:
        return self.heard.name

    @property
    def position(self) -> Point:
        return self.heard.path.points[0]

    @property
    def leased(self) -> Polyline:
        return self.path.cut(0.0, self.lease)

    @property
    def claimed(self) -> Polyline:
        return self.path.cut(0.0, self.claim)

    def outranks(self, rank: Rank) -> bool:
        return self.rank is not None and self.rank < rank and self.lease > 0

    def makes_way_for(self, rank: Rank) -> bool:
        """Whether this teammate is giving way to the holder of `rank`, as shown by its having borrowed that ticket."""
        return self.rank is not None and self.rank[:2] == rank[:2] and self.rank < rank


def neighbours(
    teammates: tuple[TeammatePath, ...], position: Point, reach: float, robot: RobotSettings
) -> list[Neighbour]:
    """The teammates whose leases or claims may come within `reach` of `position`."""
    near = []
    for heard in teammates:
        way = heard.path.way
        if way and math.dist(heard.path.points[0], position) >= reach + way.lease:
            continue
        speed = (way and way.speed) or robot.max_speed
        claim = speed * (heard.age + _LATENCY + speed / (2 * robot.max_acceleration))
        if way or math.dist(heard.path.points[0], position) < reach + claim:
            rank = Rank(way.ticket, way.root, -way.depth, heard.name) if way else None
            lease, claim = (way.lease, min(claim, way.clear)) if way else (0.0, claim)
            near.append(Neighbour(heard, rank, lease, claim, _line_through(heard.path.points)))
    return near


@lru_cache(maxsize=64)  # a message is looked at in several rounds of planning
def _line_through(points: tuple[Point, ...]) -> Polyline:
    return Polyline.through(np.array(points))


def find_pusher(near: list[Neighbour], rank: Rank, position: Point, distances: Distances) -> Neighbour | None:
    """The highest-ranking teammate whose lease this robot stands in the way of."""
    for mate in sorted((mate for mate in near if mate.outranks(rank)), key=lambda mate: mate.rank or rank):
        gap = mate.path.locate(position, 0.0, mate.lease)[1]
        if gap < min(distances.pushed, math.dist(mate.position, position) - 0.005):
            return mate
    return None


def free_length(
    path: Polyline, horizon: float, near: list[Neighbour], rank: Rank, distances: Distances
) -> tuple[float, Neighbour | None]:
    """Return how much of `path` may be driven now, looking as far as `horizon`, and the teammate blocking the rest."""
    free, blocker = math.inf, None
    for mate in near:
        keep = distances.planned + _ELBOW_ROOM if mate.makes_way_for(rank) else distances.waiting
        lease = mate.lease if mate.outranks(rank) else -1.0
        entry = _first_conflict(*path, horizon, *mate.path, (mate.claim, distances.never, lease, keep))
        if entry < free:
            free, blocker = entry, mate
    return free, blocker


@kernel
def _first_conflict(
    points: Floats, arcs: Floats, horizon: float, theirs: Floats, their_arcs: Floats, stretches: tuple[float, ...]
) -> float:
    """Return the arc length at which a path first comes too close to a teammate's path, or infinity.

    `stretches` is a flat list of pairs: a length along the teammate's path, and the distance to keep from that stretch.
    A pair with a negative length is skipped.
    """
    entry = math.inf
    for k in range(0, len(stretches), 2):
        if stretches[k] >= 0:
            zone = overlay.swept(cut(theirs, their_arcs, 0.0, stretches[k])[0], stretches[k + 1], overlay.FORBIDDEN)
            arc = overlay.first_entry(zone, points, arcs, horizon)[0]
            is_creeping = arc < _LEAST_STEP and overlay.room_at(zone, points[0, 0], points[0, 1], points[0, 2]) < 0
            entry = min(entry, 0.0 if is_creeping else arc)
    return entry


def tolls(near: list[Neighbour], rank: Rank, distances: Distances) -> Floats:
    """Return teammates as a search overlay. Those that can be expected to move add cost, but do not block a path."""
    parts = []
    for mate in near:
        if mate.rank is None and len(mate.heard.path.points) == 1:
            parts.append(overlay.along(mate.path.points, distances.planned))  # parked, and will not give way
        elif mate.outranks(rank):
            parts.append(overlay.along(mate.leased.points, distances.planned, 2.0))
        else:
            parts.append(overlay.along(mate.claimed.points, distances.planned, 2.0))
    return overlay.join(*parts)
