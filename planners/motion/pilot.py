"""Turns a plan and a reading into a velocity. It stops the robot without the network or a working planner."""

import math
from collections import deque
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mapping.footprint import Footprint, footprint_of
from mapping.kernels import Floats, inlined, kernel
from mapping.terrain.surface import Surface
from planners.motion.blind_sectors import hides_the_way, is_covered
from planners.motion.checks import JUMPED, MAX_READING_AGE, ReadingCheck
from planners.motion.guard import Brakes, Verdict, guard, margins_for, within_reach
from planners.motion.latency import LONGEST_LATENCY, LatencyEstimator
from planners.motion.local_map import LocalMap, LocalView
from planners.motion.reading import STOP, Pose, Reading, Twist, in_map
from planners.motion.slip import SlipCompensator
from planners.motion.tracker import Limits, follow_closely, pursue, turn_towards, wrapped
from planners.navigation.plan import Plan
from planners.search.polyline import Polyline
from planners.settings import RobotSettings

PERIOD = 0.1
"""Of the control loop, s."""
MAX_PLAN_AGE = 2.0
_SENSING_TIME = 0.15
"""From a scan being taken to a command that answers it, s. The base's own latency comes on top."""
_LATE = 1.5 * PERIOD
"""A pose that is older than this is carried on by the commands that were given since, s."""
_REMEMBERED = LONGEST_LATENCY + round(MAX_READING_AGE / PERIOD)
_ORIGIN = Pose(0.0, 0.0, 0.0, 0.0)
_NO_PATH = Polyline(np.zeros((1, 3)), np.zeros(1))
_REASONS: dict[int, str] = {
    Verdict.FREE: "",
    Verdict.OBSTACLE: "an obstacle is close in the direction of travel",
    Verdict.NO_ROOM_TO_TURN: "an obstacle is too close to turn",
    Verdict.UNSEEN: "the sensor has not seen the space that it would turn or reverse into; "
    "clear the way ahead, or pause the robot and turn it to face open floor",
}
_BLIND = "the sensor is blind in the direction of travel: its rays are invalid or too close"

_Plain: TypeAlias = tuple[Any, ...]
"""The fields of a named tuple. At each call, numba takes several times as long to find the type of a named one."""


class _Task(NamedTuple):
    """What the plan asks of the tracker."""

    clear: float
    heading: float
    """NaN unless the robot is to turn on the spot."""
    may_reverse: bool
    gear: int
    berth: float


class Pilot:
    def __init__(self, surface: Surface, robot: RobotSettings) -> None:
        self.twist = STOP
        self.reason = ""
        """Why the pilot holds the robot back, if it does."""
        self.check = ReadingCheck(robot)
        self.latency = LatencyEstimator(PERIOD, robot.latency)
        self._footprint = footprint_of(robot)
        self.local_map = LocalMap(self._footprint)
        self._slip = SlipCompensator(robot.max_slip_gain)
        self._surface = surface
        self._robot = robot
        self._commands: deque[Twist] = deque([STOP] * _REMEMBERED, maxlen=_REMEMBERED)
        self._plan: Plan | None = None
        self._path, self._progress = _NO_PATH, 0.0
        self._body, self._limits = tuple(self._footprint), Limits.of(robot)
        self._task: _Plain = ()

    def step(self, now: float, reading: Reading | None, plan: Plan | None) -> Twist:
        """The next command. Stops are commanded at once; everything else keeps to the acceleration limits."""
        self.reason = self.check.doubt(now, reading)
        if self.reason == JUMPED:  # it may have been carried, and the odometry would not know
            self.local_map = LocalMap(self._footprint)
        if self.reason or reading is None:
            return self._stop()
        self.local_map.update(reading)
        if plan is not None and now - plan.made_at > MAX_PLAN_AGE:
            self.reason = "the planner has fallen behind"
        elif plan is not None and (plan.path is not None or plan.heading is not None):
            self._follow(now, plan, reading)
            command = Twist(self.twist.speed, self._slip.command(now, reading.pose.yaw, self.twist.turn_rate))
            self.latency.update(reading.pose_at, (reading.odometry_pose or reading.pose).yaw, command.turn_rate)
            return command
        self.latency.update(reading.pose_at, (reading.odometry_pose or reading.pose).yaw, 0.0)
        return self._stop()

    def _stop(self) -> Twist:
        self.twist = STOP
        self._commands.append(STOP)
        self._slip.rest()
        return STOP

    def _follow(self, now: float, plan: Plan, reading: Reading) -> None:
        if plan is not self._plan:
            self._take(plan, reading)
        pose, scan, view = Pose(*map(float, reading.pose)), reading.scan, self.local_map.view
        under_way = self.latency.periods
        ahead = self._driven(pose, under_way, 0)  # steering from the pose as it is would weave
        if (age := now - reading.pose_at) > _LATE:
            # The robot has driven on since, and what the scan shows has come nearer.
            since = partial(self._driven, first=under_way + round(age / PERIOD), end=under_way)
            pose, scan = since(pose), _seen_from(since(_ORIGIN), scan)
            view = view._replace(odometry=since(view.odometry), hidden=_seen_from(since(_ORIGIN), view.hidden))
        self._progress, speed, turn_rate, verdict = _steer(
            self._surface,
            *self._path,
            scan,
            self._body,
            self._task,
            view[1:],
            (*pose, *ahead, *view.odometry),
            self._robot.map_tolerance + reading.misfit,
            _SENSING_TIME + PERIOD * max(1, under_way),
            self._progress,
            *self.twist,
        )
        self.twist, self.reason = Twist(speed, turn_rate), _REASONS[verdict]
        if reading.blind and _moves_blindly(self.twist, plan, reading):
            self.twist, self.reason = STOP, _BLIND
        self._commands.append(self.twist)

    def _driven(self, pose: Pose, first: int, end: int) -> Pose:
        """Where the commands lead that were given from `first` until `end` periods ago."""
        if first == end:
            return pose
        x, y, z, yaw = pose
        for speed, turn_rate in islice(self._commands, _REMEMBERED - first, _REMEMBERED - end):
            yaw += turn_rate * PERIOD
            x, y = x + speed * PERIOD * math.cos(yaw), y + speed * PERIOD * math.sin(yaw)
        return Pose(x, y, z, yaw)

    def _take(self, plan: Plan, reading: Reading) -> None:
        top_speed, *limits = self._limits
        self._plan, self._progress, self._path = plan, 0.0, plan.path or _NO_PATH
        task = _Task(
            clear=float(plan.clear),
            heading=math.nan if plan.path or plan.heading is None else float(plan.heading),
            may_reverse=plan.reverse and reading.sees_behind,
            gear=plan.gear,
            berth=float(plan.berth),
        )
        self._task = tuple(task), (float(min(top_speed, plan.speed_limit)), *limits)


def _moves_blindly(twist: Twist, plan: Plan, reading: Reading) -> bool:
    if is_covered(reading.blind, reading.field_of_view):
        return True
    is_remembered = twist.speed < 0 and plan.gear < 0  # the guard has checked that it was seen lately
    return bool(twist.speed) and not is_remembered and hides_the_way(reading.blind, 0.0 if twist.speed > 0 else math.pi)


def _seen_from(pose: Pose, points: Floats) -> Floats:
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    return np.asarray((points - (pose.x, pose.y, 0.0)) @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]))


@kernel
def _steer(
    surface: Surface,
    points: Floats,
    arcs: Floats,
    scan: Floats,
    body: _Plain,
    orders: _Plain,
    memory: _Plain,
    poses: _Plain,
    tolerance: float,
    reaction: float,
    progress: float,
    last_speed: float,
    last_turn_rate: float,
) -> tuple[float, float, float, int]:
    """Track, keep to the accelerations, and guard. It is one kernel since calling one costs more than all this."""
    footprint, task, limits = Footprint(*body), _Task(*orders[0]), Limits(*orders[1])
    pose, ahead, view = Pose(*poses[:4]), Pose(*poses[4:8]), LocalView(Pose(*poses[8:]), *memory)
    if not math.isnan(task.heading):
        speed, turn_rate = 0.0, turn_towards(wrapped(task.heading - ahead.yaw), limits)
    elif task.gear:
        progress, speed, turn_rate = follow_closely(points, arcs, progress, task.clear, ahead, limits, task.gear)
    else:
        progress, speed, turn_rate = pursue(
            points, arcs, progress, task.clear, ahead, last_speed, limits, task.may_reverse
        )
    speed = _towards(last_speed, speed, limits.acceleration)
    turn_rate = _towards(last_turn_rate, turn_rate, limits.turn_acceleration)
    if speed == 0 and turn_rate == 0:
        return progress, 0.0, 0.0, Verdict.FREE.value
    brakes = Brakes(limits, reaction, task.berth)
    seen = within_reach(footprint, brakes, speed, turn_rate, scan, view.hidden)
    margins = margins_for(surface, in_map(seen, pose), tolerance)
    speed, turn_rate, verdict = guard(footprint, seen, margins, view, brakes, speed, turn_rate)
    return progress, speed, turn_rate, verdict


@inlined
def _towards(current: float, wanted: float, acceleration: float) -> float:
    return min(max(wanted, current - acceleration * PERIOD), current + acceleration * PERIOD)
