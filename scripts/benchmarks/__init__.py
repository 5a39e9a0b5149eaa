"""The jobs of scripts/benchmark.py. Each runs in a process of its own, and returns rows of the table."""

import logging
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import structlog

from patrold.runtime.toml import load
from patrold.sim.scenario.settings import Scenario

T = TypeVar("T")
DATA = Path(os.environ.get("PATROLD_DATA", "")).resolve()
BRISK = {"max_speed": 1.0, "max_turn_rate": 2.0, "radius": 0.25, "safety_distance": 0.8}
SITES = {
    "crossroad": ("paper/vrep_crossroad4.bt", "paper/vrep_crossroad4.graph", {}),
    "broughton": ("plans/broughton.yaml", "plans/broughton.graph", BRISK),
    "campus": ("sites/fr_campus.bt", "sites/fr_campus.waypoints.csv", BRISK),
    "garage": ("sites/parking_garage.ply", "sites/parking_garage.waypoints.csv", BRISK),
}


class Row(NamedTuple):
    work: str
    ours: str
    peer: str = ""
    target: str = ""
    met: bool | None = None


def quiet() -> None:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))


def scenario_on(site: str, **sim: Any) -> Scenario:
    cloud, graph, robot = SITES[site]
    return load(Scenario, {"site": {"map": DATA / cloud, "graph": DATA / graph}, "robot": robot, "sim": sim}, ())


def timed(job: Callable[..., T], *arguments: Any) -> tuple[float, T]:
    began, result = time.perf_counter(), job(*arguments)
    return time.perf_counter() - began, result


def wait_for(condition: Callable[[], object], seconds: float, otherwise: str) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(otherwise)
        time.sleep(0.02)
