"""The default path planner: exact, smooth paths, driven by explicit right of way."""

import math

import numpy as np

from mapping.kernels import Floats, Point
from planners.motion.reading import Pose, Reading
from planners.navigation import traffic
from planners.navigation.giving_way import Detour, GivingWay
from planners.navigation.lanes import lease_length, short_of_a_doorway, wide_cells
from planners.navigation.path_fitting import PathFitter
from planners.navigation.plan import Outcome, Plan, Situation, bearing, on_the_wire
from planners.navigation.progress import HeadwayWatch, StallWatch
from planners.navigation.steering import Course, Steering
from planners.navigation.surroundings import Surroundings
from planners.navigation.traffic import IDLE_TICKET, Distances, Neighbour, Rank
from planners.search import overlay
from planners.search.finder import PathFinder
from planners.search.polyline import Polyline
from planners.settings import Tuning
from planners.site import Goal, Site
from protocol.messages import MAX_PATH_POINTS, Path, Way

_BUSY_PERIOD = 0.2
"""Of planning while anything is near, s."""
_REROUTE_PERIOD = 1.0
_LONG_DETOUR = 6.0
"""A way round that adds more metres than this is taken only once waiting has not helped."""
_PATIENCE = 15.0
"""Seconds for which a robot waits on teammates while neither it nor they move."""
_SAME_CULPRIT = 1.5
_LONGEST_HOLD_UP = 40.0
_STEERING_LEEWAY = 2.0
_AT_THE_END = 0.015
_IMPASSE_TIME, _IMPASSE_TOLL = 600.0, 50.0


class RightOfWayNavigator:
    def __init__(self, name: str, site: Site, tuning: Tuning, rng: np.random.Generator) -> None:
        self.period = tuning.planner.replan_period
        self._name, self._robot, self._settings, self._rng = name, tuning.robot, tuning.planner, rng
        self._terrain, self._surface = site.terrain, site.surface
        self._finder = PathFinder(site.surface, tuning.planner, site.task, site.room_to_turn)
        self._fitter = PathFitter(site)
        self._has_way_round = False
        self._steering = Steering(self._finder, self._robot)
        self._course: Course | None = None
        """What is driven in place of the route's first metres, if anything."""
        self._impasses: list[tuple[Point, float]] = []
        """Places that the footprint did not get through, and until when they are avoided."""
        self._margin = 0.0
        self._keep_apart(self._robot.safety_distance)
        self._surroundings = Surroundings(site.ground.surface, self._robot)
        self._stall, self._blocker_stall = StallWatch(), StallWatch()
        self._headway = HeadwayWatch()

        self._goal: Goal | None = None
        self._route: Polyline | None = None
        self._detour: Detour | None = None
        self._looked_at: tuple[Polyline, list[Neighbour], Rank, tuple[float, Neighbour | None]] | None = None
        self._failure = ""
        self._ticket = 0
        self._lease = 0.0
        self._set_out_at = self._next_reroute = 0.0
        self._cornerings = 0
        self._hold_up: tuple[Point, float] | None = None
        """What has stopped the robot on its way to this goal, and since when."""
        self._dice = 0.0
        """Drawn with each goal, so that robots which cannot talk do not mirror each other for ever."""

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
        return _STEERING_LEEWAY if self._course else self._fitter.leeway

    def plan(self, situation: Situation) -> Plan:
        position, self._margin = situation.reading.pose.position, situation.reading.visit_margin
        self._impasses = [(place, until) for place, until in self._impasses if until > situation.now]
        self._surroundings.update(situation)
        for _, path, _ in situation.teammates:
            if path.way and path.way.keep and path.way.keep > self._keep:
                self._keep_apart(path.way.keep)
        reach = max(self._lease, self._horizon) + self._distances.planned
        near = traffic.neighbours(situation.teammates, position, reach, self._robot)
        if situation.goal is not self._goal:
            self._set_out(situation)
        self._advance(position)
        if (
            self._goal
            and self._route
            and self._route.length < _AT_THE_END
            and not self._goal.is_reached(position, self._margin)
        ):
            self._route = None  # the pose has been corrected since
        if self._detour and self._giving_way.is_over(self._detour, position, near):
            self._end_detour()
        elif (
            self._route
            and self._detour
            and self._detour.pusher is None
            and self._surroundings.free_length(self._route, self._horizon)[0] > 1.5
        ):
            self._end_detour()  # the person for whom it was backing off has gone
        if self._goal and not self._route and not self._failure and not self._path:
            self._route = self._find_route(self._goal, position, near, firm=False)
            self._failure = "" if self._route else f"no way to {self._goal.name}"
        elif self._route and self._path is self._route and situation.now >= self._next_reroute:
            self._reroute(situation, self._route, near)
        if near and (pusher := traffic.find_pusher(near, self._rank, position, self._distances)):
            self._give_way(position, pusher, near)
        self._steer(situation.reading, near)
        return self._drive(situation, near)

    def _keep_apart(self, safety_distance: float) -> None:
        """All use the team's longest safety distance: a robot that blocks another must also know that it does."""
        self._keep, self._distances = safety_distance, Distances.around(safety_distance)
        self._wide = wide_cells(self._terrain, self._distances.planned)
        self._horizon = 2 * safety_distance + 2 * self._robot.max_speed
        self._giving_way = GivingWay(self._name, self._finder, self._wide, self._distances, self._robot.max_speed)

    def _set_out(self, situation: Situation) -> None:
        self._goal, self._route, self._failure, self._cornerings = situation.goal, None, "", 0
        self._set_out_at, self._dice, self._hold_up, self._course = situation.now, self._rng.random(), None, None
        if self._detour and self._detour.path is None:
            self._detour = None
        tickets = (mate.path.way.ticket for mate in situation.teammates if mate.path.way)
        self._ticket = 1 + max(self._ticket, max((ticket for ticket in tickets if ticket < IDLE_TICKET), default=0))
        self._stall.reset()
        self._headway.reset()

    def _advance(self, position: Point) -> None:
        """Drop the part of the path that is behind; and all of it if the robot finds itself somewhere else."""
        if path := self._path:
            progress, astray = path.locate(position, 0.0, 0.3 + self._robot.max_speed)
            if astray > self._leeway:
                self._route = self._detour = None
                return
            path = path.cut(progress)
            if self._detour and self._detour.path:
                self._detour.path = path
            else:
                self._route = path

    def _end_detour(self) -> None:
        if self._detour and self._detour.path:
            self._route = None  # it began somewhere else
        self._detour = None

    def _find_route(self, goal: Goal, position: Point, near: list[Neighbour], *, firm: bool) -> Polyline | None:
        in_the_way = self._in_the_way(goal, near, firm=firm)
        route = self._finder.to_ball(position, *goal.target(self._margin), goal.aim or goal.anchor, in_the_way)
        return route and goal.finish(route)

    def _in_the_way(self, goal: Goal, near: list[Neighbour], *, firm: bool) -> Floats:
        rank = self._detour.rank if self._detour else Rank(self._ticket, self._name, 0, self._name)
        return overlay.join(
            self._surroundings.overlay(goal.obstructions, firm=firm),
            traffic.tolls(near, rank, self._distances),
            overlay.around(np.array([place for place, _ in self._impasses]), self._robot.radius, _IMPASSE_TOLL),
        )

    def _reroute(self, situation: Situation, route: Polyline, near: list[Neighbour]) -> None:
        """Look for a short way round whatever lies ahead, unless that is already making way for this robot."""
        position = situation.reading.pose.position
        _, blocker = self._free_length(route, near)
        is_making_way = blocker is not None and blocker.makes_way_for(self._rank)
        unobstructed, _ = self._surroundings.free_length(route, self._horizon)
        is_blocked = (blocker and not is_making_way) or (unobstructed < math.inf and self._course is None)
        is_astray = math.dist(position, route.at(0.0)) > self._leeway / 2
        is_stalled = self._stall.stalled_for(situation.now, position) > 2
        if self._goal and (is_blocked or ((is_astray or is_stalled) and blocker is None)):
            self._next_reroute = situation.now + _REROUTE_PERIOD * (0.5 + self._rng.random())
            other = self._find_route(self._goal, position, near, firm=True)
            if other and other.length < route.length + _LONG_DETOUR:
                self._route = other

    def _steer(self, reading: Reading, near: list[Neighbour]) -> None:
        """Where a teammate is in the way, the rules of the road go first."""
        goal, route, was_steering, self._course = self._goal, self._route, self._course is not None, None
        self._has_way_round = False
        if not goal or not route or self._detour:
            return
        people = self._surroundings.people()
        if self._steering.is_needed(route, people) and self._free_length(route, near)[1] is None:
            for firm in (True, False):
                in_the_way = self._in_the_way(goal, near, firm=firm)
                if course := self._steering.steer(route, goal, reading, people, in_the_way):
                    self._course, self._has_way_round = course, firm
                    break
        if was_steering and self._course is None and math.dist(reading.pose.position, route.at(0.0)) > 0.05:
            self._route = self._find_route(goal, reading.pose.position, near, firm=False) or route

    def _free_length(self, path: Polyline, near: list[Neighbour]) -> tuple[float, Neighbour | None]:
        """Most rounds ask this twice of the same path."""
        last, rank = self._looked_at, self._rank
        if not (last and last[0] is path and last[1] is near and last[2] == rank):
            last = path, near, rank, traffic.free_length(path, self._horizon, near, rank, self._distances)
        self._looked_at = last
        return last[3]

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
        """Find how far the path is clear, and give it up if waiting leads nowhere."""
        now, position, path = situation.now, situation.reading.pose.position, self._driven
        clear, open_length, reason = 0.0, math.inf, self._failure
        if path:
            free, blocker = self._free_length(path, near)
            unobstructed, culprit = self._surroundings.free_length(path, self._horizon)
            open_length = unobstructed + 0.3 if culprit else math.inf
            unobstructed = min(unobstructed, self._surroundings.crossing(path, self._horizon))
            meeting = self._surroundings.oncoming(path, self._horizon + 1)
            if culprit and not self._detour and self._surroundings.may_be_a_person(culprit) and not self._has_way_round:
                meeting = min(meeting, path.locate(culprit, 0.0, self._horizon + 1)[0])
            if meeting < math.inf:
                unobstructed = min(unobstructed, short_of_a_doorway(self._surface, *path, meeting, self._robot.radius))
            clear = max(0.0, min(free, unobstructed, self._horizon))
            if clear < 0.05 or (self._course and not self._course.speed_limit and self._surroundings.walkers):
                reason = (
                    f"waiting for {blocker.name}" if blocker and free <= unobstructed else "waiting for an obstacle"
                )
            elif self._detour:
                reason = f"giving way to {self._detour.pusher}" if self._detour.pusher else "backing off"
            self._watch(now, position, blocker if free < 0.1 else None, culprit, near)
        close = self._distances.planned + 2 * self._robot.max_speed
        busy = bool(path and clear < self._horizon) or any(math.dist(mate.position, position) < close for mate in near)
        plan = self._announce(
            now, situation.reading.pose, clear if self._driven is path else 0.0, self._failure or reason
        )
        plan = self._fitter.fit(
            plan, situation, self._surroundings.standing, open_length, among_people=self._surroundings.has_people
        )
        period = _BUSY_PERIOD if busy or self._course or self._surroundings.walkers else math.inf
        self.period = min(period, self._fitter.period, self._settings.replan_period)
        return plan

    def _watch(
        self, now: float, position: Point, blocker: Neighbour | None, culprit: Point | None, near: list[Neighbour]
    ) -> None:
        stalled, turning = self._stall.stalled_for(now, position), math.pi / self._robot.max_turn_rate
        if self._detour or blocker:
            self._headway.reset()
        dithered = self._headway.stuck_for(now, self._route.length) if self._route else 0.0
        if blocker:
            both_still = min(stalled, self._blocker_stall.stalled_for(now, blocker.position))
            if both_still > _PATIENCE * (1 + self._dice) * (2 if blocker.outranks(self._rank) else 1):
                self._fail(f"{blocker.name} does not make way")
        elif culprit and (
            stalled > self._patience_with(culprit) or dithered > 5 + _LONG_DETOUR / self._robot.max_speed
        ):
            self._held_up_by(now, position, culprit, near)
        elif stalled > turning + 3 + 2 * self._dice and (self._has_way_round or not culprit):
            if self._fitter.impasse:
                self._impasses = [*self._impasses[-15:], (self._fitter.impasse, now + _IMPASSE_TIME)]
            if self._path and (culprit := self._surroundings.nearest_standing(self._path)):
                self._held_up_by(now, position, culprit, near)
            else:
                self._fail("something is too close to move")
                self._back_off(position, near)

    def _patience_with(self, culprit: Point) -> float:
        if self._has_way_round:
            return math.inf
        if self._surroundings.is_waiting(culprit):
            return 1.5
        return (7 if self._surroundings.may_be_a_person(culprit) else 2) + 4 * self._dice

    def _held_up_by(self, now: float, position: Point, culprit: Point, near: list[Neighbour]) -> None:
        """Make room, since it may be waiting for this robot to move, and come back. In the end, give the goal up."""
        if not self._hold_up or math.dist(self._hold_up[0], culprit) > _SAME_CULPRIT:
            self._hold_up = culprit, now - self._stall.stalled_for(now, position)
        waited = now - self._hold_up[1]
        if is_lasting := self._surroundings.is_lasting(culprit, waited):
            self._surroundings.give_up_on(now, culprit)
        if is_lasting or waited > _LONGEST_HOLD_UP:
            self._fail("the way is obstructed")
        self._back_off(position, near)
        self._headway.reset()

    def _back_off(self, position: Point, near: list[Neighbour]) -> None:
        silent = self._surroundings.overlay((), firm=True)
        in_the_way = overlay.join(silent, traffic.tolls(near, self._rank, self._distances))
        if path := self._finder.to_bay(position, self._surroundings.keep_off(0.6 + 0.3 * self._dice), in_the_way):
            self._detour = Detour(Rank(self._ticket, self._name, 0, self._name), None, path)
        self._stall.reset()

    def _announce(self, now: float, pose: Pose, clear: float, reason: str) -> Plan:
        path, rank, position = self._driven, self._rank, pose.position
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
            berth=self._surroundings.berth(position),
            speed_limit=min(
                self._surroundings.speed_limit(pose, path),
                self._course.speed_limit if self._course and not self._detour else math.inf,
            )
            if path
            else math.inf,
            reverse=self._robot.reverse,
            reason=reason,
            obstructions=self._surroundings.obstructions.points,
        )
