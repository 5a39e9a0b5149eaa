"""Decides what goes into the journal. It watches what the robot says and does, and notes each change once."""

import hashlib
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from patrold.onboard.journal.keeper import Journal
from planners import PatrolGraph
from protocol.channel import Channel
from protocol.fleet.alerts import Alert
from protocol.fleet.journal import HEARTBEAT, RESTATE, OrderSummary, daemon_clock, wall_clock
from protocol.fleet.orders import SignedOrder
from protocol.messages import Acted, Message, Reached, Visited

_SAME_STAY = 3.0
"""Two visits to a node that are less than this apart are one stay, s. A robot that stays says so more often."""
_STAY_PERIOD = 30.0
_PLACES_AT_ONCE, _SCHEDULE_PART, _TEAMMATE_CLOCKS = 32, 2000, 3
_SECOND_HEARTBEAT = 5.0
"""By this uptime the robot has heard its teammates' clocks, s."""


@dataclass
class _Stay:
    arrived: float
    last: float
    noted: float


class Recorder:
    def __init__(self, journal: Journal, channel: Channel, known_orders: Iterable[SignedOrder]) -> None:
        self._journal, self._channel = journal, channel
        self._stays: dict[str, _Stay] = {}
        self._acted: deque[tuple[str, int]] = deque(maxlen=256)
        self._orders = {signed.id for signed in known_orders}
        self._alerts: dict[tuple[str, str], Alert] = {}
        self._graph: PatrolGraph | None = None
        self._state, self._restated_at = "", 0.0
        self._note_clocks()
        self._next_heartbeat = _SECOND_HEARTBEAT
        channel.on_broadcast = self._hear_own

    def note_orders(self, orders: Iterable[SignedOrder]) -> None:
        """Call this with the orders that are in force for the robot, whenever they have changed."""
        in_force = {signed.id: signed for signed in orders}
        for signed in (signed for signed in in_force.values() if signed.id not in self._orders):
            self._journal.add("order", order=OrderSummary.of(signed))
        self._orders = set(in_force)

    def review(self, state: str, graph: PatrolGraph | None, alerts: Mapping[tuple[str, str], Alert]) -> None:
        """Call this about once a second."""
        now, journal = self._channel.uptime, self._journal
        self._end_stays(now)
        if now >= self._next_heartbeat:
            self._next_heartbeat = now + HEARTBEAT
            self._note_clocks()
        if now - self._restated_at > RESTATE:
            self._restated_at, self._state, self._graph = now, "", None
        if state != self._state:
            journal.add("state", name=state)
        if graph is not None and graph is not self._graph:
            self._note_places(graph)
        for topic, alert in (self._alerts | dict(alerts)).items():
            if (topic in alerts) != (topic in self._alerts):
                journal.add("alert", alert=alert, ok=topic not in alerts)
        self._state, self._graph, self._alerts = state, graph, dict(alerts)

    def _hear_own(self, message: Message) -> None:
        now = self._channel.uptime
        if isinstance(message, Reached | Visited):
            self._end_stays(now)
            if (stay := self._stays.get(message.node)) is None:
                self._stays[message.node] = _Stay(now, now, now)
                self._journal.add("visit", node=message.node)
                return
            stay.last = now
            if now - stay.noted >= _STAY_PERIOD:
                self._note_stay(message.node, stay, now)
        elif isinstance(message, Acted) and (message.node, message.visit) not in self._acted:
            self._acted.append((message.node, message.visit))
            self._journal.add("action", node=message.node, name=message.action, ok=message.ok, text=message.result)

    def _end_stays(self, now: float) -> None:
        for node in [node for node, stay in self._stays.items() if now - stay.last > _SAME_STAY]:
            stay = self._stays.pop(node)
            if stay.last > stay.noted and stay.last - stay.arrived > _SAME_STAY:
                self._note_stay(node, stay, now)

    def _note_stay(self, node: str, stay: _Stay, now: float) -> None:
        self._journal.add("stay", now - stay.last, node=node, stayed=round(stay.last - stay.arrived, 2))
        stay.noted = stay.last

    def _note_places(self, graph: PatrolGraph) -> None:
        places = [(node.name, node.every_minutes or 0.0) for node in graph]
        schedule = _schedule_text(graph)
        digest = hashlib.sha256((repr(places) + schedule).encode()).hexdigest()[:12]
        for first in range(0, len(places), _PLACES_AT_ONCE):
            self._journal.add("places", name=digest, places=dict(places[first : first + _PLACES_AT_ONCE]))
        for first in range(0, len(schedule), _SCHEDULE_PART):
            self._journal.add("places", name=digest, schedule={first: schedule[first : first + _SCHEDULE_PART]})

    def _note_clocks(self) -> None:
        """Tie this daemon's uptime to other clocks, so that a core can date its entries without ever hearing it."""
        setup, clocks = self._journal.setup, self._channel.teammates_uptimes()
        readings = {
            daemon_clock(boot): clocks[boot] for boot in sorted(clocks, key=clocks.__getitem__)[-_TEAMMATE_CLOCKS:]
        }
        readings |= {wall_clock(self._channel.robot): setup.wall_clock()} | setup.kernel_clock()
        self._journal.add("clock", clocks={name: round(value, 2) for name, value in readings.items()})


def _schedule_text(graph: PatrolGraph) -> str:
    """Return the schedule as JSON, with nodes in place of zones. A report reads it by the core's own clock."""
    if graph.rules.schedule is None:
        return ""
    return graph.rules.schedule.with_each(
        lambda hours: {"nodes": tuple(graph.nodes_during(hours)), "zones": ()} if hours.zones else {}
    ).model_dump_json(exclude_defaults=True)
