"""A small building for tests: two floor plans, a lift, and a room behind a door on each level."""

import asyncio
import json

import numpy as np

from patrold.runtime.toml import load
from patrold.sim.scenario.settings import Event, Scenario
from patrold.sim.virtual.mission import Mission
from patrold.site.loading import load_site
from tests.support.missions import BRISK, figures_of
from tests.support.sites import partition, write_plan

WALLS = [(0, 3.85, 1.4, 4), (2.6, 3.85, 3.15, 4), (0, 4, 1, 6), (3, 4, 3.15, 6), *partition((1, 2.3), x=6)]
LEVELS = {"ground": 0, "first": 3.5}
LIFT = {"name": "main", "position": [2, 5], "size": [2, 2], "heading": -90, "door_width": 1.2, "stops": list(LEVELS)}
NODES = {"hall": (4.5, 1.2), "room": (8.8, 4.5)}


def write_building(folder, swing=0.65, nodes=NODES, **rules):
    """Return the keys of `[site]`."""
    listed = [{"name": name, "elevation": z, "map": f"{name}.yaml"} for name, z in LEVELS.items()]
    for name in LEVELS:
        write_plan(folder / f"{name}.yaml", (10, 6), WALLS)
    (folder / "levels.yaml").write_text(json.dumps({"levels": listed}))
    places = [
        {"name": f"{level}-{name}", "position": [*at, z]} for level, z in LEVELS.items() for name, at in nodes.items()
    ]
    names = [place["name"] for place in places]
    graph = {
        "format": 3,
        "nodes": places,
        "edges": [[names[0], name] for name in names[1:]],
        "levels": [{"name": name, "elevation": z} for name, z in LEVELS.items()],
        "doors": [{"name": name, "ends": [[6.07, 2.3], [6.07, 1]], "level": name, "swing": swing} for name in LEVELS],
        "lifts": [LIFT],
    }
    (folder / "graph.json").write_text(json.dumps(graph | rules))
    return {"map": folder / "levels.yaml", "graph": folder / "graph.json"}


def scenario_in(site, settings=(), **sim):
    values = {"site": site, "robot": {"radius": 0.35}, "sim": {"robots": 1, "starts": ["ground-hall"]} | sim}
    return load(Scenario, values, (BRISK | dict(settings)).items())


def building_mission(site, settings=(), **sim):
    scenario = scenario_in(site, settings, **sim)
    return Mission(scenario, load_site(scenario, scenario.site))


def watched(run, each_step=lambda: None):
    """Run it. Return its figures, and all the robots' positions at each step."""
    rows = []

    def step():
        rows.append(run.world.poses[:, :3].copy())
        each_step()

    run.each_step = step
    figures = figures_of(run)
    assert (figures["collisions"], figures["off_surface"]) == (0, 0), figures["building"]
    return figures, np.array(rows)


def when(run, condition, *events):
    """Return a job for each step that begins these events once the condition holds. Their times count from then."""
    waiting = list(events)

    async def play(event):
        await asyncio.sleep(event.at)
        try:
            await asyncio.wait_for(run._apply_event(event), event.until and event.until - event.at)
        except TimeoutError:
            return

    def step():
        while waiting and condition():
            tasks.append(asyncio.create_task(play(Event.model_validate({"at": 0} | waiting.pop()))))

    tasks = []
    return step


def in_the_car(track):
    return (abs(track[..., 0] - 2) < 1) & (track[..., 1] > 4)


def alerts_of(figures):
    return [(alert["kind"], alert["subject"]) for alert in figures["alerts"]]
