"""The high-level search interface, which takes positions instead of cells and returns smoothed paths."""

from collections.abc import Mapping

import numpy as np

from mapping.kernels import Floats, Ints, Mask, Point, as_point
from mapping.terrain.surface import Surface, nearest_drivable
from planners.search.astar import NO_GUIDE, Guide, exact_search, nearest_bay
from planners.search.cost import make_costs, make_scratch
from planners.search.overlay import room_at
from planners.search.polyline import Polyline
from planners.search.smoothing import best_endpoint, drape, smoothed
from planners.settings import PlannerSettings

ANYWHERE: Mask = np.empty(0, np.bool_)
_BAY_BUDGET = 80.0
"""The path cost at which the search for a bay gives up. A unit of cost is roughly a metre."""


class PathFinder:
    """Finds smoothed paths on one surface. It reuses its search state, so only one thread may use it at a time."""

    def __init__(
        self,
        surface: Surface,
        settings: PlannerSettings,
        task: Floats | None = None,
        bays: Mask = ANYWHERE,
        guides: Mapping[Point, Guide] | None = None,
    ) -> None:
        """`bays` is a mask of the cells that `to_bay` tries first, or empty. `guides` are keyed by their goals."""
        self._bays, self._guides = bays, guides or {}
        self.surface = surface
        self.costs = make_costs(surface, settings, task)
        self.scratch = make_scratch(surface)

    @property
    def two_way(self) -> "PathFinder":
        """A finder that knows nothing of one-way lanes."""
        return self

    def to_goal_region(self, start: Point, centre: Point, reach: float, aim: Point, overlay: Floats) -> Polyline | None:
        """Return a path to within `reach` of `centre`, ending where it best continues to `aim`; `None` if blocked."""
        cell = nearest_drivable(self.surface, start, self.surface.radius)
        if cell < 0 or room_at(overlay, *centre) < -reach:
            return None
        tools = self.surface, self.costs, overlay, self.scratch
        cells = exact_search(*tools, cell, centre, reach, self._guides.get(centre, NO_GUIDE))
        if not len(cells):
            return None
        return self._line(start, best_endpoint(*tools, smoothed(*tools, cells), centre, reach, aim))

    def to_bay(
        self,
        start: Point,
        avoid: Floats,
        overlay: Floats,
        allowed: Mask = ANYWHERE,
        budget: float = _BAY_BUDGET,
        *,
        bays_only: bool = False,
    ) -> Polyline | None:
        """Return a path to the nearest place outside the overlay `avoid`, or `None` if none is within `budget`.

        If the finder has `bays` and none will do, it takes any other `allowed` cell, unless `bays_only` is set.
        """
        cell = nearest_drivable(self.surface, start, self.surface.radius)
        if cell < 0:
            return None
        tools = self.surface, self.costs, overlay, self.scratch
        cells: Ints = np.empty(0, np.int64)
        if len(self._bays):
            cells = nearest_bay(*tools, cell, avoid, self._bays & allowed if len(allowed) else self._bays, budget)
            if bays_only and not len(cells):
                return None
        if not len(cells):
            cells = nearest_bay(*tools, cell, avoid, allowed, budget)
        return self._line(start, smoothed(*tools, cells)) if len(cells) else None

    def drape(self, points: Floats, overlay: Floats) -> tuple[float, float]:
        """Put `points` on the floor, and return their line's cost and least room. Pass the last search's overlay."""
        return drape(self.surface, self.costs, overlay, self.scratch, points)

    def _line(self, start: Point, corners: Ints) -> Polyline:
        points = self.surface.xyz[corners]
        is_on_first = (
            max(abs(a - b) for a, b in zip(start[:2], as_point(points[0]), strict=False)) < self.surface.grid.cell
        )
        has_leeway = self.surface.room[corners[0]] >= self.surface.grid.cell
        return Polyline.through(
            np.concatenate([[start], points[int(len(points) > 1 and is_on_first and has_leeway) :]])
        )
