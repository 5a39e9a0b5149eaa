"""Smooth paths from positions, for those who do not care about cells."""

import numpy as np

from mapping.kernels import Floats, Ints, Mask, Point, as_point
from mapping.terrain.surface import Surface, nearest_drivable
from planners.search.astar import exact_search, nearest_bay
from planners.search.cost import make_costs, make_scratch
from planners.search.overlay import room_at
from planners.search.polyline import Polyline
from planners.search.smoothing import best_touch, smoothed
from planners.settings import PlannerSettings

_ANYWHERE: Mask = np.empty(0, np.bool_)
_BAY_BUDGET = 80.0
"""The cost past which no bay is looked for: about as many metres."""


class PathFinder:
    """It owns a scratch space, so it serves one thread at a time."""

    def __init__(
        self, surface: Surface, settings: PlannerSettings, task: Floats | None = None, bays: Mask = _ANYWHERE
    ) -> None:
        """`bays` are the cells on which the robot would rather wait, if not all are alike."""
        self._bays = bays
        self.surface = surface
        self.costs = make_costs(surface, settings, task)
        self.scratch = make_scratch(surface)

    def to_ball(self, start: Point, centre: Point, reach: float, aim: Point, overlay: Floats) -> Polyline | None:
        """The way to touch a ball that leads on best to `aim`."""
        cell = nearest_drivable(self.surface, start, self.surface.radius)
        if cell < 0 or room_at(overlay, *centre) < -reach:
            return None
        tools = self.surface, self.costs, overlay, self.scratch
        cells = exact_search(*tools, cell, centre, reach)
        if not len(cells):
            return None
        return self._line(start, best_touch(*tools, smoothed(*tools, cells), centre, reach, aim))

    def to_bay(
        self, start: Point, avoid: Floats, overlay: Floats, allowed: Mask = _ANYWHERE, budget: float = _BAY_BUDGET
    ) -> Polyline | None:
        """The way to the nearest place that is clear of `avoid`."""
        cell = nearest_drivable(self.surface, start, self.surface.radius)
        if cell < 0:
            return None
        tools = self.surface, self.costs, overlay, self.scratch
        cells: Ints = np.empty(0, np.int64)
        if len(self._bays):
            cells = nearest_bay(*tools, cell, avoid, self._bays & allowed if len(allowed) else self._bays, budget)
        if not len(cells):
            cells = nearest_bay(*tools, cell, avoid, allowed, budget)
        return self._line(start, smoothed(*tools, cells)) if len(cells) else None

    def _line(self, start: Point, corners: Ints) -> Polyline:
        points = self.surface.xyz[corners]
        is_on_first = (
            max(abs(a - b) for a, b in zip(start[:2], as_point(points[0]), strict=False)) < self.surface.grid.cell
        )
        has_leeway = self.surface.room[corners[0]] >= self.surface.grid.cell
        return Polyline.through(
            np.concatenate([[start], points[int(len(points) > 1 and is_on_first and has_leeway) :]])
        )
