"""Detects the problems that a robot reports to its operator as alerts.

Each problem is announced once when it has lasted long enough, and once more when it is over.
"""

import math
from collections.abc import Iterator, Sequence

from structlog.typing import FilteringBoundLogger

from mapping.kernels import Point
from patrold.drivers import Finding
from patrold.onboard.mission_state import State
from patrold.onboard.robot import Robot
from planners.graph.model import edge_key
from planners.navigation.obstacles.blocked_ways import SAME_WAY
from planners.navigation.stall_detection import StallWatch
from planners.navigation.zoned_navigator import LEAVING
from planners.routine.charging import ChargingPhase
from planners.settings import THRESHOLD_GAP, BatterySettings
from planners.site import shown
from planners.team_model import LONGEST_RIDE
from protocol.fleet.alerts import Alert
from protocol.fleet.gossip import OPERATOR, Gossip, Report
from protocol.fleet.status import IN_A_LIFT, Status
from protocol.message_filter import MAX_SENDERS

SILENT_AFTER = 15.0
MOST_ALERTS = 16
_MIN_DURATION = {
    "deadline": 3.0,
    "battery": 3.0,
    "base": 10.0,
    "clock": 10.0,
    "stuck": 20.0,
    "lost": 20.0,
    "restart": 20.0,
    "unreachable": 20.0,
    "setup": 30.0,
    "blocked": 60.0,
}
"""How long each kind of problem must last before it is announced, s. Most waits for a teammate are shorter."""
_STAGGER = 2.0
"""The delay between robots that notice the same problem, s.

Each robot waits this much longer than the one before it in order of name, so that only the first raises the alert.
"""
_SHARED = ("unreachable", "blocked", "deadline", "silent", "door", "open-door", "lift")
"""The kinds of problem that several robots may notice at once."""
_REWORDED = ("base", "setup")
"""The kinds of alert whose text is kept up to date, since mending one link of a chain may reveal the next."""
_ON_ROUTINE = State.PATROLLING, State.OFF_HOURS
_FRESH = 5.0
_BLOCKED = "the way is blocked"
_DOCK_TRIES = 2


def may_be_silent_for(status: Status | None) -> float:
    """A lift's shaft has no radio."""
    return SILENT_AFTER + LONGEST_RIDE * (status is not None and status.activity == IN_A_LIFT)


def silence_alert(name: str, state: str | None) -> Alert:
    cause = f"last heard as {state}" if state else "it does not answer"
    return Alert(kind="silent", subject=name, text=f"{name} is silent", cause=cause)


class Alerts:
    def __init__(self, name: str, battery: BatterySettings, gossip: Gossip, log: FilteringBoundLogger) -> None:
        self.active: dict[tuple[str, str], Alert] = {}
        """The alerts that this robot has raised and not yet cleared, by topic."""
        self._name, self._battery, self._gossip, self._log = name, battery, gossip, log
        self._stall = StallWatch()
        self._began: dict[tuple[str, str], float] = {}
        self._heard: dict[str, Report] = {}
        """The last report of each peer. It is kept here even after the gossip has forgotten a silent peer."""
        self._retired_at: dict[str, float] = {}
        self._in_a_lift_at = -math.inf
        self._patrolling_since: float | None = None
        self._cut_off_nodes: dict[str, float] = {}
        """The nodes that this robot has found cut off by a blockage, and when. Only a later visit clears a node."""

    def check(
        self,
        now: float,
        state: State,
        robot: Robot | None,
        level: float | None,
        base_faults: Sequence[Finding] = (),
        others: Sequence[Alert] = (),
    ) -> None:
        """`others` are the problems that the caller has found itself."""
        found = *self._troubles(now, state, robot, level), *self._of_the_base(base_faults), *others
        troubles = {alert.topic: alert for alert in found}
        self._began = {topic: self._began.get(topic, now) for topic in troubles}
        for topic in [topic for topic in self.active if topic not in troubles]:
            self._log.info("alert cleared", alert=self.active[topic].text)
            self._gossip.announce(self.active.pop(topic), active=False)
        for topic, alert in troubles.items():
            if topic in self.active and alert.kind in _REWORDED:
                self.active[topic] = alert
            if topic not in self.active and len(self.active) < MOST_ALERTS and self._is_due(alert, now):
                self._log.warning("alert", alert=alert.text, cause=alert.cause)
                self._gossip.announce(alert, active=True)
                self.active[topic] = alert

    def _is_due(self, alert: Alert, now: float) -> bool:
        wait = _MIN_DURATION.get(alert.kind, 0.0)
        if alert.kind in _SHARED:
            peers = [status for status in self._gossip.heard_within(_FRESH) if status.state != OPERATOR]
            if any(other.topic == alert.topic for status in peers for other in status.troubles):
                # Keep restarting the wait: the teammate that raised the alert may see the problem end first.
                self._began[alert.topic] = now
                return False
            wait += _STAGGER * min(8, sum(status.name < self._name for status in peers))
        return now - self._began[alert.topic] >= wait

    def _troubles(self, now: float, state: State, robot: Robot | None, level: float | None) -> Iterator[Alert]:
        name, reserve = self._name, self._battery.reserve
        if level is not None and level < reserve + THRESHOLD_GAP * (("battery", name) in self.active):
            yield Alert(kind="battery", subject=name, text="low battery", cause=f"{level:.0%} is left")
        if robot and robot.building.is_riding:
            self._in_a_lift_at = now
        is_deaf = now - self._in_a_lift_at < _FRESH
        yield from (alert for alert in self._of_teammates(now) if not is_deaf or alert.topic in self.active)
        if state is State.RESTARTED:
            yield Alert(kind="restart", subject=name, text="it has restarted, and waits to be resumed")
        is_patrolling = state is State.PATROLLING
        self._patrolling_since = (self._patrolling_since or now) if is_patrolling else None
        if robot and state in (State.PATROLLING, State.GOING, State.OFF_HOURS):
            yield from self._of_motion(now, robot)
        if robot and self._patrolling_since is not None:
            yield from _of_the_site(robot, now, now - self._patrolling_since)
        if robot and state in _ON_ROUTINE:
            yield from self._of_docks(robot) if level is not None and self._battery.enabled else ()
        if robot:
            yield from (
                Alert(**trouble._asdict() | {"cause": trouble.cause[:500]}) for trouble in robot.building.troubles
            )
            yield from self._of_blocked_ways(now, robot)

    def _of_the_base(self, faults: Sequence[Finding]) -> Iterator[Alert]:
        """Yield an alert for the first fault that keeps the robot from driving, and one for all that do not."""
        lesser = [fault for fault in faults if not fault.stops]
        for kind, some in (("base", [fault for fault in faults if fault.stops][:1]), ("setup", lesser)):
            if some:
                text, cure = "; ".join(fault.detail for fault in some), "; ".join(fault.cure for fault in some)
                yield Alert(kind=kind, subject=self._name, text=text[:200], cause=cure[:500])

    def _of_blocked_ways(self, now: float, robot: Robot) -> Iterator[Alert]:
        """Yield one alert per blockage. It names the node or dock that is cut off, if any, and otherwise the place."""
        idleness, given_up = robot.routine.knowledge.idleness, robot.agent.out_of_reach
        self._cut_off_nodes = dict.fromkeys(given_up, now) | {
            name: since
            for name, since in self._cut_off_nodes.items()
            if ("unreachable", name) in self.active
            and name in robot.site.anchors
            and idleness.age(name, now) > now - since
        }
        kinds = {alert.kind for status in self._gossip.heard_within(_FRESH) for alert in status.troubles}
        kinds |= {trouble.kind for trouble in robot.building.troubles}
        is_explained = {"door", "lift"} & kinds or robot.building.passage.has_failures
        for name in () if is_explained else self._cut_off_nodes:
            yield Alert(kind="unreachable", subject=name, text=f"node {name} cannot be reached", cause=_BLOCKED)
        for dock, count in robot.routine.charging.failures.items():
            if count >= _DOCK_TRIES:
                yield Alert(kind="dock", subject=dock, text=f"dock {dock} cannot be reached", cause=_BLOCKED)
        for way in robot.blocked_ways.ways:
            near = min(robot.site.graph, key=lambda node: math.dist(node.position, way.place)).name
            alert = Alert(
                kind="blocked", subject=near, text=f"a way near {near} is blocked", cause=f"at {shown(way.place)}"
            )
            if alert.topic in self.active or not self._is_already_reported(way.place, robot):
                yield alert

    def _is_already_reported(self, place: Point, robot: Robot) -> bool:
        """Return whether an active alert of any robot may already cover the blockage at `place`.

        The places need not match exactly, since a teammate may have met the same blockage from its other side.
        """
        theirs = (alert for status in self._gossip.heard_within(_FRESH) for alert in status.troubles)
        nodes = robot.site.graph.nodes
        nearest = min(math.dist(node.position, place) for node in nodes.values())
        return any(
            alert.cause == _BLOCKED
            or (
                alert.kind == "blocked"
                and alert.subject in nodes
                and math.dist(nodes[alert.subject].position, place) < nearest + SAME_WAY
            )
            for alert in (*self.active.values(), *theirs)
        )

    def _of_docks(self, robot: Robot) -> Iterator[Alert]:
        charging, peers = robot.routine.charging, self._gossip.peers
        for dock in charging.broken:
            yield Alert(kind="dock", subject=dock, text=f"dock {dock} did not charge")
        if robot.site.graph.rules.docks and not robot.site.docks:
            yield Alert(kind="dock", subject=self._name, text="it can reach no dock")
        for mate in robot.team if charging.phase is ChargingPhase.WAITING else ():
            state = peers[mate.name].status.state if mate.name in peers else State.PATROLLING
            if mate.charge and (held := mate.charge.dock) and state not in _ON_ROUTINE:
                cause = f"{mate.name} is {state} on it, and {self._name} needs to charge"
                yield Alert(
                    kind="dock",
                    subject=held,
                    text=f"dock {held} is occupied by a robot that does not leave",
                    cause=cause,
                )

    def _of_teammates(self, now: float) -> Iterator[Alert]:
        heard, book = self._gossip.peers, self._gossip.book
        self._retired_at = {certificate: self._retired_at.get(certificate, now) for certificate in book.retired}
        if len(self._heard) < MAX_SENDERS:
            self._heard |= heard
        for name, (status, heard_at) in list(self._heard.items()):
            if now - heard.get(name, (status, heard_at))[1] <= may_be_silent_for(status):
                continue
            # A robot that was heard well after a retirement of its name is the replacement.
            is_retired = any(
                c.rpartition("-")[0] == name and heard_at < at + _FRESH for c, at in self._retired_at.items()
            )
            if status.state == OPERATOR or name == self._name or is_retired or book.switch(name, "withdrawn"):
                del self._heard[name]
            else:
                yield silence_alert(name, status.state)

    def _of_motion(self, now: float, robot: Robot) -> Iterator[Alert]:
        reading, name = robot.reading, self._name
        reason = robot.controller.reason or (robot.plan.reason if robot.plan and not robot.hold_order else "")
        if (doubt := robot.controller.check.doubt(now, reading)) or reading is None:
            yield Alert(kind="lost", subject=name, text="no progress", cause=doubt[:500])
            return
        if reason == LEAVING:
            yield Alert(kind="zone", subject=name, text="shut in by a keep-out zone", cause="it is driving out")
        is_stalled = self._stall.stalled_for(now, reading.pose.position) > 0 and not robot.building.passage.is_waiting
        if is_stalled and (reason or (reading.docked and robot.hold_order and not robot.hold_order.dock)):
            yield Alert(kind="stuck", subject=name, text="no progress", cause=robot.reason[:500])
        elif is_stalled and ("stuck", name) in self.active and robot.goal:
            yield self.active["stuck", name]  # a new goal alone does not mean that the robot is moving again


def _of_the_site(robot: Robot, now: float, patrolled_for: float) -> Iterator[Alert]:
    site, idleness = robot.site, robot.routine.knowledge.idleness
    for k, node in enumerate(site.whole_graph) if site.unreachable or site.has_deadlines else ():
        waited = min(idleness.age(node.name, now), patrolled_for)
        if node.name in site.unreachable and waited > _FRESH and not _is_anyone_able(robot, k):
            text, cause = f"node {node.name} cannot be reached", site.unreachable[node.name][:500]
            yield Alert(kind="unreachable", subject=node.name, text=text, cause=cause)
        if waited > node.deadline:
            cause = f"it is to be visited every {node.every_minutes:g} minutes"
            yield Alert(kind="deadline", subject=node.name, text=f"node {node.name} is overdue", cause=cause)
    for (a, b), rule in ((rule.ends, rule) for rule in site.whole_graph.rules.edge_deadlines):
        waited = min(robot.routine.knowledge.edge_idleness.age(edge_key(a, b), now), patrolled_for)
        if waited > site.whole_graph.edge_deadline(a, b):
            cause = f"it is to be walked every {rule.every_minutes:g} minutes"
            cause += ', which needs patrol.style = "guard"' * (site.tuning.patrol.style != "guard")
            subject, text = f"{a[:30]} to {b[:30]}", f"the edge from {a} to {b} is overdue"
            yield Alert(kind="deadline", subject=subject, text=text, cause=cause)
    for name, acted in robot.routine.checkpoints.failed.items():
        if name in site.anchors and site.graph.nodes[name].action:
            yield Alert(kind="action", subject=name, text=f"{acted.action} failed at {name}", cause=acted.result)


def _is_anyone_able(robot: Robot, node: int) -> bool:
    """Return whether any teammate can reach the node with this index.

    A teammate that is charging does not announce which nodes it can reach, and is assumed to reach this one.
    """
    return any(
        not int(mate.intent.ability.barred, 16) >> node & 1 if mate.intent and mate.intent.ability else mate.charge
        for mate in robot.team
    )
