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
    faults: int
    """Collisions, interferences, and steps off the floor."""


def _run(scenario: Scenario, site: Site | None = None) -> Run:
    mission = Mission(scenario, site or load_site(scenario, scenario.site))
    sizes: list[int] = []
    mission.network.taps.append(lambda _, payload: sizes.append(len(payload)))
    (seconds, recorder), sim = timed(mission.run), scenario.sim
    figures = mission.figures(recorder)
    faults = sum(figures[kind] for kind in ("collisions", "interferences", "off_surface"))
    return Run(sim.duration / seconds, sum(sizes) / sim.robots / sim.duration / 1e3, faults)


def _speed(work: str, run: Run, target: float | None = None) -> Row:
    verdict = (f"{target:g} times", run.speed >= target) if target else ("", None)
    return Row(work, f"{run.speed:.0f} times", "Real time", *verdict)


def simulator() -> list[Row]:
    warm_up("planned")
    hour = _run(scenario_on("crossroad", robots=4, duration=3600))
    _run(scenario_on("crossroad", robots=4, duration=10, realism="field"))  # compiles the field world
    field = _run(scenario_on("crossroad", robots=4, duration=1800, realism="field"))
    few, many = (_run(scenario_on("broughton", robots=robots, duration=900)) for robots in (4, 32))
    return [
        _speed("Simulating four robots for an hour", hour, 200),
        _speed("The same in the `field` world, for half an hour", field),
        _speed("Simulating 32 robots for 15 minutes", many, 20),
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
    """Streets in a grid, with a node at each crossing, for ten minutes: twenty times the floor, nodes and robots."""
    warm_up("planned")
    small, large = _grid(10, 10, 6), _grid(40, 50, 128)
    targets = {
        "simulating them": ("Real time, with no fault", large.run.speed > 1 and not large.run.faults),
        "one robot's work": ("1.5 times as much", large.work <= 1.5 * small.work),
        "the simulator's memory": ("4 GB", large.memory < 4096),
    }
    return [
        Row(f"2,000 nodes, 128 robots: {what}", ours, f"100 nodes, 6 robots: {peer}", *targets.get(what, ("", None)))
        for (what, ours), peer in zip(large.in_words().items(), small.in_words().values(), strict=True)
    ]


class _Team(NamedTuple):
    robots: int
    loading: float
    planning: float
    run: Run
    memory: int
    """At its peak, MB."""

    @property
    def work(self) -> float:
        return 1 / self.run.speed / self.robots

    def in_words(self) -> dict[str, str]:
        return {
            "loading the site": f"{self.loading:.1f} s",
            "the team plan": f"{self.planning:.1f} s",
            "simulating them": f"{self.run.speed:.3g} times real time, with {self.run.faults} faults",
            "one robot's work": f"{self.work:.2%} of a core",
            "sent by each": f"{self.run.traffic:.2f} kB/s",
            "the simulator's memory": f"{self.memory:,} MB",
        }


def _grid(columns: int, rows: int, robots: int) -> _Team:
    width, depth = (columns - 1) * _BLOCK + 2, (rows - 1) * _BLOCK + 2
    floors = [Floor((i * _BLOCK, i * _BLOCK + 2), (0, depth)) for i in range(columns)]
    floors += [Floor((0, width), (j * _BLOCK, j * _BLOCK + 2)) for j in range(rows)]
    places = list(product(range(columns), range(rows)))
    nodes = [Node(f"{i}-{j}", (1 + i * _BLOCK, 1 + j * _BLOCK, 0.0)) for i, j in places]
    edges = [
        (f"{i}-{j}", f"{u}-{v}") for i, j in places for u, v in ((i + 1, j), (i, j + 1)) if u < columns and v < rows
    ]
    scenario = load(
        Scenario, {"site": {"builtin": "ring"}, "robot": BRISK, "sim": {"robots": robots, "duration": 600}}, ()
    )
    cloud = build_map(floors)
    loading, site = timed(lambda: Site(analyse(cloud, scenario.robot), PatrolGraph(nodes, edges), scenario))
    planning = timed(lambda: design_tours(build_roadmap(site, site.tuning, ()), site.tuning, 0, robots))[0]
    return _Team(
        robots, loading, planning, _run(scenario, site), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    )
