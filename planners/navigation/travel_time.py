"""How long a robot needs to drive to a goal."""

import numpy as np

from mapping.kernels import Point
from planners.goal import GOAL_INSET, Goal
from planners.navigation.obstacles.surroundings import MIN_CLEARANCE
from planners.search import overlay
from planners.search.path_finder import PathFinder
from planners.site import Site


def travel_time(
    site: Site, finder: PathFinder, position: Point, goal: Goal, obstructions: tuple[Point, ...]
) -> float | None:
    """Return the seconds along the path that the robot would really take, or `None` if there is no path."""
    blocked = overlay.around(np.array(obstructions).reshape(-1, 3), site.surface.radius + MIN_CLEARANCE)
    line = finder.to_goal_region(position, goal.position, goal.radius - GOAL_INSET, goal.anchor, blocked)
    return site.full_speed_length(line) / site.tuning.robot.max_speed if line else None
