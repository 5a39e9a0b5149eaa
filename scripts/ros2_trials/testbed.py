"""The trial's processes: the simulated robots, and a gateway and a daemon for each, all in one network namespace."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import wait_for
from patrold.cli import main as run_patrolctl
from patrold.drivers.ros2 import gateway
from patrold.drivers.ros2.gateway.framing import DEFAULT_PORT
from patrold.sim.realtime import namespaces
from patrold.sim.realtime.processes import Processes, dying_with_parent
from ros2_trials.layout import CHARGE_SECONDS, ROBOTS, RUN_SECONDS

SCRIPTS = Path(__file__).parents[1]
_PORTS = {name: DEFAULT_PORT + k for k, name in enumerate(ROBOTS)}


class Truth(NamedTuple):
    """One robot at one tick of the simulator. The last four fields count from its start."""

    at: float
    robot: str
    x: float
    y: float
    yaw: float
    speed: float
    charge: float
    clearance: float
    is_moving: bool
    is_told_to_move: bool
    is_docked: bool
    manoeuvre: str
    cancellations: int
    failures: int
    commands: int
    stale_commands: int


class Testbed:
    def __init__(self, distro: str, logs: Path, home: Path, stack: ExitStack) -> None:
        self.logs, self.failures = logs, list[str]()
        self.truth: dict[str, list[Truth]] = {name: [] for name in ROBOTS}
        self._distro, self._home, self._stack = distro, home, stack
        self._log = stack.enter_context((logs / "patrolctl.log").open("w", buffering=1))
        self._ros: dict[str, subprocess.Popen[str]] = {}
        self._daemons = Processes(logs)

    def expect(self, condition: object, otherwise: str) -> None:
        if not condition:
            self.failures.append(otherwise)

    def start_robots(self) -> None:
        """Start the simulator, and the gateways from a copy of their folder, as on a robot."""
        shutil.copytree(Path(gateway.__file__).parent, self._home / "patrold_gateway")
        simulator = self._start_ros("simulator", SCRIPTS, "ros2_trials.simulator", stdout=subprocess.PIPE)
        threading.Thread(target=self._record, args=(simulator.stdout,), daemon=True).start()
        for name, port in _PORTS.items():
            self._start_ros(f"{name}-gateway", self._home, "patrold_gateway", f"--port={port}")
        wait_for(lambda: all(self.truth.values()), 120, "the simulator does not start")

    def enrol(self) -> None:
        """The `[driver]` table is left to `driver discover`."""
        self.patrolctl("fleet", "init", "--name=ros2")
        for k, (name, robot) in enumerate(ROBOTS.items()):
            settings = {
                "robot.safety_distance": 0.8,
                "battery.run_hours": RUN_SECONDS / 3600,
                "battery.charge_hours": CHARGE_SECONDS / 3600,
                "battery.hold_up": 20,
                "mission.state_dir": "state",
            }
            flags = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
            self.patrolctl("fleet", "add-robot", name, f"--address=127.0.0.1:{7600 + k}", *robot.flags, *flags)

    def start_daemons(self) -> None:
        self._stack.enter_context(self._daemons)
        for name in ROBOTS:
            self._daemons.spawn(name, "patrold.daemon", "--config", self.config(name))
        self.patrolctl("status", "--timeout=300")

    def endpoint(self, name: str) -> str:
        return f"tcp/127.0.0.1:{_PORTS[name]}"

    def config(self, name: str) -> Path:
        return self._home / "fleet" / "robots" / name / "patrold.toml"

    def patrolctl(self, *words: str) -> None:
        """Run a fleet command in this process, since a new one would take longer to start than a docking lasts."""
        with redirect_stdout(self._log), redirect_stderr(self._log):
            print("$ patrolctl", *words)
            status = run_patrolctl([*words, f"--fleet={self._home / 'fleet'}"])
        self.expect(status == 0, f"`patrolctl {' '.join(words[:2])}` exits with {status}")

    def commission(self, name: str, command: str, *options: str) -> None:
        with (self.logs / f"{name}-{command}.log").open("w") as log:
            words = [str(Path(sys.executable).with_name("patrolctl")), "driver", command, *options]
            status = subprocess.run(words, stdout=log, stderr=log, cwd=self.logs, check=False).returncode
        self.expect(status == 0, f"`patrolctl driver {command}` exits with {status} on {name}")

    def freeze(self, name: str, *, frozen: bool) -> None:
        os.killpg(self._daemons.running[name].pid, signal.SIGSTOP if frozen else signal.SIGCONT)

    def since(self, name: str, at: float) -> list[Truth]:
        return [each for each in self.truth[name][:] if each.at >= at]

    def have_ended(self) -> list[str]:
        processes: dict[str, subprocess.Popen[Any]] = {**self._ros, **self._daemons.running}
        return [name for name, process in processes.items() if process.poll() is not None]

    def _start_ros(self, name: str, folder: Path, module: str, *arguments: str, stdout: Any = None) -> Any:
        # Shared memory is not confined by a network namespace, so Fast DDS gets UDP alone.
        env = {"HOME": str(self._home), "ROS_DISTRO": self._distro, "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
        python = SCRIPTS.parent / ".venv" / f"ros-{self._distro}" / "bin" / "python"
        command = [*dying_with_parent(), str(python), "-m", module, *arguments]
        with (self.logs / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                command, cwd=folder, env=env, stdout=stdout or log, stderr=log, text=True, process_group=0
            )
        self._stack.callback(process.wait)
        self._stack.callback(process.terminate)
        self._ros[name] = process
        return process

    def _record(self, lines: Iterable[str]) -> None:
        with (self.logs / "truth.jsonl").open("w") as file:
            for line in lines:
                file.write(line)
                if line.startswith("{"):  # Fast DDS prints its warnings here too
                    truth = Truth(**json.loads(line))
                    self.truth[truth.robot].append(truth)


@contextmanager
def testbed(distro: str, logs: Path) -> Iterator[Testbed]:
    """Use it once in a process: Zenoh's threads stay in the namespace in which they were started."""
    with namespaces.hosts([]), tempfile.TemporaryDirectory() as home, ExitStack() as stack:
        yield Testbed(distro, logs, Path(home), stack)
