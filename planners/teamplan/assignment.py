"""Who takes which tour. Each robot works this out for the whole team, from what it has heard, and takes its part."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from mapping.kernels import Point
from planners.teamplan.tour_design import TeamPlan
from protocol.messages import Ability


class Member(NamedTuple):
    name: str
    position: Point
    tour: int | None
    """What it says that it has taken, under this very plan."""
    settled: bool
    """Whether it has got onto that tour."""
    ability: Ability | None = None
    home: tuple[int, int] | None = None


def assign(plan: TeamPlan, members: Sequence[Member], head_start: float) -> dict[str, int]:
    """Each member's tour; those for whom there is none are left out.

    The sum of squared distances is least. That keeps robots in their order along a corridor, so that two which
    meet head-on swap tours and need not pass. A `head_start` of some metres keeps near ties from flapping.
    """
    seats = [k for k, tour in enumerate(plan.tours) for _ in range(tour.robots)]
    if Counter(member.tour for member in members if member.settled) == Counter(seats):
        return {member.name: member.tour for member in members if member.settled and member.tour is not None}
    members = sorted(members)
    distances = np.array([plan.roadmap.distances_from(member.position) for member in members])
    nodes, starts, sizes = plan.territories
    distances = np.minimum(distances[:, nodes], 1e6)
    costs = (
        0.8 * np.minimum.reduceat(distances, starts, axis=1) + 0.2 * np.add.reduceat(distances, starts, axis=1) / sizes
    )
    for row, member in zip(costs, members, strict=True):
        if member.tour is not None and member.tour < len(row):
            row[member.tour] = max(0.0, row[member.tour] - head_start) * (0.5 if member.settled else 1)
    chosen = zip(*linear_sum_assignment(costs[:, seats].round(1) ** 2), strict=True)
    return {members[row].name: seats[column] for row, column in chosen}
