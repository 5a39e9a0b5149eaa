"""The proximity stop: the speed from which the robot can still stop short of what its sensor sees."""

import math

from mapping.kernels import Floats, Mask, kernel
from planners.motion.tracker import speed_to_stop_in

REACTION_TIME = 0.25
"""From a scan being taken to the brakes biting, s."""
MARGIN = 0.05
"""Left between the robot and anything that is not on the map, m."""


@kernel
def safe_speed(scan: Floats, fresh: Mask, direction: float, radius: float, berth: float, acceleration: float) -> float:
    """The highest safe speed forwards (`direction` 1) or backwards (-1).

    No point may enter the robot's circle; that needs neither a map nor a pose. A `fresh` point may be moving,
    so the robot closes only half of its gap to `berth`: two robots that both do so cannot meet, from any angle.
    """
    nearest = math.inf
    for i in range(len(scan)):
        if fresh[i]:
            nearest = min(nearest, math.hypot(scan[i, 0], scan[i, 1]))
    allowed = math.inf
    for i in range(len(scan)):
        ahead, aside = direction * scan[i, 0], scan[i, 1]
        if ahead <= 0:
            continue
        if abs(aside) < radius:
            free = ahead - math.sqrt(radius * radius - aside * aside)
            allowed = min(allowed, speed_to_stop_in(free, acceleration, REACTION_TIME))
        if fresh[i]:
            distance = math.hypot(ahead, aside)
            gap = distance - min(berth, nearest)
            allowed = min(allowed, speed_to_stop_in(gap / 2, acceleration, REACTION_TIME) * distance / ahead)
    return allowed
