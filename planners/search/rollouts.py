"""A sampling local planner, which simulates short sequences of speeds and turn rates (rollouts) and picks the best.

Unlike a path search, it accounts for the time that turning takes and for the motion of people. A rollout is scored by
its duration, by how near it comes to people's predicted positions, and by the cost to go from where it ends.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, Point, index, inlined, kernel
from mapping.terrain.surface import Surface, cell_at, distance_to
from planners.motion.reading import Pose
from planners.search.cost import Costs, Scratch, rate, relax

_MOTIONS = ((1.0, 0.0), (1.0, 0.45), (1.0, -0.45), (0.9, 0.95), (0.9, -0.95), (0.45, 0.0), (0.45, 0.95), (0.45, -0.95),
            (0.0, 0.0), (0.0, 0.95), (0.0, -0.95))  # fmt: skip
"""The motion primitives, as fractions of the top speed and of the top turn rate."""
_STAND, _CAREFUL = _MOTIONS.index((0.0, 0.0)), 0.6
_STEPS = (3, 4, 6)
"""The number of time steps in each of a rollout's three motions."""
_LEEWAY, _LONGEST_DETOUR = 1.0, 20.0
"""The cost to go is found for cells that are up to this far out of the robot's way, m."""
_IMPATIENCE = 1.2
"""The weight of the time left after a rollout ends. It is above 1, or costly moves would be put off for ever."""
_TURN_SHARE = 0.85
"""The fraction of a turn's duration that counts as lost time. The rest of the turn is made while driving."""
_LEAST_GAP, _GOOD_GAP = 0.1, 0.4
_CROWDING = 1.5
"""The extra cost, in seconds, of each second spent with no gap to a walking person."""
_STEADINESS = 0.08
_WAY_AHEAD = 0.5


class Scene(NamedTuple):
    start: Pose
    speed: float
    turn_rate: float
    step: float
    """Seconds between two samples of a rollout."""
    last_turn: float
    """The fraction of the top turn rate chosen last time. Changing it costs a little, to prevent dithering."""
    people: Floats
    """(n, 6) for each person: x, y, z, vx, vy, and the distance between centres at which the robot touches them."""
    goal: Point
    reach: float
    """The rollout ends this near `goal`."""
    aim: Point
    """Where the robot heads from there."""


class Rollout(NamedTuple):
    cost: float
    speed: float
    """The speed of the first motion, as a fraction of the top speed."""
    turn: float
    points: Floats


@kernel
def cost_to_go(
    surface: Surface, costs: Costs, overlay: Floats, scratch: Scratch, seeds: Ints, aim: Point, robot: int
) -> bool:
    """Fill `scratch` with the cost to go, by searching backwards from the goal cells `seeds`.

    Each seed starts at its distance from `aim`. Return whether the search reached the cell `robot`.
    """
    scratch.searches[0] += 1
    queue, limit, xyz = [(0.0, 0.0, index(0))][:0], math.inf, surface.xyz
    here = xyz[robot, 0], xyz[robot, 1], xyz[robot, 2]
    for cell in seeds:
        rate(surface, costs, overlay, scratch, cell)
        if scratch.room[cell] >= 0:
            scratch.g[cell], scratch.parent[cell] = distance_to(xyz, cell, aim), -1
            g: float = np.float64(scratch.g[cell])
            heapq.heappush(queue, (g + distance_to(xyz, cell, here), g, index(cell)))
    give_up_at = queue[0][0] + _LONGEST_DETOUR if queue else 0.0
    while queue:
        estimate, g, cell = heapq.heappop(queue)
        if estimate > (limit if limit < math.inf else give_up_at):
            break
        if g <= scratch.g[cell]:
            limit = g + _LEEWAY if cell == robot else limit
            for direction in range(8):
                child = index(surface.links[cell, direction])
                if relax(surface, costs, overlay, scratch, cell, child):
                    g = np.float64(scratch.g[child])
                    heapq.heappush(queue, (g + distance_to(xyz, child, here), g, child))
    return limit < math.inf


class _State(NamedTuple):
    x: float
    y: float
    yaw: float
    time: float
    cost: float
    cell: int
    has_arrived: bool


@kernel
def best_rollout(surface: Surface, scratch: Scratch, scene: Scene, robot: int) -> Rollout:
    """Return the cheapest rollout, with its points extended to the nearest seed. Call `cost_to_go` first."""
    start = _State(scene.start.x, scene.start.y, scene.start.yaw, 0.0, 0.0, index(robot), False)
    best, choice, unrecorded = math.inf, (_STAND, _STAND, _STAND), np.empty((0, 3))
    for a in range(len(_MOTIONS)):
        first = _roll(surface, scratch, scene, start, a, _STEPS[0], unrecorded)
        bias = _STEADINESS * abs(_MOTIONS[a][1] - scene.last_turn) + 0.1 * (1 - _MOTIONS[a][0])
        for b in range(len(_MOTIONS) if first.cost < math.inf else 0):
            second = _roll(surface, scratch, scene, first, b, _STEPS[1], unrecorded)
            for c in range(len(_MOTIONS) if second.cost < math.inf else 0):
                third = _roll(surface, scratch, scene, second, c, _STEPS[2], unrecorded)
                cost = (
                    bias
                    + third.cost
                    + _IMPATIENCE * (_rest(surface, scratch, scene, third) if third.cost < best else 0.0)
                )
                if cost < best:
                    best, choice = cost, (a, b, c)

    speed = _MOTIONS[choice[0]][0]
    if speed == 0 and not (scene.people[:, 3:5] != 0).any():
        # Nobody is walking, so waiting gains nothing. The gap is too narrow for these motions: follow the grid path.
        speed, choice = _CAREFUL, (_STAND, _STAND, _STAND)
    points, count, state = np.empty((512, 3)), 1, start
    points[0, 0], points[0, 1], points[0, 2] = start.x, start.y, scene.start.z
    for stage in range(3):
        state = _roll(surface, scratch, scene, state, choice[stage], _STEPS[stage], points[count:])
        count += _STEPS[stage]
    cell, skipped, every = index(-1 if state.has_arrived else state.cell), 0, max(1, round(0.15 / surface.grid.cell))
    while cell >= 0 and count < len(points):
        if (skipped and skipped % every == 0) or scratch.parent[cell] < 0:
            points[count, 0], points[count, 1], points[count, 2] = (
                surface.xyz[cell, 0],
                surface.xyz[cell, 1],
                surface.xyz[cell, 2],
            )
            count += 1
        cell, skipped = index(scratch.parent[cell]), skipped + 1
    return Rollout(best, speed, _MOTIONS[choice[0]][1], points[:count])


@inlined
def _roll(
    surface: Surface, scratch: Scratch, scene: Scene, state: _State, motion: int, steps: int, record: Floats
) -> _State:
    """Simulate one motion. The cost becomes infinite if the robot leaves the free floor or drives up to a person."""
    x, y, yaw, time, cost, cell, has_arrived = state
    (speed, turn), people = _MOTIONS[motion], scene.people
    for step in range(steps):
        if not has_arrived:
            course, way = yaw + turn * scene.turn_rate * scene.step / 2, speed * scene.speed * scene.step
            dx, dy = way * math.cos(course), way * math.sin(course)
            x, y, yaw, time, cost = x + dx, y + dy, 2 * course - yaw, time + scene.step, cost + scene.step
            if way > 0:
                cell = index(cell_at(surface, x, y, surface.xyz[cell, 2], 0.5))
                if cell < 0 or scratch.stamp[cell] != scratch.searches[0] or scratch.g[cell] == math.inf:
                    return _State(x, y, yaw, time, math.inf, state.cell, False)
                cost += scene.step * speed * (scratch.weight[cell] - 1)
            least = math.inf
            for k in range(len(people)):
                to_x, to_y = people[k, 0] + people[k, 3] * time - x, people[k, 1] + people[k, 4] * time - y
                gap = math.sqrt(to_x * to_x + to_y * to_y) - people[k, 5]
                if gap < _LEAST_GAP and to_x * dx + to_y * dy > 0:
                    return _State(x, y, yaw, time, math.inf, state.cell, False)
                least = min(least, gap) if people[k, 3] or people[k, 4] else least
            cost += _CROWDING * scene.step * max(0.0, min(1.5, 1 - least / _GOOD_GAP)) ** 2
            has_arrived = (x - scene.goal[0]) ** 2 + (y - scene.goal[1]) ** 2 <= scene.reach**2
        if len(record):
            record[step, 0], record[step, 1], record[step, 2] = x, y, surface.xyz[cell, 2]
    return _State(x, y, yaw, time, cost, cell, has_arrived)


@inlined
def _rest(surface: Surface, scratch: Scratch, scene: Scene, state: _State) -> float:
    """Estimate the time from the end of a rollout to the aim, including the turns onto the path and at the goal."""
    xyz, (aim_x, aim_y, _) = surface.xyz, scene.aim
    if state.has_arrived:
        way = math.hypot(aim_x - state.x, aim_y - state.y)
        turn = _angle(math.atan2(aim_y - state.y, aim_x - state.x) - state.yaw) * min(1.0, 2 * way)
        return way / scene.speed + _TURN_SHARE * turn / scene.turn_rate
    ahead = state.cell
    for _ in range(round(_WAY_AHEAD / surface.grid.cell)):
        ahead = index(scratch.parent[ahead]) if scratch.parent[ahead] >= 0 else ahead
    course = math.atan2(xyz[ahead, 1] - state.y, xyz[ahead, 0] - state.x)
    onward = math.hypot(aim_x - scene.goal[0], aim_y - scene.goal[1])
    at_the_goal = math.atan2(aim_y - scene.goal[1], aim_x - scene.goal[0]) - math.atan2(
        scene.goal[1] - state.y, scene.goal[0] - state.x
    )
    turn = _angle(course - state.yaw) + _angle(at_the_goal) * min(1.0, 2 * onward)
    # Interpolate the cost to go within the robot's cell, so that it varies smoothly with the position.
    to_ahead = math.hypot(xyz[ahead, 0] - state.x, xyz[ahead, 1] - state.y)
    from_middle = math.hypot(xyz[ahead, 0] - xyz[state.cell, 0], xyz[ahead, 1] - xyz[state.cell, 1])
    return float((scratch.g[state.cell] + to_ahead - from_middle) / scene.speed + _TURN_SHARE * turn / scene.turn_rate)


@inlined
def _angle(turn: float) -> float:
    return abs((turn + math.pi) % math.tau - math.pi)
