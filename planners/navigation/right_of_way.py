"""The default path planner. It plans smoothed A* paths, and settles conflicts with teammates by right of way.

`rules.rules` explains the terms rank, ticket, claim, lease, pusher and bay.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Point
from planners.goal import Goal
from planners.motion.reading import Pose, Reading
from planners.navigation.cornering import Cornering, joined
from planners.navigation.local.path_fitting import PathFitter
from planners.navigation.local.people_avoidance import LEEWAY, Course, PeopleAvoidance
from planners.navigation.obstacles.surroundings import Surroundings
from planners.navigation.plan import Outcome, Plan, Situation, bearing, on_the_wire
from planners.navigation.recovery import LONG_DETOUR, Recovery
from planners.navigation.traffic import rules
from planners.navigation.traffic.close_quarters import CloseQuarters, SilentNeighbour
from planners.navigation.traffic.giving_way import Detour, GivingWay
from planners.navigation.traffic.lanes import lease_length, wide_cells
from planners.navigation.traffic.rules import IDLE_TICKET, Distances, Neighbour, Rank
from planners.search import overlay
from planners.search.polyline import Polyline
from planners.settings import Tuning
from planners.site import Site, passing_beside
from protocol.messages import MAX_PATH_POINTS, Path, Way

_BUSY_PERIOD = 0.2
"""The planning period while a teammate, a person or an obstacle is near, s."""
_REROUTE_PERIOD = 1.0
_ROUND_A_PAUSE = 5.0
"""A detour around a person who has only just stopped may add at most this much driving time, s."""
_SHORTCUT_PERIOD, _SHORTER = 2.0, 0.2
_AT_THE_END = 0.015
_HINDERED = 0.3
"""A robot that has less clear path than this counts as waiting, m."""
_CLEAR_AGAIN = 1.5
"""A robot that is backing off for a person resumes its route once this much of it is free, m."""


class _PathCheck(NamedTuple):
    """The arguments and the result of one call of `rules.free_length`."""

    path: Polyline
    near: list[Neighbour]
    rank: Rank
    free_length: float
    blocker: Neighbour | None


class RightOfWayNavigator:
    def __init__(self, name: str, site: Site, tuning: Tuning, rng: np.random.Generator) -> None:
        self.period = tuning.planner.replan_period
        self._name, self._robot, self._settings, self._rng = name, tuning.robot, tuning.planner, rng
        self._terrain, self._surface = site.terrain, site.surface
        self._finder = site.finder(site.room_to_turn)
        self._keep_apart(self._robot.safety_distance)
        self._surroundings = Surroundings(site.ground.surface, self._robot)
        self._avoidance = PeopleAvoidance(self._finder, self._robot)
        self._fitter = PathFitter(site, minds_teammates=True)
        self._recovery = Recovery(self._surroundings, self._robot)
        self._close_quarters, self._cornering = CloseQuarters(name, self._robot), Cornering(self._finder, self._robot)
        self._silent_neighbour = SilentNeighbour(self._robot)

        self._goal: Goal | None = None
        self._route: Polyline | None = None
        self._detour: Detour | None = None
        self._course: Course | None = None
        """The local path around people, which replaces the first metres of the route."""
        self._last_check: _PathCheck | None = None
        self._failure = ""
        self._ticket = 0
        self._lease = 0.0
        self._set_out_at = self._next_reroute = 0.0
        self._next_shortcut = math.inf
        """When to check next for a shorter route, in case the people that it avoids have gone."""
        self._cornerings = 0
        self._margin = 0.0

    @property
    def _rank(self) -> Rank:
        if self._detour:
            return self._detour.rank
        return Rank(self._ticket if self._route else IDLE_TICKET, self._name, 0, self._name)

    @property
    def _path(self) -> Polyline | None:
        return (self._detour and self._detour.path) or self._route

    @property
    def _driven(self) -> Polyline | None:
        return self._course.path if self._course and self._route and not self._detour else self._path

    @property
    def _leeway(self) -> float:
        return LEEWAY if self._course else self._fitter.leeway

    def plan(self, situation: Situation) -> Plan:
        position, self._margin = situation.reading.pose.position, situation.reading.visit_margin
        self._surroundings.update(situation)
        for _, path, _ in situation.teammates:
            if path.way and path.way.keep and path.way.keep > self._keep:
                self._keep_apart(path.way.keep)
        reach = max(self._lease, self._horizon) + self._distances.planned
        near = rules.neighbours(situation.teammates, position, reach, self._robot)
        if situation.goal is not self._goal:
            self._set_out(situation)
        if situation.is_kept_waiting:
            self._recovery.excuse_delay()
        self._advance(position)
        if self._detour and self._is_over(self._detour, position, near):
            self._end_detour()
        if self._goal and not self._route and not self._failure and not self._path:
            self._route = self._first_route(self._goal, position, near)
            self._failure = "" if self._route else f"no way to {self._goal.name}"
        elif self._route and self._path is self._route and situation.now >= self._next_reroute:
            self._reroute(situation, self._route, near)
        self._take_shortcut(situation.now, position, near)
        if near and (pusher := rules.find_pusher(near, self._rank, position, self._distances)):
            self._give_way(position, pusher, near)
        self._steer(situation.reading, near)
        return self._drive(situation, near)

    def _keep_apart(self, safety_distance: float) -> None:
        """Adopt a safety distance.

        All robots use the longest one in the team, so that a robot that blocks another also knows that it does.
        """
        self._keep, self._distances = safety_distance, Distances.around(safety_distance)
        self._wide = wide_cells(self._terrain, self._distances.planned)
        self._horizon = 2 * safety_distance + 2 * self._robot.max_speed
        self._giving_way = GivingWay(self._name, self._finder, self._wide, self._distances, self._robot.max_speed)

    def _set_out(self, situation: Situation) -> None:
        self._goal, self._route, self._failure, self._cornerings = situation.goal, None, "", 0
        self._set_out_at, self._course = situation.now, None
        is_flexible = situation.goal is not None and situation.goal.is_flexible
        if self._detour and (self._detour.path is None or (self._detour.cornered and is_flexible)):
            self._detour = None
        tickets = (mate.path.way.ticket for mate in situation.teammates if mate.path.way)
        self._ticket = 1 + max(self._ticket, max((ticket for ticket in tickets if ticket < IDLE_TICKET), default=0))
        self._recovery.set_out(self._rng.random())

    def _advance(self, position: Point) -> None:
        """Drop the part of the path already driven, or the whole path if the robot has strayed too far from it."""
        if path := self._path:
            progress, astray = path.locate(position, 0.0, 0.3 + self._robot.max_speed)
            if astray > self._leeway:
                self._route = self._detour = None
                return
            path = path.cut(progress)
            if self._detour and self._detour.path:
                self._detour.path = path
            elif self._goal and path.length < _AT_THE_END and not self._goal.is_reached(position, self._margin):
                self._route = None  # the pose has been corrected since the route was planned
            else:
                self._route = path

    def _is_over(self, detour: Detour, position: Point, near: list[Neighbour]) -> bool:
        route = self._route if detour.pusher is None and self._recovery.made_room_for_a_person else None
        is_clear_again = route and self._surroundings.free_length(route, self._horizon)[0] > _CLEAR_AGAIN
        return bool(is_clear_again) or self._giving_way.is_over(detour, position, near)

    def _end_detour(self) -> None:
        if self._detour and self._detour.path:
            self._route = None  # the route starts where the robot was before the detour
        self._detour = None

    def _first_route(self, goal: Goal, position: Point, near: list[Neighbour]) -> Polyline | None:
        """Find a route for a robot that has none. If it is in a corner that leads the right way, it finishes that."""
        if corner := self._cornering.rest_of_corner(position):
            in_the_way, aim = self._in_the_way(goal, near, False), goal.aim or goal.anchor
            onward = self._finder.to_goal_region(corner.at(math.inf), *goal.target(self._margin), aim, in_the_way)
            if route := onward and joined(corner, goal.finish(onward)):
                return self._cornering.rounded(route, goal, self._margin, in_the_way)
        return self._find_route(goal, position, near, firm=False)

    def _find_route(self, goal: Goal, position: Point, near: list[Neighbour], *, firm: bool) -> Polyline | None:
        in_the_way = self._in_the_way(goal, near, firm)
        route = self._finder.to_goal_region(position, *goal.target(self._margin), goal.aim or goal.anchor, in_the_way)
        return route and self._cornering.rounded(goal.finish(route), goal, self._margin, in_the_way)

    def _in_the_way(self, goal: Goal, near: list[Neighbour], firm: bool) -> Floats:
        rank = self._detour.rank if self._detour else Rank(self._ticket, self._name, 0, self._name)
        return overlay.join(
            self._surroundings.overlay(goal.obstructions, firm=firm),
            rules.tolls(near, rank, self._distances),
            self._fitter.impasses(),
            passing_beside(goal.beside, goal.radius) if goal.beside else overlay.EMPTY,
        )

    def _reroute(self, situation: Situation, route: Polyline, near: list[Neighbour]) -> None:
        """Look for a short way round whatever blocks the route, unless it is a teammate that is already giving way."""
        position = situation.reading.pose.position
        _, blocker = self._free_length(route, near)
        is_making_way = blocker is not None and blocker.makes_way_for(self._rank)
        unobstructed, obstacle = self._surroundings.free_length(route, self._horizon)
        is_blocked = (blocker and not is_making_way) or (unobstructed < math.inf and self._course is None)
        is_astray = math.dist(position, route.at(0.0)) > self._leeway / 2
        is_stalled = self._recovery.stall.stalled_for(situation.now, position) > 2
        if self._goal and (is_blocked or ((is_astray or is_stalled) and blocker is None)):
            self._next_reroute = situation.now + _REROUTE_PERIOD * (0.5 + self._rng.random())
            other = self._find_route(self._goal, position, near, firm=True)
            is_brief = blocker is None and obstacle is not None and self._surroundings.is_pausing(obstacle)
            extra = min(LONG_DETOUR, _ROUND_A_PAUSE * self._robot.max_speed) if is_brief else LONG_DETOUR
            if other and other.length < route.length + extra:
                self._route = other

    def _take_shortcut(self, now: float, position: Point, near: list[Neighbour]) -> None:
        """Look for a shorter route now and then, since one planned among people may avoid someone who has left."""
        goal, route, has_people = self._goal, self._route, self._surroundings.has_people
        if has_people:
            self._next_shortcut = min(self._next_shortcut, now + _SHORTCUT_PERIOD)
        if not goal or not route or self._detour or now < self._next_shortcut:
            return
        self._next_shortcut = math.inf
        if route.length - math.dist(position, goal.position) + goal.radius < 2 * _SHORTER:
            return
        other = self._find_route(goal, position, near, firm=True)
        if other and _onward(other, goal) < _onward(route, goal) - _SHORTER and not self._free_length(other, near)[1]:
            self._route = other

    def _steer(self, reading: Reading, near: list[Neighbour]) -> None:
        """Plan a local path around people, unless a teammate blocks the route: then the traffic rules decide."""
        goal, route, was_steering, self._course = self._goal, self._route, self._course is not None, None
        if not goal or not route or self._detour:
            return
        people = self._surroundings.people()
        if self._avoidance.is_needed(route, people) and self._free_length(route, near)[1] is None:
            in_the_way, may_wait = partial(self._in_the_way, goal, near), bool(self._surroundings.pausing)
            self._course = self._avoidance.steer(route, goal, reading, people, in_the_way, may_wait=may_wait)
        if was_steering and self._course is None and math.dist(reading.pose.position, route.at(0.0)) > 0.05:
            self._route = self._find_route(goal, reading.pose.position, near, firm=False) or route

    def _free_length(self, path: Polyline, near: list[Neighbour]) -> tuple[float, Neighbour | None]:
        """Call `rules.free_length`, caching the result because most cycles ask twice about the same path."""
        last, rank = self._last_check, self._rank
        if not (last and last.path is path and last.near is near and last.rank == rank):
            last = _PathCheck(path, near, rank, *rules.free_length(path, self._horizon, near, rank, self._distances))
        self._last_check = last
        return last.free_length, last.blocker

    def _give_way(self, position: Point, pusher: Neighbour, near: list[Neighbour]) -> None:
        route = self._route if self._path is self._route else None
        silent = self._surroundings.overlay((), firm=True)
        self._end_detour()
        self._detour = self._giving_way.choose(position, route, pusher, near, silent)
        if self._detour is None or self._detour.cornered:
            self._cornerings += 1
        if self._route and self._cornerings > 3:
            self._fail(f"there is no room to pass {pusher.name}")

    def _fail(self, reason: str) -> None:
        self._end_detour()
        self._route, self._failure = None, reason if self._goal else ""

    def _drive(self, situation: Situation, near: list[Neighbour]) -> Plan:
        """Find how far the path is clear, and fit it to what the sensor sees."""
        now, pose, path, surroundings = situation.now, situation.reading.pose, self._driven, self._surroundings
        clear, open_length, reason, blocker = 0.0, math.inf, "", None
        if path:
            free, blocker = self._free_length(path, near)
            unobstructed, obstacle = surroundings.free_length(path, self._horizon)
            open_length = unobstructed + 0.3 if obstacle else math.inf
            obstacle = None if self._course and self._course.gets_past else obstacle
            unobstructed = min(
                unobstructed, surroundings.short_of_people(path, self._horizon, None if self._detour else obstacle)
            )
            clear = max(0.0, min(free, unobstructed, self._horizon))
            if clear < 0.05 or (self._course and not self._course.speed_limit and surroundings.walkers):
                reason = f"waiting for {blocker.name if blocker and free <= unobstructed else 'an obstacle'}"
            elif self._detour:
                reason = f"giving way to {self._detour.pusher}" if self._detour.pusher else "backing off"
            self._watch(now, pose.position, path, blocker if free < 0.1 else None, obstacle, near)
        clear = clear if self._driven is path else 0.0
        onward = self._run_through(path, near) if path and clear >= self._horizon else None
        plan = self._announce(now, pose, onward or self._driven, clear, self._failure or reason)
        if other := self._opponent(near, blocker if clear < _HINDERED else None):
            plan = replace(plan, in_conflict_with=other)
        standing = surroundings.to_get_away_from(pose.position) if self._detour or blocker else surroundings.standing
        plan = self._fitter.fit(plan, situation, standing, open_length, among_people=surroundings.has_people)
        if plan.path and (room := surroundings.clear_of_people(plan.path)) < plan.clear:
            plan = replace(plan, clear=room)
        plan = self._close_quarters.restrain(plan, pose.position, near, is_making_room=self._path is not self._route)
        if not situation.view.sees_all_round:
            plan = self._silent_neighbour.restrain(plan, pose.position, surroundings.tracks)
        close = self._distances.planned + 2 * self._robot.max_speed
        is_busy = (path and clear < self._horizon) or self._course or surroundings.walkers or self._fitter.is_busy
        is_busy = is_busy or any(math.dist(mate.position, pose.position) < close for mate in near)
        self.period = min(_BUSY_PERIOD, self._settings.replan_period) if is_busy else self._settings.replan_period
        return plan

    def _opponent(self, near: list[Neighbour], blocker: Neighbour | None) -> str | None:
        """Return the teammate that this robot gives way to, waits for, or pushes out of its way."""
        if self._detour and self._detour.pusher:
            return self._detour.pusher
        return blocker.name if blocker else next((mate.name for mate in near if mate.makes_way_for(self._rank)), None)

    def _run_through(self, path: Polyline, near: list[Neighbour]) -> Polyline | None:
        """Return the route with its run-out, if the goal is near and nothing is in the way beyond it."""
        if path is not self._route or path.length > self._horizon or self._surroundings.people().size:
            return None
        if (onward := self._cornering.with_run_out(path)) is None:
            return None
        free = min(self._free_length(onward, near)[0], self._surroundings.free_length(onward, self._horizon)[0])
        return onward if free == math.inf else None

    def _watch(
        self,
        now: float,
        position: Point,
        path: Polyline,
        blocker: Neighbour | None,
        obstacle: Point | None,
        near: list[Neighbour],
    ) -> None:
        if blocker:
            action = self._recovery.behind_teammate(now, position, blocker, self._rank)
        else:
            to_go = self._route.length if self._route and not self._detour else None
            action = self._recovery.without_blocker(now, position, path, obstacle, to_go)
        if action.failure:
            self._fail(action.failure)
        if action.backs_off:
            self._fitter.note_impasse(now)
            self._back_off(position, near)

    def _back_off(self, position: Point, near: list[Neighbour]) -> None:
        silent = self._surroundings.overlay((), firm=True)
        in_the_way = overlay.join(silent, rules.tolls(near, self._rank, self._distances))
        bodies = (overlay.along(mate.path.points[:1], self._distances.never) for mate in near)
        to_bay = partial(
            self._finder.two_way.to_bay, position, self._surroundings.keep_off(0.6 + 0.3 * self._recovery.jitter)
        )
        if path := to_bay(overlay.join(in_the_way, *bodies)) or (to_bay(in_the_way) if near else None):
            self._detour = Detour(Rank(self._ticket, self._name, 0, self._name), None, path)
        self._recovery.stall.reset()

    def _speed_limit(self, pose: Pose, path: Polyline) -> float:
        steered = self._course.speed_limit if self._course and not self._detour else math.inf
        return min(steered, self._surroundings.speed_limit(pose, path))

    def _announce(self, now: float, pose: Pose, path: Polyline | None, clear: float, reason: str) -> Plan:
        rank, position = self._rank, pose.position
        self._lease = 0.0
        if path:
            self._lease = lease_length(self._surface, self._wide, *path, self._horizon, self._distances.planned)
        told = on_the_wire([position, *path.points[1:MAX_PATH_POINTS].tolist()] if path else [position])
        way = Way(
            ticket=rank.ticket,
            root=rank.root,
            depth=-rank.minus_depth,
            lease=round(self._lease, 2),
            clear=round(clear, 2),
            waited=round(now - self._set_out_at),
            speed=self._robot.max_speed,
            keep=self._robot.safety_distance,
        )
        cost = self._route.length if self._route else 0.0
        outcome = Outcome.FAILURE if self._failure else Outcome.SUCCESS if self._route else Outcome.SEARCHING
        return Plan(
            made_at=now,
            goal=self._goal,
            outcome=outcome if self._goal else Outcome.IDLE,
            message=Path(points=told, cost=round(cost, 2), radius=self._robot.radius, yaw=bearing(pose), way=way),
            path=path,
            clear=clear,
            cost=cost,
            standoff=self._surroundings.standoff(position),
            speed_limit=self._speed_limit(pose, path) if path else math.inf,
            reverse=self._robot.reverse,
            reason=reason,
            obstructions=self._surroundings.obstructions.points,
            is_turned_back=bool(self._detour and self._detour.pusher and self._detour.path),
            has_silent_robot_ahead=bool(self._route and self._surroundings.has_robot_on(self._route)),
        )


def _onward(route: Polyline, goal: Goal) -> float:
    """Return the length of a route plus the straight distance from its end to where the robot heads next."""
    return route.length + math.dist(route.at(route.length), goal.aim or goal.anchor)
