"""The sites and teams on which strategies are compared."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from patrold.site.builtin.layouts import LAYOUTS
from patrold.site.builtin.trees import SMALL_AND_FAST, TREES, generate_tree

DATA = Path(os.environ.get("PATROLD_DATA", "."))
_TRACKED_ROBOT = [[0.36, 0.3], [0.36, -0.3], [-0.36, -0.3], [-0.36, 0.3]]
"""The paper draws its robots as rectangles, but gives only their bounding radius, which this one has."""


@dataclass(frozen=True)
class Case:
    name: str
    values: dict[str, Any]
    """A scenario's tables."""


def _paper(name: str, stem: str, robots: int, **sim: Any) -> Case:
    site = {"map": DATA / f"paper/vrep_{stem}.bt", "graph": DATA / f"paper/vrep_{stem}.graph"}
    return Case(name, {"site": site, "sim": {"robots": robots, "duration": 1800} | sim})


def _crossing_routes(name: str, robot: dict[str, Any]) -> Case:
    """The paper's trial of its path planner alone. With no agent, there is no visit radius to stop short by."""
    routes = [["0", "5"], ["1", "3"], ["2", "4"]]
    case = _paper(name, "3ways", 3, duration=600, routes=routes, starts=[route[-1] for route in routes])
    return Case(name, case.values | {"robot": robot, "patrol": {"visit_radius": 0.15}})


def _plan(stem: str, robots: int) -> Case:
    site = {"map": DATA / f"plans/{stem}.yaml", "graph": DATA / f"plans/{stem}.graph"}
    return Case(stem, {"site": site, "robot": SMALL_AND_FAST, "sim": {"robots": robots, "duration": 600}})


def _tree(family: str, seed: int) -> Case:
    name, sim = f"{family}-{seed}", {"robots": generate_tree(family, seed).robots, "duration": 900}
    return Case(name, {"site": {"builtin": name}, "robot": SMALL_AND_FAST, "sim": sim})


GENERATED = {
    "built-in": [
        Case(name, {"site": {"builtin": name}, "sim": {"robots": layout().robots, "duration": 1800}})
        for name, layout in LAYOUTS.items()
        if not layout().routes
    ],
    "trees": [_tree(family, seed) for family in TREES for seed in range(25)],
}
SUITES = GENERATED | {
    "paper": [
        _paper("three-ways", "3ways", 3),
        _paper("multi-floor ramp", "3D_ramps", 4),
        _paper("two-floor ring", "3D_ring", 4),
        _paper("small crossroad", "crossroad3", 3),
        _paper("small crossroad", "crossroad3", 4),
        _paper("crossroad", "crossroad4", 4),
        _paper("fork", "fork4", 4),
        _paper("corridor", "long_corridor4", 4),
        _paper("ring", "ring_tails", 4),
    ],
    "plans": [
        _plan(stem, robots)
        for stem, robots in [("grid", 4), ("grid", 8), ("cumberland", 6), ("example", 8)]
        + [("broughton", robots) for robots in (12, 32)]
    ],
    "routes": [_crossing_routes("rectangles", {"footprint": _TRACKED_ROBOT}), _crossing_routes("discs", {})],
}
