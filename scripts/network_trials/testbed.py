"""Real daemons of a secured fleet, each in a network namespace, that patrol a simulated world.

The robots and the operator talk by radio, which the trials break. The world and an observer are on a wire that never
fails. The observer only listens and relays nothing, so it is no way round a fault.
"""

import asyncio
import os
import shutil
import signal
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from patrold.drivers.sim import COMMAND
from patrold.onboard.mission_state import State
from patrold.operator.fleet import folder as files
from patrold.operator.fleet.connection import Operator, connected, numbering_in_memory
from patrold.operator.fleet.enrolment import add_robot, create_fleet
from patrold.operator.fleet.folder import Fleet
from patrold.runtime.endpoints import DEFAULT_PORT
from patrold.sim.realtime import namespaces
from patrold.sim.realtime.processes import Processes
from patrold.sim.realtime.world_server import serve
from patrold.sim.scenario.settings import Scenario, as_written
from patrold.sim.world.environment import Environment
from patrold.site.bundle import pack
from patrold.site.loading import load_site
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.gossip import OPERATOR
from protocol.fleet.orders import SignedOrder
from protocol.fleet.status import Status
from protocol.keys import key
from protocol.transports.mesh import MeshTransport
from protocol.transports.settings import NodeSettings, Tls
from protocol.transports.zenoh import ZenohTransport

T = TypeVar("T")
FLEET = "trial"
_WORLD = f"tcp/{namespaces.HUB}:{DEFAULT_PORT}"
_READY_WITHIN = 600.0
_NICENESS = 10


class Report(NamedTuple):
    at: float
    status: Status


@dataclass
class Stop:
    """An emergency stop that was sent, and how many seconds each robot took over it."""

    signed: SignedOrder
    book: str
    """The digest of the operator's orders with this one."""
    sent_at: float
    obeyed: dict[str, float] = field(default_factory=dict)
    """Until the robot had stopped its base, and had said that it holds the order and is in an emergency stop."""
    confirmed: dict[str, float] = field(default_factory=dict)
    """Until it had also saved the order to its disk, and had said so."""

    def note(self, report: Report) -> None:
        name, delay = report.status.name, report.at - self.sent_at
        if self.signed.id in report.status.obeyed:
            self.confirmed.setdefault(name, delay)
        if name in self.confirmed or (report.status.book, report.status.state) == (self.book, State.HALTED):
            self.obeyed.setdefault(name, delay)


class Testbed:
    operator: Operator

    def __init__(self, environment: Environment, hosts: namespaces.Hosts, processes: Processes, home: Path) -> None:
        self.environment, self.hosts, self.names, self.home = environment, hosts, environment.names, home
        self.releases: Mapping[str, Path] = {}
        """The checkouts from which some robots run, in place of this one."""
        self.latest: dict[str, Report] = {}
        """What the observer last heard from each robot."""
        self.moved_at = dict.fromkeys(self.names, 0.0)
        """When each base was last told to move."""
        self._stop: Stop | None = None
        self._processes, self._folder = processes, home / "fleet"
        create_fleet(self._folder, FLEET)
        for name in self.names:
            self.enrol(name)

    def enrol(self, name: str) -> None:
        keys = as_written(self.environment.settings[name])
        keys |= {"mission.state_dir": "state", "mission.resume_after_restart": True}
        keys |= {"driver.kind": "sim", "driver.connect": [_WORLD], "driver.insecure": True}
        add_robot(Fleet.open(self._folder), name, self.hosts.radio(name), keys.items(), "/bin/false")

    def retire(self, name: str) -> SignedOrder:
        fleet = Fleet.open(self._folder).without(name)
        fleet.save()
        return self.operator.give("retire", certificates=fleet.roster.retired)

    def start(self, name: str) -> None:
        config, release = self._folder / "robots" / name / "patrold.toml", self.releases.get(name)
        env = {"PYTHONPATH": str(release.resolve())} if release else {}
        self._processes.spawn(name, "patrold.daemon", "--config", config, env=env, inside=self.hosts.inside(name))

    async def restart(self, name: str) -> None:
        """Return when the new daemon has first spoken."""
        await self.kill(name)
        boot = self.latest[name].status.boot
        self.start(name)
        await until(lambda: self.latest[name].status.boot != boot, _READY_WITHIN, f"{name} does not start")

    async def kill(self, name: str) -> None:
        process = self._processes.running[name]
        process.kill()
        await asyncio.to_thread(process.wait)

    def freeze(self, name: str, *, frozen: bool) -> None:
        """The daemon with all of its processes."""
        os.killpg(self._processes.running[name].pid, signal.SIGSTOP if frozen else signal.SIGCONT)

    def _put_network_first(self, name: str) -> None:
        """Give a running daemon less claim to the processor than the world and the network processes have.

        Real robots each have a computer. Here all plan their tours at the same moment on one, which would otherwise
        starve their links, and reopening those links would keep the machine overloaded. It does not suit a trial
        in which daemons restart, since a starting daemon would then starve the others.
        """
        process = Path(f"/proc/{self._processes.running[name].pid}")
        for thread in (process / "task").iterdir():
            with suppress(ProcessLookupError):
                os.setpriority(os.PRIO_PROCESS, int(thread.name), _NICENESS)
        with suppress(FileNotFoundError):  # some kernels first share the processor equally among sessions
            (process / "autogroup").write_text(str(_NICENESS))

    def have_crashed(self) -> list[str]:
        return [name for name, each in self._processes.running.items() if each.poll() not in (None, -signal.SIGKILL)]

    async def patrol(self, *, network_first: bool = False) -> None:
        """Start all daemons, and return when they patrol.

        A large team that shares one machine cannot all load the site at once. So each robot has the site on its disk,
        and loads it on joining a paused mission.
        """
        pack(self.environment.scenario.site, self.home / "site")
        self.operator.transfer.offer = site = ChunkedFile(self.home / "site")
        self.operator.give("start", site=site.ref)
        self.operator.give("pause")
        for name in self.names:
            (state := self._folder / "robots" / name / "state").mkdir()
            shutil.copy(self.home / "site", state / "fetched.site")
            self.start(name)
            await until(lambda name=name: name in self.latest, _READY_WITHIN, f"{name} does not start")  # type: ignore[misc]
            if network_first:
                self._put_network_first(name)
        self.operator.give("resume")
        await until(lambda: all(self.moved_at.values()) or self._all_patrol(), _READY_WITHIN, "not all patrol")

    async def stop_all(self, watch: float) -> Stop:
        """Send an emergency stop as the command line does, and release it after `watch` seconds."""
        sent_at, signed = time.monotonic(), self.operator.give("estop")
        stop = self._stop = Stop(signed, self.operator.gossip.book.digest, sent_at)
        await self.operator.until(lambda: False, watch, repeat=signed)
        self._stop = None
        for delays in (stop.obeyed, stop.confirmed):
            delays |= {name: max(delay, self.moved_at[name] - sent_at) for name, delay in delays.items()}
        self.operator.give("release")
        return stop

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tls = Tls(*(self._folder / name for name in (files.AUTHORITY, files.LINK_CERTIFICATE, files.LINK_KEY)))
        wired = tuple(f"tls/{self.hosts.wire(name)}:{DEFAULT_PORT}" for name in self.names)
        async with AsyncExitStack() as stack:
            world = ZenohTransport(listen=[_WORLD])
            observer = MeshTransport(NodeSettings(FLEET, "observer", connect=wired, tls=tls, relays=False))
            for transport in (world, observer):
                stack.push_async_callback(transport.close)
            world.subscribe(key(FLEET, "world"), self._on_command)
            observer.subscribe(key(FLEET, "status"), self._on_status)
            line = connected(Fleet.open(self._folder), numbering=numbering_in_memory("trial"))
            self.operator = await stack.enter_async_context(line)
            group = await stack.enter_async_context(asyncio.TaskGroup())
            for job in (
                self.operator.keep_alive(),
                serve(self.environment, world, FLEET, self.names, 86400, together=False),
            ):
                stack.callback(group.create_task(job).cancel)
            yield

    def _all_patrol(self) -> bool:
        return all(report.status.state == "patrolling" for report in self.latest.values())

    def _on_command(self, name: str, payload: bytes) -> None:
        if name.endswith("/command") and any(COMMAND.unpack(payload)[:2]):
            self.moved_at[name.split("/")[3]] = time.monotonic()

    def _on_status(self, _key: str, payload: bytes) -> None:
        now, status = time.monotonic(), Status.model_validate_json(payload)
        if status.state != OPERATOR:
            self.latest[status.name] = Report(now, status)
            if self._stop:
                self._stop.note(self.latest[status.name])


def run_trial(scenario: Scenario, logs: Path, trial: Callable[[Testbed], Coroutine[Any, Any, T]]) -> T:
    """Call it once in a process: Zenoh's threads stay in the namespace in which they were started."""

    async def main(testbed: Testbed) -> T:
        async with testbed.running():
            return await trial(testbed)

    logs.mkdir(parents=True, exist_ok=True)
    environment = Environment(scenario, load_site(scenario, scenario.site, quiet=True))
    environment.warm_up()
    environment.begin(None)
    with (
        tempfile.TemporaryDirectory() as home,
        namespaces.hosts(environment.names) as hosts,
        Processes(logs) as processes,
    ):
        return asyncio.run(main(Testbed(environment, hosts, processes, Path(home))))


async def until(condition: Callable[[], object], seconds: float, otherwise: str) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(otherwise)
        await asyncio.sleep(0.02)
