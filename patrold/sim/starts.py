"""Where simulated robots start."""

import math

import numpy as np

from mapping import InputError
from mapping.kernels import Ints, as_point
from mapping.terrain.surface import cells_within
from planners import Pose
from planners.site import Site

_NEAR_A_NODE = 2.0
_SPARE = 0.1
"""Added to the safety distance, so that no run starts on the verge of an interference, m."""
_SHUFFLES = 20


def draw_starts(site: Site, count: int, safety_distance: float, rng: np.random.Generator) -> list[Pose]:
    """Random poses a safety distance apart: near the graph if they fit there, else anywhere that leads to it."""
    surface, most = site.surface, 0
    usable = site.terrain.regions == site.region
    near = np.unique(np.concatenate([cells_within(surface, node.position, _NEAR_A_NODE) for node in site.graph]))
    for cells in (near[usable[near]], np.flatnonzero(usable)):
        roomy = cells[surface.room[cells] >= surface.grid.cell]
        for _ in range(_SHUFFLES):
            chosen = _scatter(site, rng.permutation(roomy if len(roomy) else cells), count, safety_distance + _SPARE)
            if len(chosen) == count:
                return [Pose(*as_point(surface.xyz[cell]), rng.uniform(-math.pi, math.pi)) for cell in chosen]
            most = max(most, len(chosen))
    raise InputError(
        f"{count} robots do not fit on this site {safety_distance} m apart: there was room for {most}; "
        "lower --robots or robot.safety_distance"
    )


def _scatter(site: Site, cells: Ints, count: int, spacing: float) -> list[int]:
    chosen: list[int] = []
    xyz = site.surface.xyz
    while len(cells) and len(chosen) < count:
        chosen.append(int(cells[0]))
        cells = cells[((xyz[cells] - xyz[cells[0]]) ** 2).sum(axis=1) >= spacing**2]
    return chosen
