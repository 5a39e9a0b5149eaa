"""Simulated pedestrians, who walk from place to place, pause at each, and keep clear of the robots."""

import math

import numpy as np

from mapping.kernels import Floats, Ints, Mask, as_point, kernel
from mapping.terrain.surface import Surface, cells_within
from patrold.sim.world.field.map_distortion import Warp, map_to_true
from patrold.sim.world.field.walking import find_way, may_step, resample_path
from patrold.sim.world.kinematics import STEP

RADIUS, HEIGHT = 0.2, 1.7
_LINGERING = (2.0, 8.0)
"""The shortest and the longest pause at a destination, s."""
_HESITATION, _PATIENCE = round(0.6 / STEP), round(3.0 / STEP)
"""How many steps a blocked person waits before looking for a detour, and before choosing another destination."""
_CLEARANCE = 0.1
"""The distance that a person keeps from the bounding circle of a stationary robot, m."""
_BERTH_AT_SPEED = 0.2
"""The extra distance kept from a moving robot, since it may swerve, in metres per m/s of its speed."""
_SIGHT = 5.0
"""People plan their paths around the hazards within this distance, m."""
_GOAL_RANGE = 15.0
"""People choose their next destination among the places within this distance, m."""
_CLIMB = 5.0
"""In choosing a destination, a metre of height counts as this many metres, since another storey is a long walk."""
_LONGEST_WALK = 1200
_NEXT, _LAST, _PAUSE, _HELD = range(4)


class People:
    def __init__(
        self,
        surface: Surface,
        warp: Warp,
        walkable: Mask,
        places: Ints,
        starts: Ints,
        speed: float,
        rng: np.random.Generator,
    ) -> None:
        """`places` (the possible destinations) and `starts` (one per person) are indices of cells of `surface`."""
        self.start_cylinders: Floats = np.column_stack(
            [map_to_true(warp, surface.xyz[starts]), np.tile([RADIUS, HEIGHT], (len(starts), 1))]
        )
        """(n, 5) the people at their start positions, as cylinders: x, y, z, radius and height."""
        self._surface, self._warp, self._walkable, self._places, self._rng = surface, warp, walkable, places, rng
        self._goals, self._strides = starts.copy(), speed * STEP * rng.uniform(0.85, 1.15, len(starts))
        self._walks = np.zeros((len(starts), _LONGEST_WALK, 3))
        """For each person, the planned position at each step of the current walk."""
        self._states = np.zeros((len(starts), 4), np.int64)
        """For each person: the walk's next step, its number of steps, the pause steps left, and the steps blocked."""

    def advance(self, cylinders: Floats, poses: Floats, radii: Floats, speeds: Floats, stopping: Floats) -> None:
        """Move the people by one step. They are the first rows of `cylinders`, which is updated in place.

        `speeds` has a column for each robot, with its current speed and the commanded speeds that it has not yet acted
        on. `stopping` holds each robot's reaction time and its deceleration.
        """
        hazards, undecided = _advance(self._walks, self._states, cylinders, poses, radii, speeds, stopping)
        for person in undecided.tolist():
            here, others = cylinders[person, :3], np.delete(hazards, person, axis=0)
            self._decide(person, here, others[np.linalg.norm(others[:, :3] - here, axis=1) < _SIGHT])

    def _decide(self, person: int, here: Floats, hazards: Floats) -> None:
        state, surface = self._states[person], self._surface
        has_arrived, gives_up = state[_NEXT] >= state[_LAST], state[_HELD] >= _PATIENCE
        if has_arrived or gives_up:
            self._goals[person], state[_HELD] = self._another_place(here), 0
        near = cells_within(surface, as_point(here), RADIUS + 4 * surface.grid.cell)
        if not len(near := near[self._walkable[near]]):
            near = np.flatnonzero(self._walkable)
        start = int(near[np.linalg.norm(surface.xyz[near] - here, axis=1).argmin()])
        cells = find_way(surface, self._walkable, hazards, start, int(self._goals[person]))
        if cells[-1] == self._goals[person] or has_arrived or gives_up:
            points = map_to_true(self._warp, surface.xyz[cells])
            points[0] = here
            state[_NEXT], state[_LAST] = 0, resample_path(points, self._strides[person], self._walks[person])
            state[_PAUSE] = round(self._rng.uniform(*_LINGERING) / STEP) if state[_LAST] else _HESITATION

    def _another_place(self, here: Floats) -> int:
        distances = np.linalg.norm((self._surface.xyz[self._places] - here) * (1, 1, _CLIMB), axis=1)
        near = self._places[(distances > 1) & (distances < _GOAL_RANGE)]
        return int(self._rng.choice(near if len(near) else self._places[np.argsort(distances, kind="stable")[:3]]))


@kernel
def _advance(
    walks: Floats, states: Ints, cylinders: Floats, poses: Floats, radii: Floats, speeds: Floats, stopping: Floats
) -> tuple[Floats, Ints]:
    """Move everyone whose next step is free.

    Return the hazards, whose first rows are the people themselves, and the indices of the people who need a new walk.
    """
    hazards, undecided = _hazards(cylinders, poses, radii, speeds, stopping), np.zeros(len(states), np.bool_)
    for i in range(len(states)):
        if states[i, _NEXT] >= states[i, _LAST]:
            states[i, _PAUSE] -= 1
            undecided[i] = states[i, _PAUSE] <= 0
            continue
        step = walks[i, states[i, _NEXT]]
        if may_step(hazards[:i], cylinders[i], step, 0.0) and may_step(hazards[i + 1 :], cylinders[i], step, 0.0):
            for axis in range(3):
                cylinders[i, axis] = hazards[i, axis] = step[axis]
            states[i, _NEXT] += 1
        else:
            states[i, _HELD] += 1
            undecided[i] = states[i, _HELD] % _HESITATION == 0
    return hazards, np.flatnonzero(undecided)


@kernel
def _hazards(cylinders: Floats, poses: Floats, radii: Floats, speeds: Floats, stopping: Floats) -> Floats:
    """Return the hazards that people avoid, in the format that `walking` describes.

    There is one row for each cylinder, and then three for each robot: its body, and its stopping paths forwards and
    backwards.
    """
    hazards = np.zeros((len(cylinders) + 3 * len(poses), 6))
    for k in range(len(cylinders)):
        hazards[k, 0], hazards[k, 1], hazards[k, 2] = cylinders[k, 0], cylinders[k, 1], cylinders[k, 2]
        hazards[k, 5] = cylinders[k, 3] + RADIUS
    for robot in range(len(poses)):
        x, y, z, yaw = poses[robot]
        for k, speed in enumerate((0.0, max(0.0, speeds[:, robot].max()), min(0.0, speeds[:, robot].min()))):
            row, way = len(cylinders) + 3 * robot + k, speed * (stopping[robot, 0] + abs(speed) / stopping[robot, 1])
            hazards[row, 0], hazards[row, 1], hazards[row, 2] = x, y, z
            hazards[row, 3], hazards[row, 4] = way * math.cos(yaw), way * math.sin(yaw)
            hazards[row, 5] = radii[robot] + RADIUS + _CLEARANCE + _BERTH_AT_SPEED * abs(speed)
    return hazards
