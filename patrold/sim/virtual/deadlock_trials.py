"""Runs a mission and checks that it has no collision, no deadlock and no starved node."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from patrold.onboard.robot import HOLDING
from patrold.runtime.toml import parse_override
from patrold.sim.scenario.lookup import find_scenario
from patrold.sim.virtual.mission import Mission
from patrold.site.loading import load_site


@dataclass(frozen=True)
class Trial:
    command: str
    """The command line that replays the run."""
    figures: dict[str, Any]
    longest_without_arrival: float
    """The longest time that any robot spent without arriving at a goal, not counting time holding its place, s."""
    faults: list[str]


def trial(name: str, settings: Sequence[str]) -> Trial:
    """Run the named scenario with `KEY=VALUE` overrides, and list what went wrong.

    A node counts as starved if it waits longer than 30 s plus the time to drive every edge twice (four times in route
    mode). A robot counts as deadlocked if it arrives nowhere for that long, or for 120 s if that is shorter.
    """
    scenario = find_scenario(name, map(parse_override, settings))
    mission = Mission(scenario, load_site(scenario, scenario.site))
    graph, speed = mission.site.graph, scenario.robot.max_speed
    bound = 30 + 2 * sum(graph.cost(*edge) for edge in graph.edges) / speed * (2 if scenario.sim.routes else 1)
    errands = _GoalWatch(mission)
    figures = mission.figures(mission.run(each_second=errands.check))
    faults = [f"{key} {figures[key]}" for key in ("collisions", "off_surface", "unvisited") if figures[key]]
    faults += [f"a node waited {figures['worst_idleness']:.0f} s"] * (figures["worst_idleness"] > bound)
    faults += [f"a robot got nowhere for {errands.longest:.0f} s"] * (errands.longest > min(bound, 120))
    command = shlex.join(["patrolctl", "sim", "--scenario", name, *(f"--set={setting}" for setting in settings)])
    return Trial(command, figures, errands.longest, faults)


class _GoalWatch:
    def __init__(self, mission: Mission) -> None:
        self.longest = 0.0
        self._mission = mission
        self._since = dict.fromkeys(mission.names, 0.0)
        self._arrivals = dict.fromkeys(mission.names, 0)

    def check(self, now: float) -> None:
        for name, robot in self._mission.robots.items():
            if robot.agent.arrivals != self._arrivals[name] or robot.reason == HOLDING:
                self._since[name], self._arrivals[name] = now, robot.agent.arrivals
            self.longest = max(self.longest, now - self._since[name])
