"""Runs a whole mission in virtual time: the world, the daemons, the network and the scenario's events."""

import asyncio
import gc
import math
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mapping import InputError
from patrold.onboard.journal.keeper import JournalSetup
from patrold.onboard.robot import Robot
from patrold.operator.fleet.connection import Operator, numbering_in_memory
from patrold.operator.fleet.graph_edits import apply_edit
from patrold.runtime.garbage import rare_collections
from patrold.sim.scenario.settings import Event, Scenario
from patrold.sim.virtual.daemons import FLEET, Daemon, config_of
from patrold.sim.virtual.message_log import MessageLog
from patrold.sim.world.environment import Environment
from patrold.sim.world.events import Radio, for_ever, run_event
from patrold.sim.world.kinematics import STEP
from patrold.sim.world.recorder import Recorder
from patrold.sim.world.virtual_time import run_in_virtual_time
from patrold.site.loading import resolve_route
from planners import PatrolGraph, write_graph
from planners.route import Route
from planners.site import Site
from planners.strategies import find_strategy
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.orders import SignedOrder


class Mission:
    """One simulated mission.

    The constructor validates all input, so that no file is written for a run that cannot start.
    """

    def __init__(self, scenario: Scenario, site: Site) -> None:
        find_strategy(scenario.patrol.strategy)
        self.scenario, self.site = scenario, site
        self.environment = Environment(scenario, site)
        self.names, self.world = self.environment.names, self.environment.world
        for name, route in zip(self.names, scenario.sim.routes, strict=False):
            resolve_route(self.environment.sites[name], route, "sim.routes")
        self._edited = _edited_graphs(scenario, site)
        self._radio = Radio(self.environment)
        self.network, self.message_log = self._radio.network, MessageLog(self.world)
        self.network.taps.append(self.message_log.hear)
        self.daemons: dict[str, Daemon] = {}
        self.operator: Operator | None = None
        self.each_step: Callable[[], None] | None = None
        self.journal: Callable[[str, Path], JournalSetup] | None = None
        """Opens a robot's journal in a folder. By default they keep none, since that waits for the disk."""
        self.on_order: Callable[[SignedOrder], None] = lambda _: None
        self.pose_errors: list[float] = []
        """Position errors in m, sampled each second for every robot that believes it is localized. Perception only."""
        self._in_force: Counter[tuple[str, str]] = Counter()

    @property
    def robots(self) -> dict[str, Robot]:
        return {name: d.supervisor.robot for name, d in self.daemons.items() if d.supervisor and d.supervisor.robot}

    def run(self, trace: TextIO | None = None, each_second: Callable[[float], None] | None = None) -> Recorder:
        # Collect first, or the garbage of earlier runs would be frozen too and never freed.
        gc.collect()
        # Numba's compiler leaves many objects, which the garbage collector would otherwise scan again and again.
        gc.freeze()
        try:
            with tempfile.TemporaryDirectory() as folder, rare_collections():
                self._folder = Path(folder)
                self.environment.begin(trace)
                run_in_virtual_time(self._run(each_second))
        finally:
            gc.unfreeze()
        self.environment.recorder.flush()
        return self.environment.recorder

    def figures(self, recorder: Recorder) -> dict[str, Any]:
        figures = self.environment.figures() | self.message_log.figures()
        for name, robot in self.robots.items():
            figures["robots"][name] |= {
                "bytes_per_second": round(self.message_log.bytes_sent[name] / recorder.duration),
                "messages_dropped": dict(robot.channel.filter.dropped),
            } | ({"waypoints_reached": robot.agent.arrivals} if isinstance(robot.agent, Route) else {})
        if self.scenario.perception.enabled:
            figures["localized_share"] = round(len(self.pose_errors) / len(self.names) / recorder.duration, 3)
            figures["pose_error_p99"] = (
                round(float(np.percentile(self.pose_errors, 99)), 3) if self.pose_errors else None
            )
        return figures

    async def _run(self, each_second: Callable[[float], None] | None) -> None:
        loop, events = asyncio.get_running_loop(), self.scenario.sim.events
        (self._folder / "site").write_text("Every robot is given the site, so this is never sent.")
        self._bundle = ChunkedFile(self._folder / "site")
        self.daemons = {
            name: Daemon(config_of(name, self.environment), self.environment, self._bundle, self._folder / name)
            for name in self.names
        }
        async with asyncio.TaskGroup() as self._group:
            for name, daemon in self.daemons.items():
                daemon.journal = self.journal and partial(self.journal, name)
                daemon.loss = lambda: self.network.loss
                daemon.start(self._group, self.network.join(name))
            tasks = [self._group.create_task(run_event(event, self._apply_event)) for event in events]
            if self.scenario.sim.max_silence or any(event.order or event.edit for event in events):
                self.operator = Operator(self.network.join(), FLEET, None, "operator", numbering_in_memory("operator"))
                tasks.append(self._group.create_task(self.operator.keep_alive()))
            for step in range(1, round(self.scenario.sim.duration / STEP) + 1):
                await asyncio.sleep(step * STEP - loop.time())
                if self.scenario.perception.enabled and step % 10 == 0:
                    self._note_pose_errors()
                self.environment.advance(step)
                if self.each_step:
                    self.each_step()
                if each_second and step % 10 == 0:
                    each_second(step * STEP)
            for task in tasks:
                task.cancel()
            await asyncio.sleep(0)
            for daemon in self.daemons.values():
                daemon.kill()

    async def _apply_event(self, event: Event) -> None:
        if event.obstacle:
            await self.environment.obstruct(event)
        elif event.network or event.isolate:
            with self._radio.with_fault(event):
                await for_ever()
        elif event.fault and self.environment.building:
            await self.environment.building.break_down(event)
        elif event.carry:
            self.environment.carry(event.carry)
        elif event.robot:
            await self._apply_robot_fault(event, event.robot)
        elif event.order and self.operator:
            self.on_order(self.operator.give(event.order, robots=event.robots, place=event.place))
        elif self.operator:
            write_graph(graph := self._edited[id(event)], path := self._folder / f"{id(event)}.json")
            file = self.operator.transfer.extras["graph"] = ChunkedFile(path)
            self.on_order(self.operator.give("edit", site=self._bundle.ref, graph=file.ref))
            self.environment.edit(graph)
            self.message_log.note_edit(graph)

    async def _apply_robot_fault(self, event: Event, name: str) -> None:
        """Apply a kill, freeze, blind or clock fault to a robot until cancelled.

        If faults of the same kind overlap on a robot, it recovers only when the last of them ends.
        """
        daemon, computer = self.daemons[name], self.daemons[name].base.computer

        def set_clock(step: float, rate: float) -> None:
            computer.offset, computer.rate = computer.time_at(self.world.now) + step - rate * self.world.now, rate

        afflictions: dict[str, tuple[Callable[[], None], Callable[[], None]]] = {
            "kill": (daemon.kill, lambda: daemon.start(self._group, self.network.join(name))),
            "freeze": (daemon.freeze, daemon.thaw),
            "blind": (lambda: setattr(daemon.base, "is_blind", True), lambda: setattr(daemon.base, "is_blind", False)),
            "clock": (lambda: set_clock(event.step, event.rate), lambda: set_clock(0.0, 1.0)),
        }
        begin, end = afflictions[event.kind]
        begin()
        self._in_force[event.kind, name] += 1
        try:
            await for_ever()
        finally:
            self._in_force[event.kind, name] -= 1
            if not self._in_force[event.kind, name] and event.until and event.until < self.scenario.sim.duration:
                end()

    def _note_pose_errors(self) -> None:
        for name, robot in self.robots.items():
            if robot.reading and not robot.reading.doubt and self.daemons[name].is_running:
                self.pose_errors.append(
                    math.dist(robot.reading.pose.position, self.world.poses[self.names.index(name), :3])
                )


def _edited_graphs(scenario: Scenario, site: Site) -> dict[int, PatrolGraph]:
    """Return the graph that results from each edit event, keyed by the event's `id()`."""
    graph, graphs = site.whole_graph, {}
    for event in sorted(scenario.sim.events, key=lambda event: event.at):
        if event.edit:
            try:
                graph = graphs[id(event)] = apply_edit(graph, [event.edit], site.ground, scenario)[0]
            except InputError as error:
                raise InputError(f"sim.events: the edit at {event.at:g} s: {error}") from None
    return graphs
