"""Whole teams in the simulator."""

import resource
from itertools import product
from typing import NamedTuple

from benchmarks import BRISK, Row, scenario_on, timed
from mapping import analyse
from patrold.onboard.warm_up import warm_up
from patrold.runtime.toml import load
from patrold.sim.scenario.settings import Scenario
from patrold.sim.virtual.mission import Mission
from patrold.site.builtin.layouts import Floor, build_map
from patrold.site.loading import load_site
from planners import Node, PatrolGraph
from planners.site import Site
from planners.teamplan.roadmap import build_roadmap
from planners.teamplan.tour_design import design_tours

_BLOCK = 4.0


class Run(NamedTuple):
    speed: float
    """In times real time."""
    traffic: float
    """The mean of what a robot sends on all keys, kB/s."""


def _run(scenario: Scenario, site: Site | None = None) -> Run:
    mission = Mission(scenario, site or load_site(scenario, scenario.site))
    sizes: list[int] = []
    mission.network.taps.append(lambda _, payload: sizes.append(len(payload)))
    seconds, sim = timed(mission.run)[0], scenario.sim
    return Run(sim.duration / seconds, sum(sizes) / sim.robots / sim.duration / 1e3)


def simulator() -> list[Row]:
    warm_up("planned")
    hour = _run(scenario_on("crossroad", robots=4, duration=3600))
    few, many = (_run(scenario_on("broughton", robots=robots, duration=900)) for robots in (4, 32))
    return [
        Row(
            "Simulating four robots for an hour", f"{hour.speed:.0f} times", "Real time", "180 times", hour.speed >= 180
        ),
        Row(
            "Simulating 32 robots for 15 minutes", f"{many.speed:.0f} times", "Real time", "15 times", many.speed >= 15
        ),
        Row("Sent by each of 32 robots", f"{many.traffic:.2f} kB/s", "", "3 kB/s", many.traffic < 3),
        Row(
            "The same against a small team",
            f"{many.traffic / few.traffic:.2f} times as much",
            f"Four robots: {few.traffic:.2f} kB/s",
            "No more",
            many.traffic <= few.traffic,
        ),
    ]


def larger_teams() -> list[Row]:
    """Streets in a grid, with a node at each crossing: ten times the floor, the nodes and the robots."""
    warm_up("planned")
    small, large = _grid(10, 10, 6), _grid(25, 40, 64)
    return [
        Row(f"1,000 nodes, 64 robots: {what}", large[what], f"100 nodes, 6 robots: {small[what]}") for what in large
    ]


def _grid(columns: int, rows: int, robots: int) -> dict[str, str]:
    width, depth = (columns - 1) * _BLOCK + 2, (rows - 1) * _BLOCK + 2
    floors = [Floor((i * _BLOCK, i * _BLOCK + 2), (0, depth)) for i in range(columns)]
    floors += [Floor((0, width), (j * _BLOCK, j * _BLOCK + 2)) for j in range(rows)]
    places = list(product(range(columns), range(rows)))
    nodes = [Node(f"{i}-{j}", (1 + i * _BLOCK, 1 + j * _BLOCK, 0.0)) for i, j in places]
    edges = [
        (f"{i}-{j}", f"{u}-{v}") for i, j in places for u, v in ((i + 1, j), (i, j + 1)) if u < columns and v < rows
    ]
    scenario = load(
        Scenario, {"site": {"builtin": "ring"}, "robot": BRISK, "sim": {"robots": robots, "duration": 120}}, ()
    )
    cloud = build_map(floors)
    loading, site = timed(lambda: Site(analyse(cloud, scenario.robot), PatrolGraph(nodes, edges), scenario))
    planning = timed(lambda: design_tours(build_roadmap(site, site.tuning, ()), site.tuning, 0, robots))[0]
    run = _run(scenario, site)
    return {
        "loading the site": f"{loading:.1f} s",
        "the team plan": f"{planning:.1f} s",
        "one robot's work in its first two minutes": f"{1 / run.speed / robots:.2%} of a core",
        "sent by each": f"{run.traffic:.2f} kB/s",
        "the simulator's memory": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10:,} MB",
    }
