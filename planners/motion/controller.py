"""The controller, which turns a plan and a reading into a velocity command by path tracking and the proximity stop.

It needs neither the network nor a working planner to stop the robot.
"""

import math
from collections import deque
from itertools import islice, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mapping.footprint import Footprint, footprint_of
from mapping.kernels import Floats, inlined, kernel
from mapping.terrain.surface import Surface
from planners.motion.blind_sectors import hides_the_way, is_covered
from planners.motion.latency import LONGEST_LATENCY, LatencyEstimator
from planners.motion.local_map import LocalMap, LocalView
from planners.motion.path_tracking import Limits, follow_closely, pursue, turn_towards, wrapped
from planners.motion.proximity_stop import Brakes, StopReason, margins_for, safe_twist, within_reach
from planners.motion.reading import STOP, Pose, Reading, Twist, after_step, in_map, step_between
from planners.motion.reading_checks import JUMPED, MAX_READING_AGE, ReadingCheck, has_fresh_scan
from planners.motion.slip import SlipCompensator
from planners.navigation.plan import Plan
from planners.search.polyline import Polyline
from planners.settings import RobotSettings

PERIOD = 0.1
"""The period of the control loop, s."""
MAX_PLAN_AGE = 2.0
_SENSING_TIME = 0.15
"""The time from taking a scan to sending the command that reacts to it, s. The base's latency is additional."""
_LAG_UNTIL_MEASURED = 0.4
"""The time allowed for the latencies of two robots that meet unheard, until this one has measured its own, s."""
_HOLD = 1.0
"""Once an obstacle has stopped a robot with a footprint, every scan must show the way free for this long, s.

Such a robot works within centimetres of things. It would otherwise creep on whenever noise hid the nearest point.
"""
_REMEMBERED = 1 + LONGEST_LATENCY + round(MAX_READING_AGE / PERIOD)
_NO_PATH = Polyline(np.zeros((1, 3)), np.zeros(1))
_REASONS: dict[int, str] = {
    StopReason.FREE: "",
    StopReason.OBSTACLE: "an obstacle is close in the direction of travel",
    StopReason.NO_ROOM_TO_TURN: "an obstacle is too close to turn",
    StopReason.UNSEEN: "the sensor has not seen the space that it would turn or reverse into; "
    "clear the way ahead, or pause the robot and turn it to face open floor",
}
_BY_AN_OBSTACLE = (StopReason.OBSTACLE, StopReason.NO_ROOM_TO_TURN)
_BLIND = "the sensor is blind in the direction of travel: its rays are invalid or too close"

_Fields: TypeAlias = tuple[Any, ...]
"""A named tuple passed to a kernel as a plain tuple, and rebuilt there.

numba determines the type of a plain tuple several times faster.
"""


class _Task(NamedTuple):
    """The fields of a `Plan` that the control kernel needs."""

    clear: float
    heading: float
    """NaN unless the robot is to turn on the spot."""
    may_reverse: bool
    gear: int
    standoff: float


class Controller:
    def __init__(self, surface: Surface, robot: RobotSettings) -> None:
        self.twist = STOP
        self.reason = ""
        """Why the controller is holding the robot back; empty if it is not."""
        self.check = ReadingCheck(robot)
        self.latency = LatencyEstimator(PERIOD, robot.latency)
        self._footprint = footprint_of(robot)
        self.local_map = LocalMap(self._footprint)
        self._slip = SlipCompensator(robot.max_slip_gain)
        self._surface = surface
        self._robot = robot
        self._motions: deque[Twist] = deque([STOP] * _REMEMBERED, maxlen=_REMEMBERED)
        """The velocities that the base is expected to reach after each recent command, oldest first."""
        self._pose_at = self._pose_came = self._held_until = -math.inf
        self._held_for = ""
        self._plan: Plan | None = None
        self._path, self._progress = _NO_PATH, 0.0
        self._limits = self._plan_limits = Limits.of(robot)
        self._task = _Task(clear=0.0, heading=math.nan, may_reverse=False, gear=0, standoff=0.0)

    def step(self, now: float, reading: Reading | None, plan: Plan | None) -> Twist:
        """Return the next velocity command. Stops are immediate; all other changes obey the acceleration limits."""
        self.reason = self.check.doubt(now, reading)
        if self.reason == JUMPED:  # the robot may have been carried, which odometry does not show
            self.local_map = LocalMap(self._footprint)
        if self.reason or reading is None or not has_fresh_scan(now, reading):
            return self._stop()
        if reading.pose_at != self._pose_at:
            self._pose_at, self._pose_came = reading.pose_at, now
        self.local_map.update(reading)
        if plan is not None and now - plan.made_at > MAX_PLAN_AGE:
            self.reason = "the planner has fallen behind"
        elif plan is not None and (plan.path is not None or plan.heading is not None):
            self._slip.learn(now, reading.pose_at, reading.pose.yaw, self.latency.periods)
            self._follow(now, plan, reading)
            turn_rate = self._slip.command(now, reading.pose_at, reading.pose.yaw, self.twist.turn_rate)
            command = Twist(self.twist.speed, turn_rate)
            self.latency.update(reading.pose_at, (reading.odometry_pose or reading.pose).yaw, command.turn_rate)
            return command
        self.latency.update(reading.pose_at, (reading.odometry_pose or reading.pose).yaw, 0.0)
        return self._stop()

    def _stop(self) -> Twist:
        self.twist = STOP
        self._record_motion(STOP)
        self._slip.rest()
        return STOP

    def _follow(self, now: float, plan: Plan, reading: Reading) -> None:
        if plan is not self._plan:
            self._adopt_plan(plan, reading)
        pose, view = Pose(*map(float, reading.pose)), self.local_map.view
        # Count the commands that the pose does not reflect yet: the measured latency, which includes the age of a
        # pose on arrival, plus the periods since the last new pose arrived.
        under_way = min(self.latency.periods + round((now - self._pose_came) / PERIOD), _REMEMBERED - 1)
        # Another robot has commands under way too, which the scan does not show yet. Assume that it lags like this one.
        other_lag = self.latency.periods * PERIOD + (0.0 if self.latency.is_measured else _LAG_UNTIL_MEASURED)
        self._progress, speed, turn_rate, verdict = _steer(
            self._surface,
            *self._path,
            reading.scan,
            tuple(self._footprint),
            tuple(self._task),
            tuple(self._plan_limits),
            tuple(pose),
            tuple(self._predicted_pose(pose, under_way)),
            tuple(view.odometry),
            view.hidden,
            view.sweeps,
            view.ranges,
            self._robot.map_tolerance + reading.map_error,
            _SENSING_TIME + (0.0 if self.latency.periods else PERIOD),
            other_lag if plan.may_meet_silent_robot else 0.0,
            self._progress,
            *self.twist,
        )
        self.twist, self.reason = Twist(speed, turn_rate), _REASONS[verdict]
        if self.twist == STOP and verdict in _BY_AN_OBSTACLE and not self._footprint.is_round:
            self._held_until, self._held_for = now + _HOLD, self.reason
        elif now < self._held_until:
            self.twist, self.reason = STOP, self._held_for
        if reading.blind and _moves_blindly(self.twist, plan, reading):
            self.twist, self.reason = STOP, _BLIND
        self._record_motion(self.twist)

    def _record_motion(self, command: Twist) -> None:
        """Record the velocity that the base will reach after a command. Even an immediate stop takes time to brake."""
        last, limits = self._motions[-1], self._limits
        speed = _towards(last.speed, command.speed, limits.acceleration)
        self._motions.append(Twist(speed, _towards(last.turn_rate, command.turn_rate, limits.turn_acceleration)))

    def _predicted_pose(self, pose: Pose, under_way: int) -> Pose:
        """Predict the pose at which the next command takes effect, by applying the `under_way` commands in flight.

        Steering from the measured pose would make the robot weave. Running the proximity stop from it would overshoot,
        because a robot that is slowing down has faster commands in flight than the one being checked.
        """
        if not under_way:
            return pose
        x, y, z, yaw = pose
        for first, then in pairwise(islice(self._motions, _REMEMBERED - under_way - 1, None)):
            distance, turn = (first.speed + then.speed) / 2 * PERIOD, (first.turn_rate + then.turn_rate) / 2 * PERIOD
            x, y, yaw = x + distance * math.cos(yaw + turn / 2), y + distance * math.sin(yaw + turn / 2), yaw + turn
        return Pose(x, y, z, yaw)

    def _adopt_plan(self, plan: Plan, reading: Reading) -> None:
        speed, turn_rate, *accelerations = self._limits
        self._plan, self._progress, self._path = plan, 0.0, plan.path or _NO_PATH
        self._task = _Task(
            clear=float(plan.clear),
            heading=math.nan if plan.path or plan.heading is None else float(plan.heading),
            may_reverse=plan.reverse and reading.sees_behind,
            gear=plan.gear,
            standoff=float(plan.standoff),
        )
        self._plan_limits = Limits(
            float(min(speed, plan.speed_limit)), float(min(turn_rate, plan.turn_rate_limit)), *accelerations
        )


def _moves_blindly(twist: Twist, plan: Plan, reading: Reading) -> bool:
    if is_covered(reading.blind, reading.field_of_view):
        return True
    is_remembered = twist.speed < 0 and plan.gear < 0  # the proximity stop checks that it saw that space lately
    return bool(twist.speed) and not is_remembered and hides_the_way(reading.blind, 0.0 if twist.speed > 0 else math.pi)


@kernel
def _steer(
    surface: Surface,
    points: Floats,
    arcs: Floats,
    scan: Floats,
    footprint_fields: _Fields,
    task_fields: _Fields,
    limits_fields: _Fields,
    pose_fields: _Fields,
    ahead_fields: _Fields,
    odometry_fields: _Fields,
    hidden: Floats,
    sweeps: Floats,
    ranges: Floats,
    tolerance: float,
    reaction: float,
    other_lag: float,
    progress: float,
    last_speed: float,
    last_turn_rate: float,
) -> tuple[float, float, float, int]:
    """Track the path, limit the accelerations and apply the proximity stop.

    Return the progress along the path, the speed, the turn rate and a `StopReason`. The three steps share one kernel
    because calling a kernel takes longer than all of them together.
    """
    footprint, task, limits = Footprint(*footprint_fields), _Task(*task_fields), Limits(*limits_fields)
    pose, ahead, odometry = Pose(*pose_fields), Pose(*ahead_fields), Pose(*odometry_fields)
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
        return progress, 0.0, 0.0, StopReason.FREE.value
    step = step_between(pose, ahead)
    brakes = Brakes(limits, reaction, task.standoff, other_lag, step.x)
    seen = within_reach(footprint, brakes, Twist(speed, turn_rate), step, scan, hidden)
    margins = margins_for(surface, in_map(seen, ahead), tolerance)
    view = LocalView(after_step(odometry, step), hidden, sweeps, ranges)
    speed, turn_rate, verdict = safe_twist(footprint, seen, margins, view, brakes, speed, turn_rate)
    return progress, speed, turn_rate, verdict


@inlined
def _towards(current: float, wanted: float, acceleration: float) -> float:
    return min(max(wanted, current - acceleration * PERIOD), current + acceleration * PERIOD)
