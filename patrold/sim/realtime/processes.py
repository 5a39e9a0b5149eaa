"""A fleet on one machine: a world process and a real daemon for each robot, all on loopback."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Self

import tomli_w

from mapping.files import InputError, replacing
from patrold.fleet.endpoints import free_endpoints
from patrold.fleet.folder import Fleet, Member, Roll
from patrold.sim.settings import Scenario, as_written, robot_names
from planners import PatrolGraph

_FLEET = "demo"
_PR_SET_PDEATHSIG = 1
_PRCTL = getattr(ctypes.CDLL(None), "prctl", lambda *_: None)
_PATIENCE = 20.0
"""Seconds that a process gets to stop in. The world writes its report in that time."""


class Processes:
    """A context manager for Python modules run as processes, none of which outlives it. Logs go into the folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.running.values():
            process.terminate()
            process.send_signal(signal.SIGCONT)
        for process in self.running.values():
            try:
                process.wait(_PATIENCE)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def spawn(
        self,
        name: str,
        module: str,
        *arguments: str | Path,
        env: dict[str, str] | None = None,
        inside: Sequence[str] = (),
    ) -> None:
        """Out of the terminal's reach, so that Ctrl-C stops them in order. `inside` is a command that runs it."""
        with (self.folder / f"{name}.log").open("ab" if name in self.running else "wb") as log:
            self.running[name] = subprocess.Popen(
                [*inside, sys.executable, "-P", "-m", module, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **(env or {})},
                start_new_session=True,
                preexec_fn=partial(die_with_parent, signal.SIGKILL if inside else signal.SIGTERM),
            )


def die_with_parent(number: int = signal.SIGKILL) -> None:
    """Call it in a new process, before that runs its program."""
    _PRCTL(_PR_SET_PDEATHSIG, number)


def start_demo_fleet(processes: Processes, scenario: Scenario, graph: PatrolGraph) -> Fleet:
    """A world, and daemons that patrol it at once. Their folder is a fleet's, with no credentials."""
    folder, names = processes.folder, robot_names(scenario.sim.robots)
    world, *endpoints = free_endpoints(1 + len(names))
    members = {name: Member(endpoint=endpoint) for name, endpoint in zip(names, endpoints, strict=True)}
    if (folder / "fleet.toml").exists() and Fleet.open(folder).roll.name != _FLEET:
        raise InputError(f"{folder}: this is the folder of a real fleet; give another --out")
    fleet = Fleet(folder, Roll(name=_FLEET, secured=False, robots=members))
    fleet.save()
    with replacing(folder / "scenario.json") as file:
        file.write(scenario.model_dump_json())
    processes.spawn("world", "patrold.sim.served", folder, _FLEET, world)

    site = scenario.site.resolved().model_dump(mode="json", exclude_defaults=True)
    actions = {node.action: "patrold.sim.daemons:Pretend" for node in graph if node.action}
    for index, name in enumerate(names):
        (folder / f"{name}-state" / "state.json").unlink(missing_ok=True)
        config = as_written(scenario.settings_of(name)) | {
            "name": name,
            "fleet": _FLEET,
            "site": site,
            "route": scenario.sim.routes[index] if index < len(scenario.sim.routes) else [],
            "network": {"listen": [endpoints[index]], "connect": endpoints[:index]},
            "mission": {"autostart": True, "state_dir": f"{name}-state"},
            "driver": {"kind": "sim", "connect": [world]},
            "actions": {"plugins": actions},
        }
        with replacing(folder / f"{name}.toml") as file:
            file.write(tomli_w.dumps(config))
        processes.spawn(name, "patrold.daemon", "--config", folder / f"{name}.toml")
    return fleet
