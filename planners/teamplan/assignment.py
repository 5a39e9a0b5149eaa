"""Assigns tours to robots.

Each robot solves this for the whole team from the messages it has, and takes its own tour.
"""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from mapping.kernels import Floats, Point
from planners.teamplan.tour_design import TeamPlan
from protocol.messages import Ability


class Member(NamedTuple):
    name: str
    position: Point
    tour: int | None
    """The tour that the robot says it has taken; `None` if it has none or follows a different plan."""
    settled: bool
    """Whether the robot has reached that tour."""
    ability: Ability | None = None
    home: tuple[int, int] | None = None


def assign(plan: TeamPlan, members: Sequence[Member], head_start: float) -> dict[str, int]:
    """Return each member's tour. Members for whom no tour is left are omitted.

    The assignment minimizes the sum of squared distances. That keeps robots in their order along a corridor, so two
    that meet head-on swap tours and need not pass. A member's current tour counts as `head_start` metres nearer, so
    that near ties do not flip back and forth.
    """
    seats = [k for k, tour in enumerate(plan.tours) for _ in range(tour.robots)]
    if Counter(member.tour for member in members if member.settled) == Counter(seats):
        return {member.name: member.tour for member in members if member.settled and member.tour is not None}
    members = sorted(members)
    costs = np.array([_distances_to_tours(plan, member.position) for member in members])
    for row, member in zip(costs, members, strict=True):
        if member.tour is not None and member.tour < len(row):
            row[member.tour] = max(0.0, row[member.tour] - head_start) * (0.5 if member.settled else 1)
    chosen = zip(*linear_sum_assignment(costs[:, seats].round(1) ** 2), strict=True)
    return {members[row].name: seats[column] for row, column in chosen}


@lru_cache(maxsize=1024)  # a distant teammate's position is renewed less often than it is looked at
def _distances_to_tours(plan: TeamPlan, position: Point) -> Floats:
    """Return a mix of the distance to each tour's nearest node, and the mean distance to its nodes."""
    nodes, starts, sizes = plan.territories
    distances = np.minimum(plan.roadmap.distances_from(position)[nodes], 1e6)
    return np.asarray(0.8 * np.minimum.reduceat(distances, starts) + 0.2 * np.add.reduceat(distances, starts) / sizes)
