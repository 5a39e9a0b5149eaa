"""The state machine of a robot that uses a lift.

The robot books the lift with its teammates, and then asks the lift for its session. It boards only while the lift says
that it stands open at this level for this robot, and the sensor shows an empty car. Whether the robot is in a car
follows from its position alone, so a robot that is restarted there carries on.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from mapping.kernels import Point
from planners.building.equipment import LiftMode, LiftRequest, LiftState, Reports
from planners.building.failures import Failures, Trouble
from planners.building.layout import SAME_LEVEL, Landing, Layout, Shaft
from planners.building.rides import Ride, RidePlanner
from planners.building.sessions import SessionWatch
from planners.building.sight import sees_empty_car, sees_open
from planners.goal import Goal
from planners.motion.reading import Reading
from planners.navigation.plan import TeammatePath
from planners.settings import RobotSettings
from protocol.messages import Booking

_BOOKING_RANGE = 6.0
"""A lift is booked from this near its door, m."""
_LONGEST_QUEUE, _LONGEST_HOLD = 240.0, 60.0
"""How long a robot waits for its turn, and how long it keeps a lift that does not come, s."""
_LET_OUT = 2.0
"""The robot leaves the landing free for this long after the doors have opened, s."""
_LONGEST_APPROACH, _LONGEST_LOOK, _LONGEST_BOARDING, _LONGEST_TURN = 40.0, 8.0, 25.0, 6.0
_LONGEST_EXIT = 30.0
"""A robot that cannot drive out of the car in this time rides back, s."""
_WRONG_LEVEL, _LONGEST_STAY, _STOPPED_INSIDE = 30.0, 150.0, 120.0
"""How long a robot stays in a car that stands open at the wrong level; in any car; and how long it holds a lift while
an operator has stopped it inside, s."""
_UNHEARD = 10.0
_FIRST_PAUSE = 30.0
_FACING = math.radians(20)


class Phase(StrEnum):
    NONE = ""
    GOING = "going to a lift"
    WAITING = "waiting for a lift"
    APPROACHING = "approaching a lift"
    BOARDING = "entering a lift"
    RIDING = "in a lift"
    LEAVING = "leaving a lift"


class Move(NamedTuple):
    """What the robot is to do for now, in place of driving to its goal."""

    goal: Goal | None = None
    through: Landing | None = None
    """The lift's door that it may drive through."""
    heading: float | None = None
    stands_firm: bool = False
    reason: str = ""


class LiftUser:
    def __init__(self, name: str, robot: RobotSettings, sessions: SessionWatch, now: float) -> None:
        self.phase = Phase.NONE
        self.failures = Failures(_FIRST_PAUSE)
        self.ride: Ride | None = None
        self.request: LiftRequest | None = None
        self.booking: Booking | None = None
        self.arrived_at: Landing | None = None
        """Where the car stands open, if that is not the level that the robot takes itself to be on."""
        self.inside: Shaft | None = None
        self._name, self._robot, self._sessions = name, robot, sessions
        self._now = self._since = self._started_at = self._inside_since = now
        self._held_since = self._looking_since = self._stopped_since = math.inf
        self._goal: Goal | None = None
        self._door: Landing | None = None
        self._boarded_at: Landing | None = None
        self._way_back: Landing | None = None
        """Where the robot is to get out, after its own exit was blocked."""
        self._out_of_order: dict[str, str] = {}

    @property
    def troubles(self) -> list[Trouble]:
        """One failure may be a full car, and is not worth an alert."""
        causes = self.failures.causes(least_count=2) | self._out_of_order
        found = [Trouble("lift", name, f"lift {name} cannot be used", cause) for name, cause in causes.items()]
        if self.inside and self._now - self._inside_since > _STOPPED_INSIDE:
            fault = "its way out is blocked" if self._way_back else "the lift does not let it out"
            cause = "it is stopped" if self._stopped_since < math.inf else fault
            found.append(Trouble("in-lift", self._name, f"it is still in lift {self.inside.name}", cause))
        return found

    def avoided(self, layout: Layout) -> list[Shaft]:
        names = {*self.failures.avoided(self._now), *self._out_of_order}
        return [shaft for name, shaft in layout.shafts.items() if name in names]

    def observe(self, layout: Layout, reports: Reports, position: Point | None) -> None:
        """Take note of the lifts' modes, and of where the robot is. `position` is `None` while it is in doubt."""
        now = self._now = reports.now
        self._out_of_order = {}
        for name in layout.shafts:
            if (state := reports.lifts.get(name)) is None and now - self._started_at > _UNHEARD:
                self._out_of_order[name] = "it has never been heard; check [equipment] with `patrolctl equipment check`"
            elif state and state.mode is not LiftMode.IN_SERVICE:
                self._out_of_order[name] = f"it is {state.mode}"
        for name in self.failures.causes().keys() - layout.shafts.keys():
            self.failures.clear(name)
        if position is None:
            return
        inside, self.arrived_at = layout.shaft_at(position), None
        self._inside_since, self.inside = self._inside_since if inside and self.inside else now, inside
        if inside and (state := reports.lift(inside.name)):
            here = inside.landings_at(state.open_at or "")
            self.arrived_at = here[0] if here and abs(here[0].a[2] - position[2]) > SAME_LEVEL else None

    def rest(self) -> None:
        """Call this in place of `step` while the robot is told to stand. Inside a car it keeps the doors open for a
        while, since that is how it hears the order to go on."""
        self._stopped_since = min(self._stopped_since, self._now)
        if self.inside is None:
            self._enter(Phase.NONE)
            return
        self._enter(Phase.RIDING)
        self.booking = Booking(lift=self.inside.name, ticket=0, is_inside=True)
        self.request = self.request if self._now - self._stopped_since < _STOPPED_INSIDE else None

    def retry(self) -> None:
        """The path planner has failed to get to the goal of the last move. Make it try again."""
        self._goal = self._goal and replace(self._goal)

    def reset(self) -> None:
        self._enter(Phase.NONE)

    def _give_up(self, cause: str) -> None:
        if self.ride:
            self.failures.note(self.ride.shaft.name, cause, self._now)
        self._enter(Phase.RIDING if self.inside else Phase.NONE)

    def step(
        self, reading: Reading, ride: Ride | None, places: RidePlanner, reports: Reports, mates: Sequence[TeammatePath]
    ) -> Move | None:
        """Return the next move, or `None` if no lift is needed. `ride` is the first ride on the way to the goal."""
        position, self._stopped_since = reading.pose.position, math.inf
        if self._door and self.phase is Phase.LEAVING:
            return self._leave(position, self._door, places, reports)
        if self._door and self.phase is Phase.BOARDING:
            return self._board(position, self._door, places, reports)
        if self.inside:
            return self._travel(reading, self.inside, ride, places, reports)
        if ride is None or ride.entry is None or self.ride is None or ride.entry != self.ride.entry:
            self._enter(Phase.NONE)
        self.ride = ride if ride and ride.entry else None
        return self._queue(reading, ride, ride.entry, places, reports, mates) if ride and ride.entry else None

    def _enter(self, phase: Phase, goal: Goal | None = None, door: Landing | None = None) -> None:
        self._since = self._since if phase is self.phase else self._now
        self.phase, self._goal, self._door, self._looking_since = phase, goal, door, math.inf
        if phase is Phase.NONE:
            self.ride, self.request, self.booking, self._held_since = None, None, None, math.inf
            self._boarded_at = self._way_back = None

    def _is_unusable(self, lift: str) -> bool:
        return lift in (*self.failures.avoided(self._now), *self._out_of_order)

    def _has_lift_at(self, state: LiftState | None, landing: Landing) -> bool:
        is_open = state is not None and state.open_at == landing.level and state.mode is LiftMode.IN_SERVICE
        return bool(is_open and state and state.session == self._sessions.own)

    def _queue(
        self,
        reading: Reading,
        ride: Ride,
        door: Landing,
        places: RidePlanner,
        reports: Reports,
        mates: Sequence[TeammatePath],
    ) -> Move:
        now, position, state = self._now, reading.pose.position, reports.lift(door.name)
        distance = door.distance(position)
        if self.phase in (Phase.NONE, Phase.RIDING) or (self.phase is Phase.WAITING and distance > 2 * _BOOKING_RANGE):
            waiting = [path.points[-1] for _, path, _ in mates if path.booking]
            self._enter(Phase.GOING, places.waiting_place(door, waiting))
        if self.phase is Phase.GOING and (self._goal is None or self._goal.is_reached(position, 0.0)):
            self._enter(Phase.WAITING)
        if self.booking or self.phase is Phase.WAITING or (distance < _BOOKING_RANGE and _is_outside(door, position)):
            self._book(door, state, mates)
        has_lift = self._has_lift_at(state, door)
        if self.phase is Phase.APPROACHING and has_lift:
            return self._approach(reading, ride, door, places, mates)
        if self.phase is Phase.APPROACHING:
            self._enter(Phase.GOING, places.waiting_place(door, ()))
        elif has_lift and self._sessions.unchanged_for(door.name, now) > _LET_OUT:
            self._enter(Phase.APPROACHING, places.threshold(door, 0.45))
        elif now - self._held_since > _LONGEST_HOLD:
            self._give_up(f"it did not come to level {door.level} and open within {_LONGEST_HOLD:g} s")
        elif self.phase is Phase.WAITING and now - self._since > (_LONGEST_QUEUE if state else _LONGEST_HOLD):
            self._give_up(f"it has been busy for {_LONGEST_QUEUE:g} s" if state else "it does not answer")
        return Move(self._goal, reason=f"waiting for lift {door.name}" * (self._goal is None))

    def _book(self, door: Landing, state: LiftState | None, mates: Sequence[TeammatePath]) -> None:
        theirs = [(path.booking, name) for name, path, _ in mates if path.booking and path.booking.lift == door.name]
        if self.booking is None or self.booking.is_inside:
            self.booking = Booking(lift=door.name, ticket=1 + max((each.ticket for each, _ in theirs), default=0))
        mine = self.booking.ticket, self._name
        is_next = not any(each.is_inside or (each.ticket, name) < mine for each, name in theirs)
        has_session = state is not None and state.session == self._sessions.own
        is_occupied = any(each.is_inside for each, _ in theirs)
        asks = (has_session and not is_occupied) or (is_next and state is not None and not state.session)
        self.request = LiftRequest(door.name, self._sessions.own, door.level) if asks else None
        self._held_since = min(self._held_since, self._now) if asks else self._held_since if is_next else math.inf

    def _approach(
        self, reading: Reading, ride: Ride, door: Landing, places: RidePlanner, mates: Sequence[TeammatePath]
    ) -> Move:
        now, position = self._now, reading.pose.position
        (ahead,), (aside,) = door.offsets(np.array([position]))
        is_in_front = abs(aside) < max(door.width / 2 - 0.2, 0.2) and 0 < ahead < self._robot.radius + 1.0
        is_taken = any(ride.shaft.holds(path.points[0]) for _, path, _ in mates)
        if is_in_front and not is_taken and sees_empty_car(reading, ride.shaft, door, self._robot.radius):
            self._enter(Phase.BOARDING, places.inside(door), door)
            self._boarded_at = door
            return Move(self._goal, door)
        if self._goal is None or self._goal.is_reached(position, 0.0):
            self._looking_since = min(self._looking_since, now)
        if now - self._looking_since > _LONGEST_LOOK:
            is_shut = sees_open(reading, door) is False
            self._give_up("it says that it is open, and the sensor sees it shut" if is_shut else "its car is not empty")
        elif now - self._since > _LONGEST_APPROACH:
            self._give_up(f"the way to its door on level {door.level} is not free")
        if self._looking_since < math.inf:
            return Move(heading=door.outwards + math.pi, stands_firm=True, reason=f"looking into lift {door.name}")
        return Move(self._goal)

    def _is_in_doorway(self, door: Landing, position: Point) -> bool:
        """A door cannot close on a robot here, and so its car cannot leave."""
        return door.distance(position) < self._robot.half_width - 0.1

    def _board(self, position: Point, door: Landing, places: RidePlanner, reports: Reports) -> Move:
        has_lift = self._has_lift_at(reports.lift(door.name), door)
        is_late, is_in_doorway = self._now - self._since > _LONGEST_BOARDING, self._is_in_doorway(door, position)
        is_well_inside = self.inside is not None and door.distance(position) > self._robot.radius + 0.15
        if self.inside:
            self.booking = Booking(lift=door.name, ticket=0, is_inside=True)
        if is_well_inside and (is_late or not has_lift or (self._goal and self._goal.is_reached(position, 0.0))):
            self._enter(Phase.RIDING)
        elif is_late or not (has_lift or self.inside):
            if is_late:
                self.failures.note(door.name, "the robot could not get into its car", self._now)
            self._enter(Phase.LEAVING, places.threshold(door, 0.8), door)
        elif not (has_lift or is_in_doorway):
            self._enter(Phase.RIDING)
        return Move(self._goal, self._door, stands_firm=self._goal is None)

    def _travel(self, reading: Reading, shaft: Shaft, ride: Ride | None, places: RidePlanner, reports: Reports) -> Move:
        """Ride on to the exit of `ride`. With none, or in a lift that has failed, leave wherever it opens."""
        now, (_, _, z, yaw), state = self._now, reading.pose, reports.lift(shaft.name)
        if self.phase is not Phase.RIDING:
            self._enter(Phase.RIDING)
        self.ride = (
            ride if ride and ride.shaft == shaft else self.ride if self.ride and self.ride.shaft == shaft else None
        )
        self.booking = Booking(lift=shaft.name, ticket=0, is_inside=True)
        here = [each for each in shaft.landings_at((state and state.open_at) or "") if abs(each.a[2] - z) < SAME_LEVEL]
        is_unusable = self._is_unusable(shaft.name)
        nearest = min(shaft.landings, key=lambda each: abs(each.a[2] - z))
        door = self.ride.exit if self.ride and not is_unusable else next(iter(here), nearest)
        if self._way_back and shaft.name not in self._out_of_order and now - self._since < _LONGEST_STAY:
            door = self._way_back
        if door in here:
            self._enter(Phase.LEAVING, places.threshold(door, 0.8), door)
            self.request = LiftRequest(shaft.name, self._sessions.own, door.level)
            return Move(self._goal, door)
        is_facing = abs(math.remainder(door.outwards - yaw, math.tau)) < _FACING
        if is_facing or now - self._since > _LONGEST_TURN or self.request is None:
            self.request = LiftRequest(shaft.name, self._sessions.own, door.level)
        is_stuck = here and min(self._sessions.unchanged_for(shaft.name, now), now - self._since) > _WRONG_LEVEL
        if not is_unusable and (is_stuck or now - self._since > _LONGEST_STAY):
            self.failures.note(shaft.name, f"it did not go to level {door.level}", now)
        heading = door.outwards if now - self._since < _LONGEST_TURN else None
        return Move(heading=heading, stands_firm=True, reason=f"in lift {shaft.name}, for level {door.level}")

    def _leave(self, position: Point, door: Landing, places: RidePlanner, reports: Reports) -> Move | None:
        state = reports.lift(door.name)
        is_open = state is not None and state.open_at == door.level and abs(door.a[2] - position[2]) < SAME_LEVEL
        if self.inside is None and door.distance(position) > self._robot.radius + 0.15:
            if self.ride and door == self.ride.exit and not (self._way_back or self._is_unusable(door.name)):
                self.failures.clear(door.name)
            self._enter(Phase.NONE)
            return Move()
        if self.inside and not is_open and not self._is_in_doorway(door, position):
            self._enter(Phase.RIDING)
            return Move(stands_firm=True)
        if self.inside and self._now - self._since > _LONGEST_EXIT and self._has_lift_at(state, door):
            self._turn_back(self.inside, door, places)
        return Move(self._goal, door)

    def _turn_back(self, shaft: Shaft, blocked: Landing, places: RidePlanner) -> None:
        """Drive back to the middle of the car, to get out where the robot got in, or else at the nearest other door."""
        by_height = sorted(shaft.landings, key=lambda each: abs(each.a[2] - blocked.a[2]))
        self._way_back = next((each for each in (self._boarded_at, *by_height) if each and each != blocked), None)
        self.failures.note(shaft.name, f"the way out of it on level {blocked.level} is blocked", self._now)
        self._enter(Phase.BOARDING, places.inside(blocked), blocked)


def _is_outside(door: Landing, position: Point) -> bool:
    return bool(door.offsets(np.array([position]))[0][0] > 0)
