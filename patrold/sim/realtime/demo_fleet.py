"""Starts the demo's fleet: a world server process and a real daemon for each robot, all on the loopback interface."""

import tomli_w

from mapping.files import InputError, atomic_text_file
from patrold.actions import PHOTO
from patrold.operator.fleet.folder import Fleet, Member, Roster
from patrold.runtime.endpoints import free_endpoints
from patrold.sim.realtime.processes import Processes
from patrold.sim.realtime.rmf_server import equipment_keys
from patrold.sim.scenario.settings import Scenario, as_written, robot_names
from planners import PatrolGraph

_FLEET = "demo"


def start_demo_fleet(processes: Processes, scenario: Scenario, graph: PatrolGraph, plugins: dict[str, str]) -> Fleet:
    """Start the world server, and daemons that begin to patrol without waiting for an order.

    `processes.folder` becomes a fleet folder, without credentials. Actions that have no `plugins` are simulated.
    """
    folder, names = processes.folder, robot_names(scenario.sim.robots)
    world, *endpoints = free_endpoints(1 + len(names))
    members = {name: Member(endpoint=endpoint) for name, endpoint in zip(names, endpoints, strict=True)}
    earlier = Fleet.open(folder).roster if (folder / "fleet.toml").exists() else Roster(name=_FLEET)
    if earlier.name != _FLEET:
        raise InputError(f"{folder}: this is the folder of a real fleet; give another --out")
    fleet = Fleet(folder, Roster(name=_FLEET, secured=False, robots=members, core=earlier.core))
    fleet.save()
    with atomic_text_file(folder / "scenario.json") as file:
        file.write(scenario.model_dump_json())
    processes.spawn("world", "patrold.sim.realtime.world_server", folder, _FLEET, world)

    site = scenario.site.resolved().model_dump(mode="json", exclude_defaults=True)
    actions = {node.action: "patrold.actions:SimulatedAction" for node in graph if node.action not in (None, PHOTO)}
    for index, name in enumerate(names):
        for stored in ("state.json", "level.json"):
            (folder / f"{name}-state" / stored).unlink(missing_ok=True)
        config = as_written(scenario.settings_of(name)) | {
            "name": name,
            "fleet": _FLEET,
            "site": site,
            "route": scenario.sim.routes[index] if index < len(scenario.sim.routes) else [],
            "network": {"listen": [endpoints[index]], "connect": endpoints[:index]},
            "mission": {"autostart": True, "state_dir": f"{name}-state"},
            "driver": {"kind": "sim", "connect": [world], "camera": True},
            "actions": {"plugins": actions | plugins},
        }
        config |= {"equipment": equipment_keys(world)} if graph.rules.doors or graph.rules.lifts else {}
        with atomic_text_file(folder / f"{name}.toml") as file:
            file.write(tomli_w.dumps(config))
        processes.spawn(name, "patrold.daemon", "--config", folder / f"{name}.toml")
    return fleet
