"""The last word on motion. It needs neither the network nor a working planner to bring the robot to a stop."""

import math

from mapping.terrain.surface import Surface
from planners.motion.checks import ReadingCheck
from planners.motion.guard import MARGIN, safe_speed
from planners.motion.reading import STOP, Reading, Twist, in_map, unmapped
from planners.motion.slip import SlipCompensator
from planners.motion.tracker import Limits, pursue, turn_towards, wrapped
from planners.navigation.plan import Plan
from planners.settings import RobotSettings

PERIOD = 0.1
"""Of the control loop, s."""
MAX_PLAN_AGE = 2.0
_ALL_ROUND = math.radians(350)
_CRAWL = 0.005
"""A safe speed below this is a stop, m/s."""


class Pilot:
    def __init__(self, surface: Surface, robot: RobotSettings) -> None:
        self.twist = STOP
        self.reason = ""
        """Why the pilot holds the robot back, if it does."""
        self.check = ReadingCheck(robot)
        self._slip = SlipCompensator(robot.max_slip_gain)
        self._surface = surface
        self._robot = robot
        self._limits = Limits.of(robot)
        self._plan: Plan | None = None
        self._progress = 0.0

    def step(self, now: float, reading: Reading | None, plan: Plan | None) -> Twist:
        """The next command. Stops are commanded at once; everything else keeps to the acceleration limits."""
        self.reason = self.check.doubt(now, reading)
        if not self.reason and plan is not None and now - plan.made_at > MAX_PLAN_AGE:
            self.reason = "the planner has fallen behind"
        if self.reason or reading is None or plan is None or (plan.path is None and plan.heading is None):
            self.twist = STOP
            self._slip.rest()
            return STOP
        if plan is not self._plan:
            self._plan, self._progress = plan, 0.0
            self._limits = self._limits._replace(speed=min(self._robot.max_speed, plan.speed_limit))
        if plan.path is None:
            speed, turn_rate = 0.0, turn_towards(wrapped((plan.heading or 0.0) - reading.pose.yaw), self._limits)
        else:
            (points, arcs), reverse = plan.path, plan.reverse and reading.field_of_view >= _ALL_ROUND
            self._progress, speed, turn_rate = pursue(
                points, arcs, self._progress, plan.clear, reading.pose, self.twist.speed, self._limits, reverse
            )
        speed = _towards(self.twist.speed, speed, self._limits.acceleration)
        turn_rate = _towards(self.twist.turn_rate, turn_rate, self._limits.turn_acceleration)
        self.twist = Twist(self._guarded(speed, reading, plan), turn_rate)
        return Twist(self.twist.speed, self._slip.command(now, reading.pose.yaw, turn_rate))

    def _guarded(self, speed: float, reading: Reading, plan: Plan) -> float:
        if not speed:
            return 0.0
        radius, direction = self._robot.radius, math.copysign(1.0, speed)
        fresh = unmapped(self._surface, in_map(reading.scan, reading.pose), self._robot.map_tolerance)
        berth = max(plan.berth, radius + MARGIN)
        safe = safe_speed(reading.scan, fresh, direction, radius, berth, self._limits.acceleration)
        if safe < _CRAWL:
            self.reason = "an obstacle is close in the direction of travel"
            return 0.0
        return direction * min(abs(speed), safe)


def _towards(current: float, wanted: float, acceleration: float) -> float:
    return min(max(wanted, current - acceleration * PERIOD), current + acceleration * PERIOD)
