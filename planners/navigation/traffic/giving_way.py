"""Getting out of the way of a teammate that outranks this robot."""

import math
from dataclasses import dataclass

from mapping.kernels import Floats, Mask, Point
from planners.navigation.traffic.lanes import is_wide
from planners.navigation.traffic.rules import Distances, Neighbour, Rank, tolls
from planners.search import overlay
from planners.search.path_finder import PathFinder
from planners.search.polyline import Polyline

_COURTESY = 12.0
"""Limits how long a higher-ranking robot waits outside a one-lane stretch for those inside to come out, m.

The limit is 10 s plus the time to drive this distance, counted from when that robot set out for its goal.
"""


@dataclass
class Detour:
    rank: Rank
    """The rank borrowed from the pusher for the duration of the detour."""
    pusher: str | None
    """The teammate that the robot gives way to; `None` if the robot backs off of its own accord."""
    path: Polyline | None
    """The path to a bay; `None` if the robot's own route already leads out of the way."""
    cornered: bool = False
    """Whether the way out leads past the pusher, which must then give way first.

    Such a detour continues to its end, even if the pusher's path changes.
    """


@dataclass(frozen=True)
class GivingWay:
    name: str
    finder: PathFinder
    wide: Mask
    distances: Distances
    max_speed: float

    def choose(
        self, position: Point, route: Polyline | None, pusher: Neighbour, near: list[Neighbour], silent: Floats
    ) -> Detour | None:
        """Choose how to get out of the pusher's way, or return `None` if there is no way.

        In order of preference, the robot drives on along its route, keeps a one-lane stretch that it has already
        entered, pulls into a bay, or makes the pusher back off. `silent` is the overlay of obstacles other than
        teammates.
        """
        assert pusher.rank is not None
        rank, keep = pusher.rank.handed_to(self.name), self.distances.planned
        its_way = overlay.along(pusher.path.points, keep)
        its_body = overlay.along(pusher.claimed.points, self.distances.pushed)
        if route is not None:
            way_out = overlay.first_exit(its_way, *route)
            if way_out >= route.length and not self._is_patient(pusher) and self._keeps_waiting(route, pusher):
                route = None
            elif overlay.first_entry(its_body, *route, way_out)[1] < 0:
                return Detour(rank, pusher.name, None)
            elif self._holds_the_lane(position, pusher):
                return Detour(rank, pusher.name, None, cornered=True)

        avoid = overlay.join(
            its_way, *(overlay.along(mate.leased.points, keep) for mate in near if mate.outranks(rank))
        )
        bodies = [overlay.along(mate.path.points[:1], keep) for mate in near]
        dear = overlay.join(silent, tolls(near, rank, self.distances))
        # A footprint may not fit where it cannot turn, as in a corner. Such a bay is tried only for a pusher that is
        # giving way itself, and so may have nowhere else to go.
        must_turn = not pusher.rank.minus_depth
        # If no bay is free, take one that a teammate stands in. That teammate then has to give way in turn.
        for taken in (overlay.join(avoid, *bodies), avoid):
            if path := self.finder.to_bay(position, taken, overlay.join(dear, its_body), bays_only=must_turn):
                return Detour(rank, pusher.name, path)
        # The robot is cornered. A spot just beyond the pusher will not do as a bay, since the pusher would only be
        # driven a little further along the same lane.
        if route is None:
            path = self.finder.to_bay(position, avoid, dear, self.wide) or self.finder.to_bay(position, avoid, dear)
            return path and Detour(rank, pusher.name, path, cornered=True)
        path = self.finder.to_bay(position, overlay.join(avoid, overlay.along(route.points, keep)), dear)
        return Detour(rank, pusher.name, path if path and path.length < route.length else None, cornered=True)

    def is_over(self, detour: Detour, position: Point, near: list[Neighbour]) -> bool:
        if detour.path is not None and detour.path.length < 0.03:
            return True
        if detour.pusher is None:
            return False
        pusher = next((mate for mate in near if mate.name == detour.pusher), None)
        if pusher is None or detour.cornered or pusher.makes_way_for(detour.rank):
            return pusher is None
        arc, gap = pusher.path.locate(position, 0.0, pusher.path.length)
        return gap >= self.distances.planned or arc == 0

    def _holds_the_lane(self, position: Point, pusher: Neighbour) -> bool:
        surface = self.finder.surface
        is_outside = is_wide(surface, self.wide, *pusher.position) and not is_wide(surface, self.wide, *position)
        return is_outside and self._is_patient(pusher) and (pusher.rank is None or pusher.rank.minus_depth == 0)

    def _keeps_waiting(self, route: Polyline, pusher: Neighbour) -> bool:
        """Whether a route along the pusher's way runs towards the pusher, or takes the pusher's goal from it.

        A robot that shuttles between two goals on that way could otherwise keep the pusher waiting for ever. With no
        passing place, the pusher may never get by, and the robot in front must go to their common goal.
        """
        theirs = pusher.path
        start, end = (theirs.locate(route.at(arc), 0.0, theirs.length)[0] for arc in (0.0, route.length))
        is_common = math.dist(route.at(route.length), theirs.at(theirs.length)) < self.distances.planned
        return end < start or (is_common and self._has_a_passing_place(route.at(0.0)))

    def _has_a_passing_place(self, position: Point) -> bool:
        return self.finder.to_bay(position, overlay.EMPTY, overlay.EMPTY, self.wide) is not None

    def _is_patient(self, pusher: Neighbour) -> bool:
        way = pusher.heard.path.way
        return way is not None and way.waited < _COURTESY / self.max_speed + 10
