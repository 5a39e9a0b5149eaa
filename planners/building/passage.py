"""One robot's use of a building's doors and lifts, and the path planner that takes it through them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mapping.kernels import Point
from mapping.terrain.surface import nearest_drivable
from planners.building.doors import DoorUser
from planners.building.equipment import DoorRequest, LiftRequest, Opening, Reports
from planners.building.failures import Trouble
from planners.building.layout import SAME_LEVEL, Doorway, Landing, Layout
from planners.building.lifts import LiftUser, Move, Phase
from planners.building.rides import Ride, RidePlanner
from planners.building.sessions import SessionWatch
from planners.building.sight import with_seen_doors, without_leaves
from planners.goal import Goal
from planners.motion.reading import Reading
from planners.navigation.plan import HoldOrder, Navigator, Outcome, Plan, Situation, TeammatePath
from planners.navigation.standstill import standing
from planners.search import overlay
from planners.search.path_finder import PathFinder
from planners.settings import RobotSettings
from planners.site import Site

_BUSY_PERIOD, _PASSING = 0.2, 0.6
_LONGEST_STEP_BACK, _FURTHEST_STEP_BACK = 15.0, 15.0
"""The time (s) and the path cost (roughly metres) after which a robot asks for a door from within its swing."""


class Passage:
    """What lasts from one path planner to the next. Call `observe`, then plan or `rest`, then `conclude`."""

    def __init__(self, fleet: str, name: str, robot: RobotSettings, now: float) -> None:
        self.name, self.sessions = name, SessionWatch(fleet, name)
        self.doors, self.lifts = DoorUser(robot), LiftUser(name, robot, self.sessions, now)
        self.reports = Reports(now, {}, {})
        self.teammates: Sequence[TeammatePath] = ()
        self.troubles: tuple[Trouble, ...] = ()
        self.obstructions: tuple[Point, ...] = ()
        """Points that close the doors and lifts which this robot avoids for now."""

    @property
    def is_waiting(self) -> bool:
        """Whether the robot stands for a door or a lift, each of which has its own time limit."""
        return self.doors.waits_for is not None or self.lifts.phase in (Phase.WAITING, Phase.RIDING)

    @property
    def has_failures(self) -> bool:
        """Whether a door or a lift has failed this robot, and has not worked since."""
        return bool(self.doors.failures.causes() or self.lifts.failures.causes())

    def observe(self, layout: Layout, reports: Reports, reading: Reading | None, mates: Sequence[TeammatePath]) -> None:
        """`mates` includes the teammates that are held."""
        self.reports, self.teammates = with_seen_doors(reports, layout, reading) if reading else reports, mates
        self.lifts.observe(layout, reports, reading.pose.position if reading else None)
        middles = (middle for shaft in self.lifts.avoided(layout) for middle in shaft.middles)
        self.obstructions = (*self.doors.obstructions(layout, reports.now), *middles)

    def rest(self) -> None:
        self.doors.stop_asking()
        self.lifts.rest()

    def conclude(self, layout: Layout, position: Point | None) -> list[DoorRequest | LiftRequest]:
        """`position` is `None` while the robot may be in any doorway, for all that it knows."""
        own = self.lifts.request
        self.doors.review(layout, self.reports, position, self.teammates)
        self.sessions.review(layout, self.reports, self.teammates, own.lift if own else None)
        self.troubles = (*self.doors.troubles, *self.lifts.troubles)
        return [*self.doors.requests, *self.sessions.requests, *([own] if own else [])]


class BuildingNavigator:
    """Wraps a path planner that knows nothing of doors and lifts, and gives it one stretch of the way at a time."""

    def __init__(self, site: Site, passage: Passage, make: Callable[[Site], Navigator]) -> None:
        self._site, self._layout, self._robot = site, site.layout, site.tuning.robot
        self._passage, self._make, self._rides = passage, make, RidePlanner(site)
        self._navigator = make(site)
        self._through: tuple[tuple[Phase, Landing], Navigator] | None = None
        """The planner that drives through a lift's door. No other has floor inside a shaft."""
        self._routed: tuple[object, ...] = ()
        self._route: Ride | bool = True
        self._given: tuple[Goal | None, tuple[Point, ...], Goal | None] = None, (), None
        self._found: tuple[Point, ...] = ()
        """The obstructions that the path planner last reported."""
        self._step_back: tuple[Doorway, Goal | None, float] | None = None
        self.period = self._navigator.period

    def plan(self, situation: Situation) -> Plan:
        passage, goal, position = self._passage, situation.goal, situation.reading.pose.position
        route = self._route_to(goal, position)
        ride = route if isinstance(route, Ride) else None
        self._rides.obstructions = (*self._found, *(goal.obstructions if goal else ()))
        move = passage.lifts.step(situation.reading, ride, self._rides, passage.reports, passage.teammates)
        if move and move.stands_firm:
            passage.doors.stop_asking()
            order = HoldOrder(move.heading, move.reason)
            plan = standing(situation.now, situation.reading, passage.name, self._robot, order)
        else:
            plan = self._drive(situation, move or Move(goal if route else None))
        if move or passage.doors.waits_for:
            self.period = min(self.period, _BUSY_PERIOD)
        if move is None and not route:
            return replace(plan, goal=goal, outcome=Outcome.FAILURE, reason=f"no way to {goal.name if goal else ''}")
        if move is None:
            return replace(plan, goal=goal)
        if plan.outcome is Outcome.FAILURE and passage.lifts.phase is Phase.GOING:
            passage.lifts.reset()
            return replace(plan, goal=goal)
        if plan.outcome is Outcome.FAILURE:
            passage.lifts.retry()
        outcome, cost = Outcome.SUCCESS if goal else Outcome.IDLE, plan.cost + (ride.rest if ride else 0.0)
        return replace(plan, goal=goal, outcome=outcome, cost=cost, reason=plan.reason or move.reason)

    def _route_to(self, goal: Goal | None, position: Point) -> Ride | bool:
        """Search again whenever the goal, the level or the obstructions have changed, or the robot got in or out."""
        passage, inside = self._passage, self._passage.lifts.inside
        if goal is None or not self._layout.shafts:
            return True
        level = min(self._layout.landings, key=lambda landing: abs(landing.a[2] - position[2])).level
        if (key := (goal, passage.obstructions, inside, level)) != self._routed:
            mine = passage.lifts.booking
            busy = {path.booking.lift for _, path, _ in passage.teammates if path.booking}
            busy -= {mine.lift if mine else ""}
            blocked = [at for at in (*goal.obstructions, *passage.obstructions) if not (inside and inside.holds(at))]
            is_direct = not inside and not blocked and abs(goal.anchor[2] - position[2]) < SAME_LEVEL
            is_direct = is_direct and self._site.are_on_one_floor(position, goal.anchor)
            self._routed, self._route = key, is_direct or self._rides.first_ride(position, goal, blocked, busy)
        return self._route

    def _drive(self, situation: Situation, move: Move) -> Plan:
        passage, position = self._passage, situation.reading.pose.position
        doors, stepping_back = passage.doors, self._place_to_step_back_to(situation, move)
        goal = stepping_back or self._with_obstructions(move.goal, situation.goal if not move.through else None)
        navigator = self._navigator_for(move.through)
        reading = self._without_shut_doors(situation.reading, move.through)
        plan = navigator.plan(replace(situation, goal=goal, reading=reading, is_kept_waiting=bool(doors.waits_for)))
        self.period, self._found = navigator.period, plan.obstructions
        if self._is_beside_a_shut_door(situation.reading, reading, plan.standoff):
            plan = replace(plan, standoff=0.0)
        plan = doors.hold_back(plan, position, self._layout, passage.reports, may_step_back=not self._step_back)
        if stepping_back:
            plan = replace(plan, outcome=Outcome.SEARCHING if move.goal else Outcome.IDLE, cost=0.0)
        return self._short_of_shafts(plan, position, move.through)

    def _navigator_for(self, door: Landing | None) -> Navigator:
        if door is None:
            self._through = None
            return self._navigator
        if self._through is None or self._through[0] != (self._passage.lifts.phase, door):
            self._through = (self._passage.lifts.phase, door), self._make(self._site.with_open_lifts)
        return self._through[1]

    def _with_obstructions(self, goal: Goal | None, final: Goal | None) -> Goal | None:
        """Add what is known to be in the way. The result stays the same object for as long as its parts do."""
        known = (*self._passage.obstructions, *(final.obstructions if final and final is not goal else ()))
        known = tuple(point for point in known if self._layout.shaft_at(point) is None)
        if self._given[0] is not goal or self._given[1] != known:
            self._given = goal, known, goal and replace(goal, obstructions=(*goal.obstructions, *known))
        return self._given[2]

    def _without_shut_doors(self, reading: Reading, through: Landing | None) -> Reading:
        reports, shut, swinging = self._passage.reports, list[Doorway](), list[Doorway]()
        for door in self._layout.near(reading.pose.position, reading.sensor_range):
            if isinstance(door, Landing):
                state = reports.lift(door.name)
                shut += [door] * (door != through and not (state and state.open_at == door.level))
            elif (opening := reports.opening(door.name)) in (Opening.CLOSED, Opening.MOVING):
                is_awaited = opening is Opening.MOVING and self._passage.doors.is_asking_for(door)
                (swinging if is_awaited else shut).append(door)
        return without_leaves(reading, shut, swinging)

    def _is_beside_a_shut_door(self, whole: Reading, shown: Reading, standoff: float) -> bool:
        """The proximity stop would keep as far from its leaf as from a robot."""
        counts = [np.count_nonzero(np.hypot(*each.scan.T[:2]) < standoff + _PASSING) for each in (whole, shown)]
        return bool(counts[0] > counts[1])

    def _place_to_step_back_to(self, situation: Situation, move: Move) -> Goal | None:
        """Get out of the swing of a door that the robot needs, or that is moving while the robot has nothing to do."""
        now, position, doors = situation.now, situation.reading.pose.position, self._passage.doors
        door = doors.in_the_swing_of
        for near in self._layout.near(position, 5.0) if move.goal is None else ():
            is_moving = near.swing and self._passage.reports.opening(near.name) is Opening.MOVING
            door = near if is_moving and near.distance(position) < doors.reach(near) else door
        if door and not self._step_back:
            self._step_back = door, self._clear_of(door, position), now
        if self._step_back is None:
            return None
        door, place, since = self._step_back
        if door.distance(position) > doors.reach(door) + 0.1 or now - since > 3 * _LONGEST_STEP_BACK:
            self._step_back = None
        is_open = self._passage.reports.opening(door.name) is Opening.OPEN
        return place if self._step_back and not is_open and now - since < _LONGEST_STEP_BACK else None

    def _clear_of(self, door: Doorway, position: Point) -> Goal | None:
        site = self._site
        others = overlay.join(*(each.capsule(0.2) for each in self._layout.near(position, 10.0)))
        swing = door.capsule(self._passage.doors.reach(door) + 0.45)
        path = PathFinder(site.surface, site.tuning.planner).to_bay(position, swing, others, budget=_FURTHEST_STEP_BACK)
        return path and site.goal_on_cell(door.name, nearest_drivable(site.surface, path.at(math.inf), 1.0))

    def _short_of_shafts(self, plan: Plan, position: Point, through: Landing | None) -> Plan:
        """Whatever was planned, no robot drives through a lift's door without leave."""
        doors = [door for door in self._layout.near(position, 10.0) if isinstance(door, Landing) and door != through]
        if plan.path is None or not doors:
            return plan
        closed = overlay.join(*(door.capsule(self._robot.half_width - 0.08) for door in doors))
        return replace(plan, clear=min(plan.clear, overlay.first_entry(closed, *plan.path, plan.clear)[0]))
