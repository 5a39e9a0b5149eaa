"""Finds a parking place, where a robot that has to stop for a long time is least in the way."""

from collections.abc import Sequence

import numpy as np

from mapping.kernels import Point, as_point
from mapping.terrain.surface import nearest_drivable
from planners.goal import Goal
from planners.navigation.traffic.lanes import beside_one_lane, wide_cells
from planners.navigation.traffic.rules import Distances
from planners.search import overlay
from planners.site import Site

_BESIDE_A_WALL = 0.1, 0.3
"""The least and the most room between the robot and a wall, m."""
_FURTHEST = 25.0
"""The highest path cost at which a parking place is accepted. A unit of cost is roughly a metre."""


def parking_place(site: Site, position: Point, taken: Sequence[Point] = ()) -> Goal | None:
    """Return the nearest place that leaves room to pass; if possible by a wall, clear of doorways, nodes and docks."""
    surface, keep = site.surface, Distances.around(site.tuning.robot.safety_distance).planned
    wide = wide_cells(site.terrain, keep)
    by_a_wall = wide & (surface.room >= _BESIDE_A_WALL[0]) & (surface.room <= _BESIDE_A_WALL[1])
    in_use = [node.position for node in site.graph] + [dock.position for dock in site.docks.values()]
    in_use += [doorway.point(left) for doorway in site.layout.doorways for left in (-1.0, 1.0)]
    occupied = overlay.around(np.reshape(taken, (-1, 3)), keep)
    finder = site.finder(site.room_to_turn)
    for allowed, avoid in (
        (by_a_wall & ~beside_one_lane(surface, wide, keep), overlay.around(np.array(in_use), keep)),
        (by_a_wall, overlay.EMPTY),
        (wide, overlay.EMPTY),
    ):
        if path := finder.to_bay(position, overlay.join(avoid, occupied), overlay.EMPTY, allowed, _FURTHEST):
            return site.goal_on_cell(
                "a parking place", nearest_drivable(surface, as_point(path.points[-1]), surface.radius)
            )
    return None
