"""Path tracking for a skid-steered base: pure pursuit that brakes for corners, and turns on the spot when it must."""

import math
from typing import NamedTuple

from mapping.kernels import Floats, inlined, kernel
from planners.motion.reading import Pose
from planners.search.polyline import closest_arc, point_at
from planners.settings import RobotSettings

ASTRAY = 0.3
"""A robot further than this from its path needs a new one, since the way back is not checked for obstacles, m."""
_LOOKAHEAD = 0.1
_LOOKAHEAD_TIME = 0.3
_EASING = 3.0
"""Each metre off the path adds this many seconds at top speed to the lookahead.

A fast robot would otherwise come back at so steep an angle that it crosses the path, and weaves from side to side.
"""
_CORNER_CUT = 0.05
"""How far inside a corner the robot may pass, m."""
_SPOT_TURN = math.radians(50)
"""The heading error from which the robot turns without driving."""
_MIN_GAIN, _MAX_GAIN = 3.0, 5.0
"""The bounds of the turn rate per radian of heading error, 1/s. More would make a lagging 10 Hz loop oscillate."""
_ARRIVED = 0.01
_CHORD = 0.08
_SETTLING_DISTANCE = 0.6
"""In a tight place, a lateral error is corrected over about this distance, m."""
_CLOSE_HEADING = math.radians(8)
"""In a tight place, the robot slows down above this heading error, and stops driving at twice as much."""


class Limits(NamedTuple):
    speed: float
    turn_rate: float
    acceleration: float
    turn_acceleration: float

    @staticmethod
    def of(robot: RobotSettings) -> "Limits":
        return Limits(robot.max_speed, robot.max_turn_rate, robot.max_acceleration, robot.max_turn_acceleration)


@inlined
def speed_to_stop_in(distance: float, acceleration: float, reaction: float) -> float:
    lag = acceleration * reaction
    return math.sqrt(lag * lag + 2 * acceleration * max(0.0, distance)) - lag


@inlined
def wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


@inlined
def turn_towards(error: float, limits: Limits) -> float:
    """Return the turn rate that corrects a heading error by turning on the spot."""
    rate = min(_MIN_GAIN * abs(error), limits.turn_rate, math.sqrt(limits.turn_acceleration * abs(error)))
    return math.copysign(rate, error) if abs(error) > _ARRIVED else 0.0


@kernel
def pursue(
    points: Floats, arcs: Floats, progress: float, end: float, pose: Pose, speed: float, limits: Limits, reverse: bool
) -> tuple[float, float, float]:
    """Follow a polyline by pure pursuit, up to arc length `end`. Return the progress, a speed and a turn rate."""
    progress, off_path = closest_arc(
        points, arcs, (pose.x, pose.y, pose.z), progress, progress + 0.3 + 0.5 * limits.speed
    )
    lookahead = _LOOKAHEAD + _LOOKAHEAD_TIME * abs(speed) + _EASING * limits.speed * off_path
    target = min(progress + lookahead, arcs[-1])
    x, y, _ = point_at(points, arcs, target)
    if math.hypot(x - pose.x, y - pose.y) < _ARRIVED:  # the path may double back through the robot
        target = min(target + _LOOKAHEAD, arcs[-1])
        x, y, _ = point_at(points, arcs, target)
    distance = math.hypot(x - pose.x, y - pose.y)
    left = distance if target >= arcs[-1] and end >= arcs[-1] else end - progress
    if distance < _ARRIVED or off_path > ASTRAY + 0.05:
        return progress, 0.0, 0.0

    error, direction = wrapped(math.atan2(y - pose.y, x - pose.x) - pose.yaw), 1.0
    if reverse and abs(error) > math.pi / 2:
        error, direction = wrapped(error + math.pi), -1.0
    gain = min(max(2 * abs(speed) / distance, _MIN_GAIN), _MAX_GAIN)
    turn_rate = min(gain * abs(error), limits.turn_rate, math.sqrt(limits.turn_acceleration * abs(error)))
    allowed = min(
        limits.speed * min(1.0, 2 * (1 - abs(error) / _SPOT_TURN)),
        limits.turn_rate * distance / (2 * abs(math.sin(error)) + 1e-9),
        speed_to_stop_in(left, limits.acceleration, 0.1) if left > _ARRIVED else 0.0,
        _corner_speed(points, arcs, progress, limits),
    )
    if speed * direction < 0 or (allowed <= 0 and abs(speed) > 0.2 * limits.speed):
        turn_rate = 0.0  # brake in a straight line first: turning now would swing the robot off its path
    return progress, direction * max(0.0, allowed), math.copysign(turn_rate, error)


@kernel
def follow_closely(
    points: Floats, arcs: Floats, progress: float, end: float, pose: Pose, limits: Limits, gear: int
) -> tuple[float, float, float]:
    """Like `pursue`, but for tight places: keep the body aligned with the path, forwards (`gear` 1) or backwards (-1).

    Pure pursuit would swing the robot's corners into a door frame just to correct a centimetre of lateral error.
    """
    progress, _ = closest_arc(points, arcs, (pose.x, pose.y, pose.z), progress, progress + 0.3 + 0.5 * limits.speed)
    x, y, _ = point_at(points, arcs, progress)
    along = min(progress + limits.speed / _MIN_GAIN, arcs[-1] - _CHORD)
    (ax, ay, _), (bx, by, _) = point_at(points, arcs, along - _CHORD), point_at(points, arcs, along + _CHORD)
    course = math.atan2(by - ay, bx - ax)
    aside = (pose.y - y) * math.cos(course) - (pose.x - x) * math.sin(course)
    error = wrapped(course - math.atan(aside / _SETTLING_DISTANCE) - pose.yaw + (math.pi if gear < 0 else 0.0))
    left = end - progress
    if left <= _ARRIVED:
        return progress, 0.0, 0.0
    speed = min(
        limits.speed * min(1.0, 2 - abs(error) / _CLOSE_HEADING), speed_to_stop_in(left, limits.acceleration, 0.3)
    )
    return progress, gear * max(0.0, speed), turn_towards(error, limits)


@inlined
def _corner_speed(points: Floats, arcs: Floats, progress: float, limits: Limits) -> float:
    """Return the highest speed from which the robot can still slow down enough not to cut any corner ahead."""
    allowed, horizon = limits.speed, progress + limits.speed**2 / limits.acceleration + 0.3 * limits.speed
    for i in range(1, len(arcs) - 1):
        if arcs[i] > horizon:
            break
        if arcs[i] > progress:
            # Measure headings over 0.25 m, so that the zigzag of a grid path does not count as corners.
            ax, ay, _ = point_at(points, arcs, arcs[i] - 0.25)
            bx, by, _ = point_at(points, arcs, arcs[i] + 0.25)
            x, y = points[i, 0], points[i, 1]
            turn = wrapped(math.atan2(by - y, bx - x) - math.atan2(y - ay, x - ax))
            through = limits.turn_rate * _CORNER_CUT / (1 / (math.cos(turn / 2) + 1e-9) - 1 + 1e-6)
            run_up = max(0.0, arcs[i] - progress - _LOOKAHEAD_TIME * through - _LOOKAHEAD)
            allowed = min(allowed, max(0.1, math.sqrt(through**2 + 2 * limits.acceleration * run_up)))
    return allowed
