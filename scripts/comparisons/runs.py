"""Plays one case with one contender, and measures it."""

import logging
from typing import Any

import numpy as np
import structlog

from comparisons import ghosts
from comparisons.lower_bound import lower_bounds
from comparisons.suites import Case
from patrold.analysis.statistics import RunStatistics
from patrold.runtime.toml import load
from patrold.sim.scenario.settings import Scenario
from patrold.sim.virtual.mission import Mission
from patrold.sim.world.kinematics import STEP
from patrold.site.loading import load_site
from planners.site import Site
from planners.teamplan.roadmap import build_roadmap

Overrides = list[tuple[str, Any]]
ALIASES: dict[str, Overrides] = {
    "efficient": [("patrol.strategy", "planned"), ("patrol.style", "efficient")],
    "guard": [("patrol.strategy", "planned"), ("patrol.style", "guard")],
    "random": [("patrol.strategy", "comparisons.random_walk:RandomWalk")],
    "cc+smooth": [("patrol.strategy", "cc"), ("planner.baseline_motion", "smooth")],
    "cc+way": [("patrol.strategy", "cc"), ("planner.baseline_motion", "right-of-way")],
}
"""Contenders other than a strategy's own name. There are also `ghost` and `bound`, which need no simulator."""
TRACK_STEP = 0.5
_EVERY = round(TRACK_STEP / STEP)


def play(case: Case, contender: str, overrides: Overrides) -> dict[str, Any]:
    """Return the run's figures. `watched` has what an intruder would see, and where it might attack."""
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    yardstick = {"ghost": _ghosts, "bound": _bound}.get(contender)
    keys = [] if yardstick else ALIASES.get(contender, [("patrol.strategy", contender)])
    scenario = load(Scenario, case.values, [*overrides, *keys])
    return (yardstick or _simulated)(scenario, load_site(scenario, scenario.site))


def _simulated(scenario: Scenario, site: Site) -> dict[str, Any]:
    mission, positions = Mission(scenario, site), []
    mission.each_step = lambda: positions.append(mission.world.poses[:, :3].copy())
    figures, tracks = mission.figures(mission.run()), np.array(positions[::_EVERY])
    last_two_minutes = tracks[-round(120 / TRACK_STEP) :]
    roamed = abs(last_two_minutes - last_two_minutes[0]).max(axis=(0, 2))
    watched = {
        "tracks": tracks[round(figures["warm_up"] / TRACK_STEP) :],
        "nodes": site.positions,
        "corridors": np.array([drive.at(drive.length / 2) for drive in site.drives]),
        "reach": site.visit_radius,
    }
    return figures | {"stuck": int((roamed < 0.5).sum()), "watched": watched}


def _ghosts(scenario: Scenario, site: Site) -> dict[str, Any]:
    sim, statistics = scenario.sim, RunStatistics(site.graph)
    tracks = ghosts.ghost_tracks(
        site.graph, sim.robots, scenario.robot.max_speed, site.visit_radius, sim.duration, sim.seed
    )
    for node in site.graph:
        for step in np.flatnonzero((np.linalg.norm(tracks - node.position, axis=2) <= site.visit_radius).any(axis=1)):
            statistics.visit(node.name, step * ghosts.STEP, (step + 1) * ghosts.STEP)
    statistics.duration = sim.duration
    return {key: statistics.figures()[key] for key in ("average_idleness", "worst_idleness")}


def _bound(scenario: Scenario, site: Site) -> dict[str, Any]:
    roadmap = build_roadmap(site, site.tuning, ())
    reach = site.visit_radius + np.linalg.norm(roadmap.anchors - site.positions, axis=1)
    gaps = (roadmap.distance - reach - reach[:, None]) / scenario.robot.max_speed
    average, worst = lower_bounds(gaps, np.array([node.priority for node in site.graph]), scenario.sim.robots)
    return {"average_idleness": average, "worst_idleness": worst}
