"""A fleet on one machine: a world process and a real daemon for each robot, all on loopback."""

import ctypes
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import tomli_w

from mapping.files import replacing
from patrold.config import Scenario
from patrold.sim.mission import robot_names

_PR_SET_PDEATHSIG = 1
_PATIENCE = 20.0
"""Seconds that a process gets to stop in. The world writes its report in that time."""


def free_endpoints(count: int) -> list[str]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp/127.0.0.1:{bound.getsockname()[1]}" for bound in sockets]


class Bench:
    """A context manager. The folder gets each robot's configuration and log, and the world's results."""

    def __init__(self, scenario: Scenario, folder: Path, fleet: str) -> None:
        self.fleet = fleet
        self.names = robot_names(scenario.sim.robots)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._folder = folder
        self._world_endpoint, *self.endpoints = free_endpoints(1 + len(self.names))
        with replacing(folder / "scenario.json") as file:
            file.write(scenario.model_dump_json())
        for index, name in enumerate(self.names):
            with replacing(folder / f"{name}.toml") as file:
                file.write(self._configuration(scenario, index))

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.push(self)
            self._spawn("world", ["patrold.sim.served", str(self._folder), self.fleet, self._world_endpoint])
            for name in self.names:
                self.start(name)
            stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.terminate()
        for process in self.processes.values():
            try:
                process.wait(_PATIENCE)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def start(self, name: str) -> None:
        self._spawn(name, ["patrold.daemon", "--config", str(self._folder / f"{name}.toml")])

    def _spawn(self, name: str, arguments: Sequence[str]) -> None:
        """Out of the terminal's reach, so that Ctrl-C stops them in order, and bound to die with this process."""
        prctl = getattr(ctypes.CDLL(None), "prctl", lambda *_: None)
        with (self._folder / f"{name}.log").open("ab" if name in self.processes else "wb") as log:
            self.processes[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
            )

    def _configuration(self, scenario: Scenario, index: int) -> str:
        config = scenario.model_dump(mode="json", exclude={"sim"}, exclude_defaults=True)
        config["site"] = {k: v if k == "builtin" else str(Path(v).resolve()) for k, v in config["site"].items()}
        config |= {"name": self.names[index], "fleet": self.fleet}
        config |= {"route": scenario.sim.routes[index]} if index < len(scenario.sim.routes) else {}
        config["network"] = {"listen": [self.endpoints[index]], "connect": self.endpoints[:index]}
        config["driver"] = {"kind": "sim", "connect": [self._world_endpoint]}
        return tomli_w.dumps(config)
