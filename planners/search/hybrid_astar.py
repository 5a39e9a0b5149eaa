"""Hybrid A*: a search over position and heading, for a robot with a footprint in a place too tight to turn in."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from mapping.footprint import Footprint, gap_to
from mapping.kernels import Floats, Ints, index, inlined, kernel
from mapping.terrain.edges import SAME_FLOOR
from mapping.terrain.surface import Surface, cell_at
from planners.motion.local_map import BODY_SLACK, FREE_SPACE_MAX_AGE, LocalView, unseen_for
from planners.motion.reading import Pose
from planners.search import overlay

X, Y, Z, YAW, GEAR = range(5)
"""The columns of a manoeuvre's poses. GEAR says how a pose is reached: 1 forwards, -1 backwards, 0 by turning."""
LEAST_GAP = 0.045
"""The least clearance that a manoeuvre keeps between the body and any obstacle, m."""
_GOOD_GAP = 0.16
_STEP, _TURN = 0.08, math.radians(4)
_CELL, _HEADINGS = 0.04, 90
_MOVES = ((1, 0), (1, 1), (1, -1), (0, 1), (0, -1), (-1, 0), (-1, 1), (-1, -1))
"""The motion primitives, each a gear and a turn direction."""
_TURN_COST, _BEND_COST, _GEAR_CHANGE, _BACKWARDS, _SQUEEZE_COST = 0.025, 0.012, 0.35, 1.3, 0.3
_HEURISTIC_WEIGHT = 1.8
"""The heuristic's weight. It is above 1 because nearly every step has a clearance cost that the heuristic omits."""
_MOST_POSES = 60_000
_STRAY = 1.2
"""How far from the path that it follows a manoeuvre may go, m."""


class SearchProblem(NamedTuple):
    start: Pose
    guide: Floats
    """(n, 3) evenly spaced points of the path, from the robot to where the manoeuvre is to end."""
    reach: float
    """The manoeuvre must end within this distance of the last point of `guide`, m."""
    may_reverse: bool
    gear: int
    """The gear that the robot is moving in at the start."""
    least_room: float
    """The least `Surface.room` that the cells under the robot's centre must have, m."""
    keep_off: Floats = overlay.EMPTY
    """An overlay that the robot's centre may not enter, or go deeper into."""


@kernel
def hybrid_search(
    surface: Surface, footprint: Footprint, obstacles: Floats, view: LocalView, task: SearchProblem
) -> Floats:
    """Return the poses of a manoeuvre, or none if there is no way. It never turns or reverses into unseen space."""
    start, guide = task.start, task.guide
    poses, costs = np.empty((_MOST_POSES, 5)), np.empty(_MOST_POSES)
    parents, near = np.empty(_MOST_POSES, np.int32), np.empty((len(obstacles), 3))
    poses[0, X], poses[0, Y], poses[0, Z], poses[0, YAW], poses[0, GEAR] = (
        start.x,
        start.y,
        start.z,
        start.yaw,
        task.gear,
    )
    costs[0], parents[0], count = 0.0, -1, 1
    queue, closed = [(0.0, index(0))], {index(-1)}
    while queue and count < _MOST_POSES - len(_MOVES):
        _, i = heapq.heappop(queue)
        x, y, z, yaw = poses[i, X], poses[i, Y], poses[i, Z], poses[i, YAW]
        if _key(start, x, y, yaw) in closed:
            continue
        closed.add(_key(start, x, y, yaw))
        if i and math.hypot(x - guide[-1, 0], y - guide[-1, 1]) < task.reach:
            return _trace_back(poses, parents, i)
        found = _gather(obstacles, x, y, z, footprint.radius + _GOOD_GAP + _STEP, near)
        least = min(LEAST_GAP, body_gap(footprint, near[:found], x, y, z, yaw) - 1e-4)
        least_apart = min(0.0, overlay.room_at(task.keep_off, x, y, z))
        for gear, side in _MOVES:
            to_yaw, course = yaw + side * _TURN, yaw + side * _TURN / 2
            to_x, to_y = x + gear * _STEP * math.cos(course), y + gear * _STEP * math.sin(course)
            if (gear < 0 and not task.may_reverse) or _key(start, to_x, to_y, to_yaw) in closed:
                continue
            gap = body_gap(footprint, near[:found], to_x, to_y, z, to_yaw)
            cell = cell_at(surface, to_x, to_y, z, 0.5)
            if gap < least or cell < 0 or (gear and surface.room[cell] < task.least_room):
                continue
            if overlay.room_at(task.keep_off, to_x, to_y, z) < least_apart:
                continue
            left, astray = _left_to_go(guide, to_x, to_y, to_yaw, task.may_reverse)
            if astray > _STRAY or (gear <= 0 and not _is_seen(footprint, view, start, to_x, to_y, to_yaw, gear)):
                continue
            cost = (_STEP * (_BACKWARDS if gear < 0 else 1) + _BEND_COST * abs(side)) if gear else _TURN_COST
            cost += _SQUEEZE_COST * max(0.0, 1 - gap / _GOOD_GAP) ** 2 + _GEAR_CHANGE * (gear != poses[i, GEAR])
            poses[count, X], poses[count, Y], poses[count, Z] = to_x, to_y, surface.xyz[cell, 2]
            poses[count, YAW], poses[count, GEAR], costs[count], parents[count] = to_yaw, gear, costs[i] + cost, i
            heapq.heappush(queue, (costs[count] + _HEURISTIC_WEIGHT * left, index(count)))
            count += 1
    return poses[:0].copy()


@inlined
def body_gap(footprint: Footprint, obstacles: Floats, x: float, y: float, z: float, yaw: float) -> float:
    """Return the distance between the robot's body at a pose and the nearest obstacle, m."""
    cos, sin, least = math.cos(yaw), math.sin(yaw), math.inf
    for k in range(len(obstacles)):
        dx, dy = obstacles[k, 0] - x, obstacles[k, 1] - y
        if dx * dx + dy * dy < (least + footprint.radius) ** 2 and abs(obstacles[k, 2] - z) < SAME_FLOOR:
            least = min(least, gap_to(footprint, cos * dx + sin * dy, cos * dy - sin * dx))
    return least


@kernel
def least_gap(footprint: Footprint, obstacles: Floats, poses: Floats) -> float:
    least = math.inf
    for i in range(len(poses)):
        least = min(least, body_gap(footprint, obstacles, poses[i, X], poses[i, Y], poses[i, Z], poses[i, YAW]))
    return least


@kernel
def has_seen_turn(footprint: Footprint, view: LocalView, start: Pose, angle: float) -> bool:
    """Whether the sensor has seen all the space that turning on the spot by `angle` would sweep."""
    steps = math.ceil(abs(angle) / (2 * _TURN))
    for step in range(1, steps + 1):
        if not _is_seen(footprint, view, start, start.x, start.y, start.yaw + angle * step / steps, 0):
            return False
    return True


@inlined
def _is_seen(footprint: Footprint, view: LocalView, start: Pose, x: float, y: float, yaw: float, gear: int) -> bool:
    """Whether the outline at a pose lies in space that the proximity stop lets the robot turn or reverse into."""
    cos, sin = math.cos(start.yaw), math.sin(start.yaw)
    x, y = cos * (x - start.x) + sin * (y - start.y), cos * (y - start.y) - sin * (x - start.x)
    cos, sin, outline = math.cos(yaw - start.yaw), math.sin(yaw - start.yaw), footprint.outline
    for k in range(len(outline) if len(view.sweeps) else 0):
        ahead, aside = x + cos * outline[k, 0] - sin * outline[k, 1], y + sin * outline[k, 0] + cos * outline[k, 1]
        if ahead < 0 and gap_to(footprint, ahead, aside) >= BODY_SLACK:
            unseen = unseen_for(view, footprint, ahead, aside)
            if unseen == math.inf or (gear < 0 and unseen > FREE_SPACE_MAX_AGE):
                return False
    return True


@inlined
def _key(start: Pose, x: float, y: float, yaw: float) -> int:
    column, row = round((x - start.x) / _CELL) + 512, round((y - start.y) / _CELL) + 512
    return index((column * 1024 + row) * _HEADINGS + round((yaw - start.yaw) / math.tau * _HEADINGS) % _HEADINGS)


@inlined
def _gather(obstacles: Floats, x: float, y: float, z: float, reach: float, near: Floats) -> int:
    count = 0
    for k in range(len(obstacles)):
        if (obstacles[k, 0] - x) ** 2 + (obstacles[k, 1] - y) ** 2 < reach * reach:
            near[count, 0], near[count, 1], near[count, 2] = obstacles[k, 0], obstacles[k, 1], obstacles[k, 2]
            count += 1
    return count


@inlined
def _left_to_go(guide: Floats, x: float, y: float, yaw: float, may_reverse: bool) -> tuple[float, float]:
    """Return the heuristic cost from a pose to the end along the guide, and the pose's distance from the guide."""
    nearest, least = 0, math.inf
    for k in range(len(guide)):
        squared = (guide[k, 0] - x) ** 2 + (guide[k, 1] - y) ** 2
        if squared < least:
            nearest, least = k, squared
    spacing, k = math.hypot(guide[1, 0] - guide[0, 0], guide[1, 1] - guide[0, 1]), min(nearest + 6, len(guide) - 1)
    dx, dy = guide[k, 0] - x, guide[k, 1] - y
    left = math.sqrt(dx * dx + dy * dy) + spacing * (len(guide) - 1 - k)
    error = abs((math.atan2(dy, dx) - yaw + math.pi) % math.tau - math.pi)
    error = min(error, math.pi - error + 0.5) if may_reverse else error
    return left + error / _TURN * _TURN_COST * min(1.0, 3 * left), math.sqrt(least)


@kernel
def _trace_back(poses: Floats, parents: Ints, end: int) -> Floats:
    count, i = 0, end
    while i >= 0:
        count, i = count + 1, index(parents[i])
    found = np.empty((count, 5))
    for row in range(count - 1, -1, -1):
        for column in range(5):
            found[row, column] = poses[end, column]
        end = index(parents[end])
    return found
