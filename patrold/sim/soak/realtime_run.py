"""Runs one soak test in real time, with `patrold` processes in a secured fleet and, optionally, simulated peers."""

import asyncio
import shutil
import signal
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path
from typing import Any

from mapping import InputError
from patrold.onboard.config import DaemonConfig
from patrold.operator.fleet.connection import Operator, connected, numbering_in_memory
from patrold.operator.fleet.enrolment import add_robot, create_fleet
from patrold.operator.fleet.folder import VERIFYING_KEY, Fleet, Member
from patrold.runtime.credentials import read_verifying_key
from patrold.runtime.endpoints import DEFAULT_PORT, free_endpoints
from patrold.runtime.folders import make_folder
from patrold.runtime.timing import ticks
from patrold.runtime.toml import load, read_toml
from patrold.sim.realtime import namespaces
from patrold.sim.realtime.processes import Processes
from patrold.sim.realtime.rmf_server import equipment_keys
from patrold.sim.realtime.world_server import serve
from patrold.sim.scenario.settings import Event, as_written
from patrold.sim.soak.checks import Checks
from patrold.sim.soak.fault_schedule import Schedule
from patrold.sim.soak.resource_growth import Usage, is_calm, usage_of
from patrold.sim.virtual.daemons import Daemon
from patrold.sim.world.environment import Environment
from patrold.sim.world.events import for_ever, run_event
from patrold.sim.world.kinematics import STEP
from patrold.site.bundle import pack
from patrold.site.loading import load_site
from protocol.channel import Channel
from protocol.fleet.chunks import ChunkedFile
from protocol.transports.mesh import MeshTransport
from protocol.transports.zenoh import ZenohTransport

_FLEET = "soak"
_LAG = 3.0
_READY_WITHIN = 600.0
_SAMPLE_PERIOD = 10.0


def real_faults(netns: str | None) -> list[str]:
    """Return the kinds of fault that real daemons can be given. Those listed twice are drawn twice as often."""
    return [
        "kill",
        "freeze",
        "carry",
        "blind",
        "obstacle",
        "order",
        *["loss", "loss", "isolate", "isolate"] * bool(netns),
    ]


class RealSoak:
    def __init__(self, schedule: Schedule, folder: Path, real: int, netns: str | None) -> None:
        """Prepare a run in which the first `real` robots are processes, and the rest are simulated peers.

        If there are several processes, the last is never killed, so that it lives long enough for a leak to show.
        """
        scenario = self._scenario = schedule.scenario
        self.environment = Environment(scenario, load_site(scenario, scenario.site, quiet=True))
        self.checks, self.usage = Checks(self.environment, _LAG), dict[str, list[Usage]]()
        self._real, self._netns, self._folder, self._due = (
            self.environment.names[:real],
            netns,
            folder,
            list(schedule.recoveries),
        )
        if netns and self._real != self.environment.names:
            raise InputError("--netns is for a team of real daemons alone; give --real with no number")
        for event in scenario.sim.events:
            is_loss = event.network and event.network.model_fields_set <= {"loss"}
            if ("loss" if is_loss else event.kind) not in real_faults(netns):
                raise InputError(
                    f"sim.events: the {event.kind} at {event.at:g} s is not supported with these real daemons"
                )
        self._peers: dict[str, Daemon] = {}
        self._killed: set[object] = set()
        """The daemons that a fault has killed. Any other that ends has crashed, even by the kernel's own SIGKILL."""
        self._hosts: namespaces.Hosts | None = None
        self._jamming: list[Event] = []
        self._jammer, self._is_over = asyncio.Lock(), False
        self._in_force: Counter[tuple[str, str]] = Counter()

    def run(self, advance: Callable[[float], None]) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        make_folder(self._folder)
        with ExitStack() as stack:
            self._home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self._hosts = stack.enter_context(namespaces.hosts(self.environment.names)) if self._netns else None
            self._processes = stack.enter_context(Processes(self._folder))
            self.environment.warm_up()
            self.environment.begin(None)
            asyncio.run(self._run(advance))

    def figures(self) -> dict[str, Any]:
        return self.environment.figures()

    async def _run(self, advance: Callable[[float], None]) -> None:
        environment, hosts = self.environment, self._hosts
        endpoint = f"tcp/{namespaces.HUB}:{DEFAULT_PORT}" if hosts else free_endpoints(1)[0]
        fleet = self._enrol(endpoint)
        pack(self._scenario.site, self._home / "site")
        bundle, key = ChunkedFile(self._home / "site"), read_verifying_key(fleet.folder / VERIFYING_KEY)
        async with AsyncExitStack() as stack:
            world = ZenohTransport(listen=[endpoint])
            stack.push_async_callback(world.close)
            operator = self._operator = await stack.enter_async_context(
                connected(fleet, numbering=numbering_in_memory("soak"))
            )
            Channel(operator.transport, _FLEET, "referee", 0).receive = lambda envelope, _: self.checks.hear(envelope)
            operator.gossip.on_status, operator.transfer.offer = self.checks.hear_status, bundle
            self._group = await stack.enter_async_context(asyncio.TaskGroup())
            for name in environment.names:
                if name not in self._real:
                    config = load(DaemonConfig, read_toml(self._config(name)), (), self._config(name))
                    self._peers[name] = Daemon(config, environment, bundle, self._home / name, key)
                self._start(name)
            await self._begin(operator, bundle)
            await self._apply("network", "", begins=True)
            jobs = [
                operator.keep_alive(),
                *(run_event(event, self._apply_event) for event in self._scenario.sim.events),
            ]
            tasks = [self._group.create_task(job) for job in (*jobs, self._watch(advance))]
            duration = self._scenario.sim.duration
            await serve(environment, world, _FLEET, self._real, duration, together=False, each_step=self._step)
            self._is_over = True
            for task in tasks:
                task.cancel()
            for peer in self._peers.values():
                peer.kill()

    def _enrol(self, world: str) -> Fleet:
        """Create the fleet and enrol the robots.

        The checks listen on the operator's connection and must miss no message. With network namespaces, the operator
        therefore connects over the wired network, which has no faults.
        """
        hosts, folder, names = self._hosts, self._home / "fleet", self.environment.names
        create_fleet(folder, _FLEET)
        addresses = (
            [hosts.radio(name) for name in names]
            if hosts
            else [e.removeprefix("tcp/") for e in free_endpoints(len(names))]
        )
        actions = {
            node.action: "patrold.actions:SimulatedAction" for node in self.environment.site.whole_graph if node.action
        }
        for k, (name, address) in enumerate(zip(names, addresses, strict=True)):
            keys = as_written(self.environment.settings[name])
            keys |= {
                "mission.state_dir": "state",
                "mission.resume_after_restart": self._scenario.sim.resume_after_restart,
            }
            keys |= {
                "driver.kind": "sim",
                "driver.connect": [world],
                "driver.insecure": True,
                "actions.plugins": actions,
            }
            keys |= {"equipment": equipment_keys(world) | {"insecure": True}} if self.environment.building else {}
            if self._netns == "chain":
                keys["network.connect"] = [member.endpoint for member in Fleet.open(folder).roster.robots.values()][
                    k - 1 : k
                ]
            add_robot(Fleet.open(folder), name, address, keys.items(), "/bin/false")
        fleet = Fleet.open(folder)
        if hosts is None:
            return fleet
        wired = {name: Member(endpoint=f"tls/{hosts.wire(name)}:{DEFAULT_PORT}") for name in names}
        return Fleet(folder, fleet.roster.model_copy(update={"robots": wired}))

    def _config(self, name: str) -> Path:
        return self._home / "fleet" / "robots" / name / "patrold.toml"

    def _start(self, name: str) -> None:
        if peer := self._peers.get(name):
            peer.start(self._group, MeshTransport(peer.config.node))
        else:
            inside = self._hosts.inside(name) if self._hosts else []
            self._processes.spawn(name, "patrold.daemon", "--config", self._config(name), inside=inside)

    async def _begin(self, operator: Operator, bundle: ChunkedFile) -> None:
        def have_started() -> bool:
            self._check_processes()
            return bool(self.checks.violations) or [s.state for s in operator.robots.values()] == ["patrolling"] * len(
                self.environment.names
            )

        signed = operator.give("start", site=bundle.ref)
        if not await operator.until(have_started, _READY_WITHIN, signed) or self.checks.violations:
            raise OSError(f"the daemons did not start; their logs are in {self._folder}")

    def _step(self) -> None:
        for peer in self._peers.values():
            peer.base.computer.offset = asyncio.get_running_loop().time() - self.environment.world.now
        self.checks.step()
        if self._due and self.environment.world.now >= self._due[0][1] - STEP / 2:
            self.checks.check_recovery(self._due.pop(0)[0], self._operator.gossip.book.digest)

    async def _watch(self, advance: Callable[[float], None]) -> None:
        """Periodically report progress, look for crashes, and sample each daemon's resource usage.

        A daemon's samples count for growth only if one process of it ran for more than half of the run.
        """
        sim, lives = self._scenario.sim, dict[tuple[str, int], tuple[float, list[Usage]]]()
        async for _ in ticks(_SAMPLE_PERIOD):
            advance(now := self.environment.world.now)
            self._check_processes()
            calm = is_calm(sim.events, now)
            for name, process in self._processes.running.items():
                born, samples = lives.setdefault((name, process.pid), (now, []))
                if calm and (usage := usage_of(process.pid)):
                    samples.append(usage)
                    if now - born > sim.duration / 2:
                        self.usage[name] = samples

    def _check_processes(self) -> None:
        for name, process in self._processes.running.items():
            if process.poll() is not None and process not in self._killed:
                self.checks.fail("crash", f"{name} ended with status {process.returncode}; see its log")

    async def _apply_event(self, event: Event) -> None:
        if event.obstacle:
            await self.environment.obstruct(event)
        elif event.carry:
            self.environment.carry(event.carry)
        elif event.order:
            self.checks.note_order(self._operator.give(event.order, robots=event.robots, place=event.place))
        elif not (len(self._real) > 1 and event.kill == self._real[-1]):
            self._in_force[topic := (event.kind, event.robot or "")] += 1
            self._jamming += [] if event.robot else [event]
            try:
                await self._apply(*topic, begins=True)
                await for_ever()
            finally:
                self._in_force[topic] -= 1
                self._jamming = [other for other in self._jamming if other is not event]
                if not self._is_over and (not event.robot or not self._in_force[topic]):
                    await self._apply(*topic, begins=False)

    async def _apply(self, kind: str, name: str, *, begins: bool) -> None:
        process = self._processes.running.get(name)
        if kind == "blind":
            self.environment.bases[name].is_blind = begins
        elif kind == "freeze" and process:
            process.send_signal(signal.SIGSTOP if begins else signal.SIGCONT)
        elif kind == "kill" and begins:
            self._killed.add(victim := process or self._peers[name])
            victim.kill()
        elif kind == "kill":
            # Wait until the port is free before the restart. A simulated peer's Zenoh releases it within a second.
            await (asyncio.to_thread(process.wait) if process else asyncio.sleep(1))
            if not self._in_force[kind, name] and process is self._processes.running.get(name):
                self._start(name)
        elif not name:
            async with self._jammer:
                await asyncio.to_thread(self._jam, list(self._jamming))

    def _jam(self, events: list[Event]) -> None:
        loss = max((event.network.loss for event in events if event.network), default=0.0)
        for name in self.environment.names if self._hosts else ():
            assert self._hosts
            deaf_to = {other for other in self.environment.names for event in events if event.parts(other, name)}
            self._hosts.drop_packets(name, max(loss, self._scenario.sim.loss), sorted(deaf_to))
