"""Chooses a robot's next ride, and the places at a landing where it waits and from which it boards."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from mapping.kernels import Point
from mapping.terrain.surface import nearest_drivable
from planners.building.layout import Landing, Shaft
from planners.goal import GOAL_INSET, Goal
from planners.navigation.obstacles.surroundings import MIN_CLEARANCE
from planners.navigation.traffic.rules import Distances
from planners.search import overlay
from planners.search.path_finder import PathFinder
from planners.site import Site

_BUSY_TOLL = 3.0
_EXIT_LANE = 2.5
"""How far the floor in front of a lift is kept free for those who come out, m."""
_FURTHEST_WAIT = 25.0
"""The highest path cost from a landing to its waiting place. A unit of cost is roughly a metre."""
_CLEAR_OF_THINGS = 0.8
"""The gap between a waiting robot and the side of an obstruction that has been seen, m. It has a far side too."""
_ARRIVED = 0.25


class Ride(NamedTuple):
    shaft: Shaft
    entry: Landing | None
    """`None` if the robot is in the car already."""
    exit: Landing
    rest: float
    """The distance to drive after the ride, m."""


class RidePlanner:
    def __init__(self, site: Site) -> None:
        self.obstructions: tuple[Point, ...] = ()
        """What has been found to block a way. No waiting place is chosen in it or behind it."""
        self._site, self._robot = site, site.tuning.robot
        self._finder: PathFinder | None = None

    def first_ride(
        self, position: Point, goal: Goal, obstructions: Iterable[Point], busy: Collection[str]
    ) -> Ride | bool:
        """Return the first ride on the best route, True if that route needs none, and False if there is no route.

        The lifts in `busy` count as slower.
        """
        site, layout = self._site, self._site.layout
        self._finder = self._finder or site.route_finder()
        queues = [middle for name in busy if name in layout.shafts for middle in layout.shafts[name].middles]
        in_the_way = overlay.join(
            overlay.around(np.reshape(list(obstructions), (-1, 3)), self._robot.half_width + MIN_CLEARANCE),
            overlay.around(np.reshape(queues, (-1, 3)), 0.3, _BUSY_TOLL),
        )
        reach = max(goal.radius - GOAL_INSET, site.surface.grid.cell)
        line = self._finder.to_goal_region(position, goal.position, reach, goal.anchor, in_the_way)
        entry = None
        for arc, landing, is_outwards in layout.crossings(line) if line else ():
            if isinstance(landing, Landing) and is_outwards and line:
                return Ride(layout.shafts[landing.name], entry, landing, line.length - arc)
            entry = landing if isinstance(landing, Landing) else entry
        return line is not None

    def threshold(self, landing: Landing, beyond: float) -> Goal | None:
        """Return the spot in front of a lift's door that leaves a gap of `beyond` metres to it."""
        cell = nearest_drivable(self._site.surface, landing.point(self._robot.radius + beyond), beyond + 0.3)
        return self._goal(f"lift {landing.name}", cell) if cell >= 0 else None

    def inside(self, landing: Landing) -> Goal:
        at = landing.middle_of_car
        return Goal(f"lift {landing.name}", at, _ARRIVED / 2 + GOAL_INSET + self._site.surface.grid.cell, at)

    def waiting_place(self, landing: Landing, taken: Iterable[Point]) -> Goal | None:
        """Return the nearest place that is out of the way of all who leave a lift, or else the least in their way."""
        site, keep = self._site, Distances.around(self._robot.safety_distance).planned + 0.1
        if (start := self.threshold(landing, 0.5)) is None:
            return None
        near = site.layout.near(start.position, 8.0)
        lanes = [np.array([each.point(), each.point(_EXIT_LANE)]) for each in near if isinstance(each, Landing)]
        swings = [each.capsule(each.swing + self._robot.radius + 0.3) for each in near if not isinstance(each, Landing)]
        doors = overlay.join(*(each.capsule(0.2) for each in near if not isinstance(each, Landing)))
        others = overlay.around(np.reshape(list(taken), (-1, 3)), keep)
        found = np.reshape(self.obstructions, (-1, 3))
        others = overlay.join(others, overlay.around(found, self._robot.radius + _CLEAR_OF_THINGS))
        closed = overlay.join(doors, overlay.around(found, self._robot.half_width + MIN_CLEARANCE))
        finder = PathFinder(site.surface, site.tuning.planner)
        roomy = site.surface.room >= self._robot.radius - self._robot.half_width + 0.15
        for width in (keep, 2 * self._robot.radius + 0.2):
            avoid = overlay.join(others, *swings, *(overlay.along(lane, width) for lane in lanes))
            if path := finder.to_bay(start.anchor, avoid, closed, roomy, _FURTHEST_WAIT):
                cell = nearest_drivable(site.surface, path.at(math.inf), site.surface.radius)
                return self._goal(f"lift {landing.name}", cell)
        return start

    def _goal(self, name: str, cell: int) -> Goal:
        at = self._site.goal_on_cell(name, cell)
        return Goal(name, at.position, max(at.radius, _ARRIVED), at.anchor)
