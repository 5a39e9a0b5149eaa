"""The last word on motion. It needs neither the network nor a working planner to bring the robot to a stop."""

import math
from collections import deque

import numpy as np

from mapping.kernels import Floats, inlined, kernel
from mapping.terrain.surface import Surface
from planners.motion.checks import ReadingCheck
from planners.motion.guard import MARGIN, safe_speed
from planners.motion.reading import STOP, Pose, Reading, Twist, in_map, unmapped
from planners.motion.slip import SlipCompensator
from planners.motion.tracker import Limits, pursue, turn_towards, wrapped
from planners.navigation.plan import Plan
from planners.search.polyline import Polyline
from planners.settings import RobotSettings

PERIOD = 0.1
"""Of the control loop, s."""
MAX_PLAN_AGE = 2.0
_ALL_ROUND = math.radians(350)
_CRAWL = 0.005
"""A safe speed below this is a stop, m/s."""
_NO_PATH = Polyline(np.zeros((1, 3)), np.zeros(1))


class Pilot:
    def __init__(self, surface: Surface, robot: RobotSettings) -> None:
        self.twist = STOP
        self.reason = ""
        """Why the pilot holds the robot back, if it does."""
        self.check = ReadingCheck(robot)
        self._slip = SlipCompensator(robot.max_slip_gain)
        self._surface = surface
        self._robot = robot
        self._under_way: deque[Twist] = deque(maxlen=round(robot.latency / PERIOD))
        """The commands that the pose does not show yet."""
        self._plan: Plan | None = None
        self._path, self._progress, self._orders = _NO_PATH, 0.0, np.empty(0)

    def step(self, now: float, reading: Reading | None, plan: Plan | None) -> Twist:
        """The next command. Stops are commanded at once; everything else keeps to the acceleration limits."""
        self.reason = self.check.doubt(now, reading)
        if not self.reason and plan is not None and now - plan.made_at > MAX_PLAN_AGE:
            self.reason = "the planner has fallen behind"
        if self.reason or reading is None or plan is None or (plan.path is None and plan.heading is None):
            self.twist = STOP
            self._under_way.append(STOP)
            self._slip.rest()
            return STOP
        if plan is not self._plan:
            self._take(plan, reading)
        (points, arcs), (x, y, z, yaw) = self._path, map(float, reading.pose)
        poses = x, y, z, yaw, *self._ahead(x, y, yaw)
        self._progress, speed, turn_rate, is_blocked = _steer(
            self._surface, points, arcs, reading.scan, self._progress, self._orders, poses, *self.twist
        )
        self.twist = Twist(speed, turn_rate)
        self._under_way.append(self.twist)
        if is_blocked:
            self.reason = "an obstacle is close in the direction of travel"
        return Twist(speed, self._slip.command(now, yaw, turn_rate))

    def _ahead(self, x: float, y: float, yaw: float) -> tuple[float, float, float]:
        """Where the robot will be when the next command bites. Steering from the pose as it is would weave."""
        for speed, turn_rate in self._under_way:
            yaw += turn_rate * PERIOD
            x, y = x + speed * PERIOD * math.cos(yaw), y + speed * PERIOD * math.sin(yaw)
        return x, y, yaw

    def _take(self, plan: Plan, reading: Reading) -> None:
        robot = self._robot
        self._plan, self._progress, self._path = plan, 0.0, plan.path or _NO_PATH
        limits = Limits.of(robot)._replace(speed=min(robot.max_speed, plan.speed_limit))
        reverse, berth = plan.reverse and reading.field_of_view >= _ALL_ROUND, max(plan.berth, robot.radius + MARGIN)
        heading = math.nan if plan.path or plan.heading is None else plan.heading
        self._orders = np.array([*limits, plan.clear, reverse, heading, berth, robot.map_tolerance])


@kernel
def _steer(
    surface: Surface,
    points: Floats,
    arcs: Floats,
    scan: Floats,
    progress: float,
    orders: Floats,
    poses: tuple[float, ...],
    speed: float,
    turn_rate: float,
) -> tuple[float, float, float, bool]:
    """Track, keep to the accelerations, and guard. It is one kernel since calling one costs more than all this."""
    pose, ahead = Pose(poses[0], poses[1], poses[2], poses[3]), Pose(poses[4], poses[5], poses[2], poses[6])
    limits = Limits(orders[0], orders[1], orders[2], orders[3])
    clear, reverse, heading, berth, tolerance = orders[4:]
    if math.isnan(heading):
        progress, wanted, turn = pursue(points, arcs, progress, clear, ahead, speed, limits, reverse > 0)
    else:
        wanted, turn = 0.0, turn_towards(wrapped(heading - ahead.yaw), limits)
    speed, turn_rate = _towards(speed, wanted, limits.acceleration), _towards(turn_rate, turn, limits.turn_acceleration)
    if speed == 0:
        return progress, 0.0, turn_rate, False
    direction, fresh = math.copysign(1.0, speed), unmapped(surface, in_map(scan, pose), tolerance)
    safe = safe_speed(scan, fresh, direction, surface.radius, berth, limits.acceleration)
    return progress, 0.0 if safe < _CRAWL else direction * min(abs(speed), safe), turn_rate, safe < _CRAWL


@inlined
def _towards(current: float, wanted: float, acceleration: float) -> float:
    return min(max(wanted, current - acceleration * PERIOD), current + acceleration * PERIOD)
