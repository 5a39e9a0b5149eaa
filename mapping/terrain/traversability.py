"""The paper's traversability cost: trav = w_L (1 + w_Cl) (1 + w_Dn) (1 + w_Rg).

The factors are for the label, clearance, point density and roughness. Clearance is kept apart from the other three,
because it is the only one that teammates change.
"""

import math

import numpy as np

from mapping.kernels import Floats, Ints, inlined, kernel
from mapping.terrain.vertical_spans import DX, DY

MAX_CLEARANCE = 4.0
"""Clearance is measured up to this, m."""
COMFORT = 0.3
"""The clearance beyond the robot's radius at which an obstacle no longer adds cost, m."""

_LABEL_WEIGHTS = (1.0, 1.1, 1.5, math.inf)
_MAX_DENSITY_WEIGHT = _MAX_ROUGHNESS_WEIGHT = 0.5
_ROUGHEST = 0.1

TRAV_MIN = 1.0
TRAV_MAX = _LABEL_WEIGHTS[2] * 2 * (1 + _MAX_DENSITY_WEIGHT) * (1 + _MAX_ROUGHNESS_WEIGHT)
"""The function's theoretical bounds. A map's own extremes would let one rough corner rescale a whole site."""


@inlined
def traversability(ground_cost: float, room: float) -> float:
    """Return a cell's cost. `room` is its clearance minus the robot's radius, and the cost falls as that grows."""
    tightness = min(1.0, max(0.0, 1 - room / COMFORT))
    return ground_cost * (1 + tightness * tightness)


@kernel
def traversabilities(ground_cost: Floats, room: Floats) -> Floats:
    return np.array([traversability(ground_cost[i], room[i]) for i in range(len(room))])


@kernel
def ground_costs(labels: Ints, density: Floats, roughness: Floats, noise: float) -> Floats:
    """Return w_L (1 + w_Dn) (1 + w_Rg) for every cell. Roughness up to `noise` is ignored as an artefact of the map."""
    costs = np.empty(len(labels), np.float32)
    for i in range(len(labels)):
        sparse = _MAX_DENSITY_WEIGHT * (1 - density[i])
        rough = _MAX_ROUGHNESS_WEIGHT * min(1.0, max(0.0, roughness[i] - noise) / _ROUGHEST)
        costs[i] = _LABEL_WEIGHTS[labels[i]] * (1 + sparse) * (1 + rough)
    return costs


@kernel
def clearances(links: Ints, cell: float) -> Floats:
    """Return the distance from each cell to the nearest wall or drop on its own floor.

    This is a wavefront distance transform, which propagates the offset to the nearest missing link along the links.
    """
    count, cap = len(links), math.ceil(MAX_CLEARANCE / cell + 0.5)
    offset, squared = np.zeros((count, 2), np.int16), np.full(count, cap * cap, np.int32)
    queue, queued, head, tail = np.empty(count + 1, np.int32), np.zeros(count, np.bool_), 0, 0
    for i in range(count):
        for direction in range(8):
            if links[i, direction] < 0:
                offset[i, 0], offset[i, 1], squared[i] = DX[direction], DY[direction], 1 + direction // 4
                queue[tail], queued[i] = i, True
                tail += 1
                break
    while head != tail:
        i, head = queue[head], (head + 1) % len(queue)
        queued[i] = False
        for direction in range(8):
            j, dx, dy = links[i, direction], offset[i, 0] - DX[direction], offset[i, 1] - DY[direction]
            if j >= 0 and 0 < dx * dx + dy * dy < squared[j]:
                offset[j, 0], offset[j, 1], squared[j] = dx, dy, dx * dx + dy * dy
                if not queued[j]:
                    queue[tail], queued[j] = j, True
                    tail = (tail + 1) % len(queue)
    return ((np.sqrt(squared) - 0.5) * cell).astype(np.float32)
