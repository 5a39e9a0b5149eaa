"""Recovery behaviour for a robot that makes no progress: keep waiting, back off to make room, or give up the goal."""

import math
from typing import NamedTuple

from mapping.kernels import Point
from planners.navigation.obstacles.surroundings import Surroundings
from planners.navigation.stall_detection import HeadwayWatch, StallWatch
from planners.navigation.traffic.rules import Neighbour, Rank
from planners.search.polyline import Polyline
from planners.settings import RobotSettings

LONG_DETOUR = 6.0
"""A way round that adds more metres than this is taken only once waiting has not helped."""
_FOR_TEAMMATES = 15.0
"""The shortest time that a robot waits for a blocking teammate, while neither moves, before it gives up, s."""
_FOR_A_HEMMED_IN_TEAMMATE = 4.0
"""How long a blocking teammate may stand, beyond the time for half a turn, before the robot backs off once, s.

This applies if the teammate is too close, or stands although its path is clear. It may lack the room to manoeuvre: one
that has just started cannot even turn until it has driven forwards a little.
"""
_FOR_SOMEONE_WHO_WAITS, _FOR_A_THING, _FOR_SOMEONE_WHO_LINGERS = 1.5, 2.0, 5.5
"""How long the robot waits before backing off for a person who just stopped, an object, and a standing person, s.

It backs off for an object too, because that may be a robot that is out of radio range and also waiting.
"""
_THING_LASTS, _PERSON_LASTS = 12.0, 30.0
"""An object or a person that has blocked the robot for this long without moving becomes an obstruction, s."""
_ROOM = 1.2
"""About how far the robot drives to make room, m."""
_LONGEST = 45.0
_SAME_CULPRIT = 1.5


class RecoveryAction(NamedTuple):
    failure: str = ""
    """Why the goal is given up, if it is."""
    backs_off: bool = False


_NONE = RecoveryAction()


class Recovery:
    def __init__(self, surroundings: Surroundings, robot: RobotSettings) -> None:
        self.jitter = 0.0
        """A random number from 0 to 1, drawn with each goal, that varies the waiting times.

        It keeps two robots that cannot communicate from mirroring each other for ever.
        """
        self.stall = StallWatch()
        self.made_room_for_a_person = False
        self._surroundings, self._robot = surroundings, robot
        self._blocker_stall, self._headway = StallWatch(), HeadwayWatch()
        self._culprit: Point | None = None
        self._held_since = self._still_since = 0.0
        self._first_blocked_at = math.inf
        self._has_given_room = False
        self._teammate_at = self._person_at = -math.inf
        """When the robot last waited for a teammate, and for a person. That wait is not blamed on later obstacles."""

    def set_out(self, jitter: float) -> None:
        self.jitter, self._culprit, self._first_blocked_at = jitter, None, math.inf
        self._has_given_room = False
        self.excuse_delay()

    def excuse_delay(self) -> None:
        self.stall.reset()
        self._headway.reset()

    def behind_teammate(self, now: float, position: Point, blocker: Neighbour, rank: Rank) -> RecoveryAction:
        self._headway.reset()
        self._teammate_at, self._first_blocked_at = now, min(self._first_blocked_at, now)
        its_stall = self._blocker_stall.stalled_for(now, blocker.position)
        both_stalled = min(self.stall.stalled_for(now, position), its_stall)
        is_overdue = both_stalled > _FOR_A_HEMMED_IN_TEAMMATE + math.pi / self._robot.max_turn_rate
        needs_room = blocker.claim > 0 or math.dist(position, blocker.position) < self._robot.safety_distance
        if is_overdue and blocker.rank and needs_room and not self._has_given_room:
            self._has_given_room, self.made_room_for_a_person = True, False
            return RecoveryAction(backs_off=True)
        # The robot may keep moving a little to give way to a teammate that cannot move. That time counts half.
        waited = max(both_stalled, min(now - self._first_blocked_at, its_stall) / 2)
        patience = _FOR_TEAMMATES * (1 + self.jitter) * (2 if blocker.outranks(rank) else 1)
        return RecoveryAction(f"{blocker.name} does not make way") if waited > patience else _NONE

    def without_blocker(
        self, now: float, position: Point, path: Polyline, obstacle: Point | None, to_go: float | None
    ) -> RecoveryAction:
        """Decide what to do when no teammate is blocking the robot.

        `obstacle` is a stationary obstacle point on the path, if any. `to_go` is the remaining distance to the goal, or
        `None` during a detour.
        """
        stalled = min(self.stall.stalled_for(now, position), now - self._teammate_at)
        if to_go is None:
            self._headway.reset()
        dithered = 0.0 if to_go is None else self._headway.stuck_for(now, to_go)
        if self._culprit and self._surroundings.has_moved(self._culprit, within=1.0):
            self._still_since = now
        if obstacle and self._surroundings.may_be_a_person(obstacle):
            self._person_at = now
        else:
            stalled = min(stalled, now - self._person_at)
        if obstacle:
            is_due = stalled > self._patience_with(obstacle) or dithered > 5 + LONG_DETOUR / self._robot.max_speed
            return self._held_up_by(obstacle, now, stalled) if is_due else _NONE
        if (
            stalled <= math.pi / self._robot.max_turn_rate + 3 + 2 * self.jitter
            and dithered < _LONGEST + LONG_DETOUR / self._robot.max_speed
        ):
            return _NONE
        if dithered < _LONGEST and self._surroundings.has_walker_near(position):
            self.made_room_for_a_person = True
            return RecoveryAction(backs_off=True)
        if obstacle := self._surroundings.nearest_standing(path):
            return self._held_up_by(obstacle, now, stalled)
        self.made_room_for_a_person = False
        return RecoveryAction("an obstacle is too close for the robot to move", backs_off=True)

    def _patience_with(self, obstacle: Point) -> float:
        """Return how long to wait for an obstacle, s. A slow robot waits longer, since backing off costs it more."""
        making_room = _ROOM / self._robot.max_speed
        if self._surroundings.has_moved(obstacle, within=making_room + 1.5):
            return max(_FOR_SOMEONE_WHO_WAITS, making_room)
        is_person = self._surroundings.may_be_a_person(obstacle) and not self._surroundings.may_be_a_robot(obstacle)
        return (_FOR_SOMEONE_WHO_LINGERS + making_room if is_person else _FOR_A_THING) + 4 * self.jitter

    def _held_up_by(self, obstacle: Point, now: float, stalled: float) -> RecoveryAction:
        """Back off so as to try again. Give up the goal as well once the obstacle is clearly not just passing."""
        if self._culprit is None or math.dist(self._culprit, obstacle) > _SAME_CULPRIT:
            self._culprit, self._held_since, self._still_since = obstacle, now - stalled, now - stalled
        self._headway.reset()
        self.made_room_for_a_person = self._surroundings.may_be_a_person(obstacle)
        lasts = _PERSON_LASTS if self.made_room_for_a_person else _THING_LASTS
        if is_lasting := now - self._still_since > lasts and self._surroundings.is_settled(obstacle):
            self._surroundings.mark_obstruction(now, obstacle)
        # A robot out of radio range would back off and return just like this one, so then give up the goal at once.
        gives_up = is_lasting or self._surroundings.may_be_a_robot(obstacle) or now - self._held_since > _LONGEST
        return RecoveryAction("the way is obstructed" if gives_up else "", backs_off=True)
