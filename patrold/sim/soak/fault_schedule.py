"""Generates a soak test from a seed: the site, the team and the schedule of faults."""

import random
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import networkx as nx

from patrold.sim.scenario.settings import DOOR_FAULTS, LIFT_FAULTS, Event, Scenario, robot_names
from patrold.site.builtin.buildings import BUILDING
from patrold.site.builtin.generated import FAMILIES
from patrold.site.builtin.layouts import LAYOUTS
from planners.building.layout import Landing
from planners.site import Site

_SITES = [*(name for name, layout in LAYOUTS.items() if not layout().routes), *FAMILIES, *FAMILIES]
_EPISODE = 600.0
"""The shortest episode of faults and recovery when a run is split into several, s."""
_LEAST_TROUBLE = 200.0
_SETTLING = 120.0
"""The part of the recovery time that is allowed for the robots to notice that the faults are over, s."""
_FAULTS_A_MINUTE = 2.5
_LIFTING = ("release", "return", "start")
"""The orders that together cancel every kind of stop, given once an episode's faults have ended."""
_WITH_FOOTPRINT = 0.35
_FOOTPRINTS = (
    ((0.38, 0.27), (-0.38, 0.27), (-0.38, -0.27), (0.38, -0.27)),
    ((0.255, 0.215), (-0.255, 0.215), (-0.255, -0.215), (0.255, -0.215)),
    ((0.42, 0.2), (0.2, 0.28), (-0.25, 0.28), (-0.25, -0.28), (0.2, -0.28), (0.42, -0.2)),
)
"""Footprints to draw from. Each can turn within the default robot radius, for which the built-in sites are made."""


def draw_scenario(
    seed: int, realism: str | None = None, *, is_building: bool = False
) -> tuple[str, list[tuple[str, Any]]]:
    """Draw a site and a team. Return the name of a built-in scenario, and the keys to override in it.

    Unless `realism` is given, two seeds in three use the field world. Only there do robots sometimes have a footprint.
    The footprint is drawn from a separate generator, so that a seed has the same site and team in both worlds.
    """
    rng = random.Random(f"site {seed}")
    name = BUILDING if is_building else rng.choice(_SITES)
    keys: dict[str, Any] = {
        "sim.robots": rng.choice((2, 2, 3, 3, 3, 4, 4, 5)),
        "robot.max_speed": rng.choice((0.8, 1.0)),
    }
    keys |= {"robot.max_turn_rate": 2.0, "sim.resume_after_restart": rng.random() < 0.7}
    if rng.random() < 0.25:
        keys["sim.team.r2.robot"] = {"radius": 0.3, "safety_distance": 0.9, "max_speed": 1.1}
    keys["sim.realism"] = realism or ("field" if seed % 3 else "ideal")
    if keys["sim.realism"] == "field" and (shapes := random.Random(f"shape {seed}")).random() < _WITH_FOOTPRINT:
        keys["robot.footprint"] = shapes.choice(_FOOTPRINTS)
    return f"{name}-{seed}" if name in (*FAMILIES, BUILDING) else name, list(keys.items())


def recovery_bound(site: Site, scenario: Scenario) -> float:
    """Return the time that the patrol gets to recover after the faults end, s.

    It is the settling time, plus the stays at nodes, plus the time that the slowest robot needs to drive the graph's
    minimum spanning tree out and back alone.
    """
    graph = nx.Graph((a, b, {"weight": site.graph.cost(a, b)}) for a, b in site.graph.edges)
    speeds = [scenario.settings_of(name).robot.max_speed for name in robot_names(scenario.sim.robots)]
    stays = sum(node.dwell + node.action_timeout * bool(node.action) for node in site.graph)
    in_slow_zones = sum(site.full_speed_length(drive) - drive.length for drive in site.drives)
    way = nx.minimum_spanning_tree(graph).size("weight") + in_slow_zones
    return float(round(_SETTLING + stays + 2 * way / min(speeds)))


@dataclass(frozen=True)
class Schedule:
    scenario: Scenario
    """The scenario with all drawn events added, so that `patrolctl sim` replays the same run."""
    recoveries: list[tuple[float, float]]
    """For each episode, the time when all its faults have ended, and the deadline for the patrol's recovery, s."""


def draw_schedule(scenario: Scenario, site: Site, kinds: Collection[str] | None, recovery: float | None) -> Schedule:
    """Divide the run into episodes, each a period of faults followed by time to recover, and draw the faults.

    The run is lengthened if even one episode would not fit. Faults are drawn from `kinds`, where `None` means all
    kinds. If `kinds` is empty, nothing is drawn, and the scenario's own events form a single episode.
    """
    sim, bound = scenario.sim, recovery or recovery_bound(site, scenario)
    own = [event for event in sim.events if event.at < sim.duration]
    if kinds is not None and not kinds:
        troubled = max((event.until or event.at + 1 for event in own), default=0.0)
        count, length = 1, max(sim.duration, min(troubled, sim.duration) + bound)
    else:
        shortest = bound + min(_LEAST_TROUBLE, sim.duration / 3)
        count = max(1, int(sim.duration / max(_EPISODE, shortest)))
        length = max(sim.duration / count, shortest)
    recoveries = [(round((k + 1) * length - bound, 1), round((k + 1) * length, 1)) for k in range(count)]
    events, dice = [], _FaultGenerator(scenario, site)
    for k, (healed, end) in enumerate(recoveries):
        start = k * length
        kept = [_ended_by(event, healed) for event in own if start <= event.at < (end if event.edit else healed - 0.5)]
        drawn = dice.faults(start + 5, healed, dice.kinds if kinds is None else kinds)
        events += [*kept, *drawn]
        if any(event.order or (event.kill and not sim.resume_after_restart) for event in events):
            events += [Event.model_validate({"at": healed + 4 + k, "order": verb}) for k, verb in enumerate(_LIFTING)]
    ordered = tuple(sorted(events, key=lambda event: event.at))
    whole = sim.model_copy(update={"events": ordered, "duration": recoveries[-1][1]})
    return Schedule(scenario.model_copy(update={"sim": whole}), recoveries)


def _ended_by(event: Event, healed: float) -> Event:
    is_momentary = event.kind in ("carry", "order", "edit")
    return event if is_momentary else event.model_copy(update={"until": min(event.until or healed, healed)})


class _FaultGenerator:
    def __init__(self, scenario: Scenario, site: Site) -> None:
        self._rng, self._site = random.Random(f"faults {scenario.sim.seed}"), site
        self._names = robot_names(scenario.sim.robots)
        rng, one = self._rng, partial(self._rng.choice, self._names)
        self._draws: dict[str, Callable[[], dict[str, Any]]] = {
            "loss": lambda: {"network": {"loss": rng.choice((0.3, 0.6, 0.9, 1.0))}},
            "delay": lambda: {"network": {"delay": rng.choice((0.5, 1.0, 3.0))}},
            "disorder": lambda: {"network": {"jitter": rng.choice((0.5, 2.0)), "duplication": rng.choice((0, 0.5))}},
            "range": lambda: {"network": {"range": rng.choice((1.0, 3.0, 8.0))}},
            "isolate": lambda: {"isolate": self._some(), "one_way": rng.random() < 0.4},
            "kill": lambda: {"kill": one()},
            "freeze": lambda: {"freeze": one()},
            "carry": lambda: {"carry": one()},
            "clock": lambda: {"clock": one(), "step": rng.choice((0, 7, 3e6)), "rate": rng.choice((0.995, 1, 1.005))},
            "blind": lambda: {"blind": one()},
            "obstacle": self._obstacle,
            "order": self._order,
        }
        self.kinds = list(self._draws)
        doors, lifts = list(site.layout.doors), list(site.layout.shafts)
        self._draws["door"] = lambda: {"door": rng.choice(doors), "fault": rng.choice(DOOR_FAULTS)}
        self._draws["lift"] = lambda: {"lift": rng.choice(lifts), "fault": rng.choice(LIFT_FAULTS)}
        self.kinds += ["door"] * 2 * bool(doors) + ["lift", "lift", "lift", "isolate"] * bool(lifts)

    def faults(self, start: float, end: float, kinds: Collection[str]) -> list[Event]:
        """Draw the faults between `start` and `end`.

        About half of them begin close to the start or the end of another, since those transitions are the hardest to
        handle.
        """
        rng, events = self._rng, list[Event]()
        for _ in range(round(_FAULTS_A_MINUTE * (end - start) / 60) if kinds else 0):
            at = rng.uniform(start, end - 2)
            if events and rng.random() < 0.5:
                other = rng.choice(events)
                at = min(max(rng.choice((other.at, other.until or other.at)) + rng.uniform(-0.5, 2), start), end - 2)
            event = Event.model_validate({"at": round(at, 2)} | self._draws[rng.choice(list(kinds))]())
            events.append(_ended_by(event, min(end, round(at + rng.choice((0.4, 3, 15, 40, 90, 150)), 2))))
            if lift := {"pause": "resume", "stop": "start", "estop": "release"}.get(event.order or ""):
                later = round(min(at + rng.choice((0.05, 1, 20, 60)), end), 2)
                events.append(Event.model_validate({"at": later, "order": lift, "robots": event.robots}))
        return events

    def _some(self) -> list[str]:
        return sorted(self._rng.sample(self._names, self._rng.randint(1, max(1, len(self._names) - 1))))

    def _obstacle(self) -> dict[str, Any]:
        """Draw an obstacle on the path between two nodes: a fixed one, like a closed door, or a walking person."""
        if not self._site.drives:
            return {"network": {"loss": 1.0}}
        drive = self._rng.choice(self._site.drives)
        start, end = ([round(v, 2) for v in drive.at(self._rng.uniform(0, drive.length))] for _ in range(2))
        if any(isinstance(crossing.doorway, Landing) for crossing in self._site.layout.crossings(drive)):
            return {"lift": self._rng.choice(list(self._site.layout.shafts)), "fault": "full"}
        if self._rng.random() < 0.3:
            return {"obstacle": start, "walks_to": end, "radius": 0.25, "height": 1.7}
        return {"obstacle": start, "radius": self._rng.choice((0.3, 0.8))}

    def _order(self) -> dict[str, Any]:
        verb = self._rng.choice(("pause", "stop", "estop", "withdraw", "goto", "start"))
        if verb == "goto":
            return {"order": verb, "robots": self._some()[:1], "place": self._rng.choice(list(self._site.anchors))}
        return {"order": verb, "robots": self._some() if verb == "withdraw" or self._rng.random() < 0.5 else []}
