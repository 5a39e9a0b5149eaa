"""Runs one soak test in virtual time, with extra checks on the daemons' internal state."""

import asyncio
from collections.abc import Callable
from typing import Any

from patrold.sim.soak.checks import Checks
from patrold.sim.soak.fault_schedule import Schedule
from patrold.sim.soak.resource_growth import Usage, entries_in, usage_of
from patrold.sim.virtual.mission import Mission
from planners.site import Site
from planners.team_model import LONGEST_RIDE

_SAMPLE_PERIOD = 120
_TASKS_OF_A_DAEMON = 30


class VirtualSoak:
    def __init__(self, schedule: Schedule, site: Site) -> None:
        self._mission = mission = Mission(schedule.scenario, site)
        self.environment, self.checks = mission.environment, Checks(mission.environment)
        self.usage: dict[str, list[Usage]] = {"simulator": []}
        self._due = list(schedule.recoveries)
        self._overdue: set[tuple[str, str]] = set()
        mission.network.taps.append(self.checks.overhear)
        mission.on_order, mission.each_step = self.checks.note_order, self._step

    def run(self, advance: Callable[[float], None]) -> None:
        def each_second(now: float) -> None:
            advance(now)
            if round(now) % 2 == 0:
                self._check_claims(now)
            if round(now) % _SAMPLE_PERIOD == 0:
                self._check_bounds()

        self._mission.run(each_second=each_second)

    def figures(self) -> dict[str, Any]:
        return self._mission.figures(self.environment.recorder)

    def _step(self) -> None:
        self.checks.step()
        if self._due and self.environment.world.now >= self._due[0][1] - 0.05:
            operator = self._mission.operator
            self.checks.check_recovery(self._due.pop(0)[0], operator.gossip.book.digest if operator else None)

    def _check_claims(self, now: float) -> None:
        """Check that no robot keeps a teammate's path after it has expired.

        A path must be overdue in two checks in a row, so that a robot that has just been unfrozen has time to drop it.
        """
        mission, expiry = self._mission, self._mission.scenario.patrol.expiry_time
        overdue = {
            (name, mate.name)
            for name, robot in mission.robots.items()
            if mission.daemons[name].is_running and not robot.building.is_riding
            for mate in robot.team
            if mate.path
            and mission.daemons[name].base.computer.time_at(now) - mate.path_at
            > expiry + 2 + LONGEST_RIDE * mate.is_in_a_lift
        }
        for name, other in sorted(overdue & self._overdue):
            self.checks.fail("claim never expires", f"{name} still keeps the way clear for {other}, which is silent")
        self._overdue = overdue

    def _check_bounds(self) -> None:
        """Check that the daemons' state and the number of tasks stay bounded, and sample the resource usage.

        The limit on state grows with the site and the team, because a robot remembers a fixed number of visitors for
        each node, and one message of each kind for each teammate.
        """
        daemons, nodes = self._mission.daemons, len(self.environment.recorder.nodes)
        for name, daemon in daemons.items():
            if (count := entries_in(daemon.supervisor)) > (limit := 2000 + 150 * nodes + 300 * len(daemons)):
                self.checks.fail("unbounded state", f"{name} holds {count} entries, and may hold {limit}")
        events = len(self._mission.scenario.sim.events)
        if (tasks := len(asyncio.all_tasks())) > _TASKS_OF_A_DAEMON * len(daemons) + events + 10:
            self.checks.fail("unbounded state", f"there are {tasks} tasks")
        self.usage["simulator"] += filter(None, [usage_of("self")])
