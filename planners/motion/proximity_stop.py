"""The proximity stop, which limits a velocity so that the robot can always brake short of what its sensor has seen."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mapping.footprint import Footprint, gap_to
from mapping.kernels import Floats, inlined, kernel
from mapping.terrain.surface import Surface
from planners.motion.local_map import BODY_SLACK, FREE_SPACE_MAX_AGE, LocalView, unseen_for
from planners.motion.path_tracking import Limits, speed_to_stop_in
from planners.motion.reading import Pose, Twist, unmapped

MARGIN = 0.05
"""The gap kept between the robot and anything that is not on the map, m."""
BY_A_WALL = 0.3
"""An unmapped point this near a mapped wall may be part of it, such as a door frame built a little off, m."""
_WALL_MARGIN = 0.02
"""The gap kept between the robot and any sensed point, mapped walls included, m."""
_INTRUSION, _FEWEST_INTRUDERS = 0.05, 3
"""A round robot does not turn if at least this many points lie this far (m) inside its circle.

The real body may have corners that would hit them.
"""
_CRAWL = 0.005
"""If the safe speed is below this, the robot stops, m/s."""
_SHARES = (1.0, 0.8, 0.6, 0.4, 0.25, 0.12)
_SWEEP_STEP = 0.03
_LOOK_AHEAD = 0.12
"""The space that the outline sweeps over at least this distance must have been seen, m."""
_CREEP = 0.08
"""The speed limit of the robot's corners when turning through space that was seen free, but not recently, m/s."""


class StopReason(IntEnum):
    FREE = 0
    OBSTACLE = 1
    NO_ROOM_TO_TURN = 2
    UNSEEN = 3


class Brakes(NamedTuple):
    limits: Limits
    reaction: float
    """The reaction time: how long a motion may continue before braking starts, s."""
    standoff: float
    """The distance to keep between the robot's centre and anything that may be moving, m.

    `MARGIN` from the body applies instead where that is more.
    """
    other_lag: float = 0.0
    """The reaction time added for a point in the open, which may be on a robot with a latency of its own, s."""
    advance: float = 0.0
    """How far forwards the commands in flight carry the robot from where it took the scan, m."""


@kernel
def within_reach(
    footprint: Footprint, brakes: Brakes, twist: Twist, start: Pose, scan: Floats, hidden: Floats
) -> Floats:
    """Return the scanned and remembered points near enough to affect a motion, in the frame of its `start` pose."""
    distance = abs(twist.speed) * (_stopping_time(brakes, twist) + brakes.other_lag)
    cos, sin = math.cos(start.yaw), math.sin(start.yaw)
    reach = max(brakes.standoff, footprint.radius + MARGIN) + 2 * distance + _SWEEP_STEP
    near, count = np.concatenate((scan, hidden)), 0
    for i in range(len(near)):
        dx, dy = near[i, 0] - start.x, near[i, 1] - start.y
        if dx * dx + dy * dy < reach * reach:
            near[count, 0], near[count, 1], near[count, 2] = cos * dx + sin * dy, cos * dy - sin * dx, near[i, 2]
            count += 1
    return near[:count]


@kernel
def margins_for(surface: Surface, points: Floats, tolerance: float) -> Floats:
    """Return the gap to keep from each point (in the map's frame) in case it moves, m; NaN for mapped walls."""
    fresh, in_the_open = unmapped(surface, points, tolerance), unmapped(surface, points, BY_A_WALL)
    margins = np.empty(len(points))
    for i in range(len(points)):
        margins[i] = (MARGIN if in_the_open[i] else _WALL_MARGIN) if fresh[i] else math.nan
    return margins


@kernel
def safe_twist(
    footprint: Footprint,
    points: Floats,
    margins: Floats,
    view: LocalView,
    brakes: Brakes,
    speed: float,
    turn_rate: float,
) -> tuple[float, float, int]:
    """Reduce the wanted speed and turn rate to safe values. Return those and a `StopReason`."""
    verdict = StopReason.FREE.value
    if speed != 0:
        direction = math.copysign(1.0, speed)
        safe = _safe_speed(footprint, points, margins, direction, brakes)
        speed, verdict = (
            (0.0, StopReason.OBSTACLE.value) if safe < _CRAWL else (direction * min(abs(speed), safe), verdict)
        )
    if not len(footprint.sides):
        if turn_rate != 0 and _intruders(footprint, points) >= _FEWEST_INTRUDERS:
            return speed, 0.0, verdict if speed != 0 or verdict else StopReason.NO_ROOM_TO_TURN.value
        for share in _SHARES:
            if speed == 0 or _stops_clear(footprint, points, margins, brakes, Twist(share * speed, turn_rate)):
                return share * speed, turn_rate, verdict
        return 0.0, turn_rate, StopReason.OBSTACLE.value
    if speed == 0 and turn_rate == 0:
        return speed, turn_rate, verdict

    speed, turn_rate = _within_sight(footprint, view, brakes, Twist(speed, turn_rate))
    if speed == 0 and turn_rate == 0:
        return 0.0, 0.0, StopReason.UNSEEN.value
    # If the arc is blocked, try only turning, then only driving straight. Each sweeps different space from the arc.
    for k, part in enumerate((Twist(speed, turn_rate), Twist(0.0, turn_rate / 2), Twist(speed / 2, 0.0))):
        twist = _within_sight(footprint, view, brakes, part) if k else part
        for share in _SHARES:
            slower = Twist(share * twist.speed, share * twist.turn_rate)
            is_moving = slower.speed != 0 or slower.turn_rate != 0
            if is_moving and _stops_clear(footprint, points, margins, brakes, slower):
                return (
                    slower.speed,
                    slower.turn_rate,
                    StopReason.OBSTACLE.value if speed and not slower.speed else verdict,
                )
    return 0.0, 0.0, StopReason.OBSTACLE.value if speed != 0 or verdict else StopReason.NO_ROOM_TO_TURN.value


@inlined
def _safe_speed(footprint: Footprint, points: Floats, margins: Floats, direction: float, brakes: Brakes) -> float:
    """Return the highest safe speed straight forwards (`direction` 1) or backwards (-1).

    No point may enter a round robot's circle; this rule needs neither a map nor a pose. A point that has a margin may
    itself be moving, so the robot must be able to stop within half of the gap that remains beyond the berth. Two robots
    that both do so cannot collide, from any angle.
    """
    radius, acceleration, nearest = footprint.radius, brakes.limits.acceleration, math.inf
    for i in range(len(points)):
        if not math.isnan(margins[i]):
            nearest = min(nearest, _beyond_berth(footprint, brakes.standoff, margins[i], points[i, 0], points[i, 1]))
    allowed = math.inf
    for i in range(len(points)):
        x, aside = points[i, 0], points[i, 1]
        if brakes.other_lag and margins[i] == MARGIN:
            allowed = min(allowed, _speed_within_own_half(footprint, brakes, direction, x + brakes.advance, aside))
        if direction * x <= 0:
            continue
        if abs(aside) < radius and not len(footprint.sides):
            free = direction * x - math.sqrt(radius * radius - aside * aside)
            allowed = min(allowed, speed_to_stop_in(free, acceleration, brakes.reaction))
        if not math.isnan(margins[i]):
            gap = _beyond_berth(footprint, brakes.standoff, margins[i], x, aside)
            closing = (gap - _beyond_berth(footprint, brakes.standoff, margins[i], x - 1e-4 * direction, aside)) / 1e-4
            if closing > 1e-3:
                gap -= min(0.0, nearest)
                reaction = brakes.reaction + (brakes.other_lag if margins[i] == MARGIN else 0.0)
                allowed = min(allowed, speed_to_stop_in(gap / 2, acceleration, reaction) / closing)
    return allowed


@inlined
def _speed_within_own_half(footprint: Footprint, brakes: Brakes, direction: float, x: float, y: float) -> float:
    """Return the highest speed at which the robot stops on its own side of the line halfway to a scanned point.

    The point is given as seen from where the scan was taken, since only then do two robots agree on that line. From
    their predicted poses, two whose paths converge would each seem to slide past where the other was.
    """
    gap = gap_to(footprint, x, y)
    closing = (gap - gap_to(footprint, x - 1e-4 * direction, y)) / 1e-4
    if closing <= 1e-3:
        return math.inf
    room = (gap - _WALL_MARGIN) / 2 / closing - direction * brakes.advance
    return speed_to_stop_in(room, brakes.limits.acceleration, brakes.reaction)


@inlined
def _beyond_berth(footprint: Footprint, standoff: float, margin: float, x: float, y: float) -> float:
    return min(gap_to(footprint, x, y) - margin, math.sqrt(x * x + y * y) - standoff)


@inlined
def _intruders(footprint: Footprint, points: Floats) -> int:
    count = 0
    for i in range(len(points)):
        count += gap_to(footprint, points[i, 0], points[i, 1]) < -_INTRUSION
    return count


@inlined
def _pose_after(twist: Twist, seconds: float) -> tuple[float, float, float, float]:
    """Return x, y, and the cosine and sine of the heading after driving at `twist` for `seconds`."""
    turn, distance = twist.turn_rate * seconds, twist.speed * seconds
    return distance * math.cos(turn / 2), distance * math.sin(turn / 2), math.cos(turn), math.sin(turn)


@inlined
def _stopping_time(brakes: Brakes, twist: Twist) -> float:
    """Return the time in which `twist`, held constant, covers the stopping distance (reaction plus braking), s."""
    braking = max(abs(twist.speed) / brakes.limits.acceleration, abs(twist.turn_rate) / brakes.limits.turn_acceleration)
    return brakes.reaction + braking / 2


@inlined
def _rim_speed(footprint: Footprint, twist: Twist) -> float:
    """Return an upper bound on the speed of any point of the robot's outline, m/s."""
    return abs(twist.speed) + abs(twist.turn_rate) * footprint.radius


@inlined
def _stops_clear(footprint: Footprint, points: Floats, margins: Floats, brakes: Brakes, twist: Twist) -> bool:
    """Whether the body stays clear of all points until it has stopped. A point already too near must not get nearer.

    A point in the open may be on another robot that is turning too, so a corner closes only half of the gap to it,
    and allows for that robot's latency.
    """
    stopping_time, rim_speed = _stopping_time(brakes, twist), _rim_speed(footprint, twist)
    for i in range(len(points)):
        gap, least, seconds = gap_to(footprint, points[i, 0], points[i, 1]), _WALL_MARGIN, stopping_time
        if len(footprint.sides) and margins[i] == MARGIN:
            least, seconds = (gap + _WALL_MARGIN) / 2, stopping_time + brakes.other_lag
        way = rim_speed * seconds
        steps = math.ceil(way / _SWEEP_STEP)
        for step in range(1, steps + 1 if gap < way + least else 0):
            x, y, cos, sin = _pose_after(twist, seconds * step / steps)
            dx, dy = points[i, 0] - x, points[i, 1] - y
            if gap_to(footprint, cos * dx + sin * dy, cos * dy - sin * dx) < min(least, gap - 1e-4):
                return False
    return True


@kernel
def _within_sight(footprint: Footprint, view: LocalView, brakes: Brakes, twist: Twist) -> Twist:
    """Reduce a motion so that the robot's outline stays in space that the sensor has seen."""
    speed, turn_rate = twist
    if speed == 0 and turn_rate == 0:
        return twist
    unseen = _longest_unseen(footprint, view, twist, _LOOK_AHEAD)
    if unseen == math.inf or (unseen > FREE_SPACE_MAX_AGE and speed < 0):
        return Twist(max(0.0, speed), 0.0)
    if unseen > FREE_SPACE_MAX_AGE:
        return Twist(speed, math.copysign(min(abs(turn_rate), _CREEP / footprint.radius), turn_rate))
    way, seen = _rim_speed(footprint, twist) * _stopping_time(brakes, twist), _LOOK_AHEAD
    while speed <= 0 and seen < way:
        if _longest_unseen(footprint, view, twist, min(seen + _LOOK_AHEAD, way)) > FREE_SPACE_MAX_AGE:
            return Twist(speed * seen / way, turn_rate * seen / way)
        seen += _LOOK_AHEAD
    return twist


@inlined
def _longest_unseen(footprint: Footprint, view: LocalView, twist: Twist, way: float) -> float:
    """Return the longest time for which any space under the outline has gone unseen, after moving `way` metres.

    Space straight ahead of the robot, and space that it already occupies, is not checked.
    """
    x, y, cos, sin = _pose_after(twist, way / _rim_speed(footprint, twist))
    outline, longest = footprint.outline, 0.0
    for k in range(len(outline) if len(view.sweeps) else 0):
        ahead, aside = x + cos * outline[k, 0] - sin * outline[k, 1], y + sin * outline[k, 0] + cos * outline[k, 1]
        is_straight_ahead = ahead > 0 and gap_to(footprint, 0.0, aside) < BODY_SLACK
        if not is_straight_ahead and gap_to(footprint, ahead, aside) >= BODY_SLACK:
            longest = max(longest, unseen_for(view, footprint, ahead, aside))
    return longest
