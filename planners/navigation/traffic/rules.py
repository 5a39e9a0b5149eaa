"""The rules of the road, between one robot and the teammates around it. Nothing here has a memory.

Every path message carries a rank and two lengths. The *claim* is what its sender may drive before it can react:
nobody closes in on that, whatever their rank, and this keeps the safety distance. The *lease* is what it wants next:
those of lower rank stay out of that, or get out, and this keeps traffic moving.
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
"""Held by a robot that has nowhere to go. It gives way to everyone."""
_ELBOW_ROOM = 0.2
"""Left in addition to a teammate that is making way, so that its manoeuvre need not be exact, m."""
_LATENCY = 0.8
"""How long a teammate is assumed to have driven on since a message left it, beyond the message's age here, s."""


class Rank(NamedTuple):
    """The lowest goes first. Names are unique, so the order is total.

    A ticket is drawn with each goal, above all others, so a robot that waits rises as the rest move on.
    One that is pushed aside borrows the pusher's ticket, and goes just before it: it can then push in turn.
    """

    ticket: int
    root: str
    minus_depth: int
    name: str

    def handed_to(self, name: str) -> "Rank":
        return Rank(self.ticket, self.root, max(self.minus_depth - 1, -255), name)


class Distances(NamedTuple):
    """Between centres, m. Each exceeds the last, so that a robot which blocks another also knows that it does."""

    never: float
    """No robot closes in on a claim beyond this."""
    pushed: float
    """A robot this close to a higher lease gets out of the way."""
    waiting: float
    """It stops this far short of a higher lease."""
    planned: float
    """Paths and bays keep this far away, where they can."""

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
        """Whether it has borrowed that rank's ticket."""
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
    """How much of `path` may be driven now, as far as `horizon`, and who stands in the way of the rest."""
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
    """`stretches` are lengths of the other path, each followed by how far to keep from it. A negative one is none."""
    entry = math.inf
    for k in range(0, len(stretches), 2):
        if stretches[k] >= 0:
            zone = overlay.swept(cut(theirs, their_arcs, 0.0, stretches[k])[0], stretches[k + 1], overlay.FORBIDDEN)
            entry = min(entry, overlay.first_entry(zone, points, arcs, horizon)[0])
    return entry


def tolls(near: list[Neighbour], rank: Rank, distances: Distances) -> Floats:
    """Teammates as a search sees them. They will move, so they make a way dear, and none makes it impossible."""
    parts = []
    for mate in near:
        if mate.rank is None and len(mate.heard.path.points) == 1:
            parts.append(overlay.along(mate.path.points, distances.planned))  # this one will not
        elif mate.outranks(rank):
            parts.append(overlay.along(mate.leased.points, distances.planned, 2.0))
        else:
            parts.append(overlay.along(mate.claimed.points, distances.planned, 2.0))
    return overlay.join(*parts)
