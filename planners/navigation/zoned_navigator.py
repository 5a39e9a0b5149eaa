"""Wraps any path planner to obey a site's zones: slow down in time for slow zones, and drive out of keep-out zones."""

from collections.abc import Callable
from dataclasses import replace

from mapping.kernels import Point
from mapping.terrain.surface import cell_at, nearest_drivable
from planners.goal import Goal
from planners.motion.controller import MAX_PLAN_AGE
from planners.navigation.plan import Navigator, Outcome, Plan, Situation
from planners.search.overlay import EMPTY
from planners.search.path_finder import PathFinder
from planners.site import Site

LEAVING = "driving out of a keep-out zone, or out from behind one"
_SLACK = 1.5
"""A robot that overlaps a zone by fewer cells than this has only cut a corner."""
_WELL_CLEAR = 0.2


def is_trapped(site: Site, position: Point) -> bool:
    """Whether a robot here is in a keep-out zone, or cut off by one from the rest of the site."""
    surface, ground = site.surface, site.ground.surface
    is_by_a_lift = any(door.distance(position) < site.tuning.robot.radius + 0.2 for door in site.layout.landings)
    if not site.whole_graph.rules.zones or is_by_a_lift or site.layout.shaft_at(position):
        return False
    under = cell_at(surface, *position, 0.5)
    if under >= 0 and surface.room[under] < min(ground.room[under], -_SLACK * surface.grid.cell):
        return True
    cell = nearest_drivable(surface, position, surface.radius)
    return cell >= 0 and bool(site.terrain.regions[cell] != site.region)


class ZonedNavigator:
    def __init__(self, site: Site, make: Callable[[Site], Navigator]) -> None:
        self._site, self._make = site, make
        self._navigator = make(site)
        self._way_out: Goal | None = None
        self.period = self._navigator.period

    def plan(self, situation: Situation) -> Plan:
        site, position = self._site, situation.reading.pose.position
        if self._way_out is None and is_trapped(site, position) and (way_out := self._nearest_exit(position)):
            self._way_out, self._navigator = way_out, self._make(site.unzoned)
        elif self._way_out and self._is_out(position):
            self._way_out, self._navigator = None, self._make(site)
        if self._way_out:
            plan = self._navigator.plan(replace(situation, goal=self._way_out))
            if plan.outcome is Outcome.FAILURE:
                self._way_out = self._nearest_exit(position) or replace(self._way_out)
            plan = replace(plan, goal=situation.goal, outcome=Outcome.SEARCHING, reason=LEAVING)
        else:
            plan = self._navigator.plan(situation)
        self.period = self._navigator.period
        if site.speed_limits is None or plan.path is None:
            return plan
        robot = site.tuning.robot
        ahead = robot.max_speed * (MAX_PLAN_AGE + robot.max_speed / (2 * robot.max_acceleration))
        limit = float(site.speeds_along(plan.path.cut(0.0, ahead)).min())
        return replace(plan, speed_limit=min(plan.speed_limit, limit))

    def _is_out(self, position: Point) -> bool:
        cell = cell_at(self._site.surface, *position, 0.5)
        return cell >= 0 and bool(self._site.terrain.regions[cell] == self._site.region)

    def _nearest_exit(self, position: Point) -> Goal | None:
        site = self._site
        finder, outside = PathFinder(site.ground.surface, site.tuning.planner), site.terrain.regions == site.region
        way = finder.to_bay(position, EMPTY, EMPTY, outside, budget=float("inf"))
        if way is None:
            return None
        # A goal counts as reached before the robot is at its centre, so aim a little further where there is room.
        onward = finder.to_bay(way.at(way.length), EMPTY, EMPTY, outside & (site.surface.room >= _WELL_CLEAR), 3.0)
        end = onward or way
        return site.goal_on_cell("the way out", nearest_drivable(site.surface, end.at(end.length), site.surface.radius))
