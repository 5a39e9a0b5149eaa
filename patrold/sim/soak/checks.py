"""The checks of a soak test, which compare the robots' messages and motion with the simulator's ground truth."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from mapping.kernels import Floats
from patrold.onboard.alerts import SILENT_AFTER, may_be_silent_for
from patrold.sim.scenario.settings import Scenario
from patrold.sim.world.environment import Environment
from patrold.sim.world.kinematics import STEP
from planners.strategies import find_strategy
from planners.team_model import LONGEST_RIDE
from protocol.fleet.gossip import OPERATOR
from protocol.fleet.orders import FileRef, SignedOrder
from protocol.fleet.status import Status, is_charging
from protocol.messages import MAX_VISITS, Envelope, Idleness, Reached, Visited

_LIFTED_BY = {
    "estop": ("release",),
    "stop": ("start", "goto"),
    "pause": ("resume", "start", "goto"),
    "withdraw": ("return", "goto"),
}
"""For each order that stops a robot, the orders that cancel it."""
_RELAY_TOLERANCE = 12.0
"""The least tolerance on the time of a visit that robots relay, s."""
_TO_LEAVE_A_ZONE = 30.0
"""How long robots get to leave a new zone once all of them have received the edit, s."""
_LONGEST_HOLD = 180.0
_MOST_VIOLATIONS = 20


@dataclass(frozen=True)
class Violation:
    at: float
    rule: str
    detail: str


def _longest_delay(scenario: Scenario) -> float:
    faults = [event.network for event in scenario.sim.events if event.network]
    return max([scenario.sim.delay, *(each.delay for each in faults)]) + max([0, *(each.jitter for each in faults)])


class Checks:
    def __init__(self, environment: Environment, lag: float = 0.0) -> None:
        """`lag` is the longest time that a message may take from its sender to these checks, s."""
        self.violations: list[Violation] = []
        self._environment, self._world, self._lag = environment, environment.world, lag
        self._pose_slack = 0.0 if environment.scenario.perception.enabled else self._world.position_error
        """How far beyond the visit radius a robot may claim a visit, m. Its localizer can be wrong by this much."""
        self._stop_slack = self._world.command_lag
        """How much longer a base may move after a stop, s. A command takes this long to reach the base."""
        self._relay_slack = max(_RELAY_TOLERANCE, (len(environment.names) - 1) * _longest_delay(environment.scenario))
        """How much too recent a relayed visit may look, s. It can pass through every robot, and each delay adds up."""
        self._recent: deque[Floats] = deque(maxlen=round((0.8 + lag) / STEP))
        self._stops: dict[str, dict[str, str]] = {name: {} for name in environment.names}
        """For each robot, the stop orders that no later order has cancelled, as a map from order id to verb."""
        self._acknowledged: dict[str, dict[str, float]] = {name: {} for name in environment.names}
        """For each robot, when it acknowledged each of those orders."""
        self._claims: dict[str, deque[float]] = {}
        """For each node, the times of the latest visits that robots reported at first hand."""
        self._estimates: dict[str, dict[str, float]] = {name: {} for name in environment.names}
        """For each robot and node, the time of the last visit according to that robot's idleness messages."""
        self._statuses: dict[str, tuple[Status, float]] = {}
        self._counts: dict[str, int] = {}
        self._edit: FileRef | None = None
        self._unaware_at = -math.inf
        """The last time at which some robot was not yet using the graph of the latest edit."""
        self._charged_at = dict.fromkeys(environment.names, -math.inf)

    def fail(self, rule: str, detail: str) -> None:
        if len(self.violations) < _MOST_VIOLATIONS and sum(v.rule == rule for v in self.violations) < 3:
            self.violations.append(Violation(round(self._world.now, 1), rule, detail))

    def note_order(self, signed: SignedOrder) -> None:
        """Take note of an order that the operator has given."""
        order = signed.order
        self._edit = order.graph or self._edit
        for name in order.robots or self._environment.names:
            stops = {id_: verb for id_, verb in self._stops[name].items() if order.verb not in _LIFTED_BY[verb]}
            self._stops[name] = stops | ({signed.id: order.verb} if order.verb in _LIFTED_BY else {})
            self._acknowledged[name] = {id_: at for id_, at in self._acknowledged[name].items() if id_ in stops}

    def overhear(self, key: str, payload: bytes) -> None:
        if key.endswith(("/reached", "/visited", "/idleness")):
            self.hear(Envelope.model_validate_json(payload))
        elif "/status/" in key:
            self.hear_status(Status.model_validate_json(payload))

    def hear_status(self, status: Status) -> None:
        if status.state != OPERATOR:
            self._statuses[status.name] = status, self._world.now
            if is_charging(status.activity):
                self._charged_at[status.name] = self._world.now
            for id_ in self._stops[status.name].keys() & status.obeyed:
                self._acknowledged[status.name].setdefault(id_, self._world.now)

    def hear(self, envelope: Envelope) -> None:
        message, name, now = envelope.message, envelope.robot, self._world.now
        if isinstance(message, Reached | Visited):
            site, robot = self._environment.recorder.site, self._environment.names.index(name)
            node = self._environment.recorder.nodes[message.node]
            gap = min(
                math.dist(poses[robot, :3].tolist(), node.position) for poses in (self._world.poses, *self._recent)
            )
            if gap > site.visit_radius + 0.01 + self._pose_slack and now - self._unaware_at > 1 + self._lag:
                self.fail("false visit", f"{name} claims {node.name} from {gap:.2f} m away")
            self._claims.setdefault(node.name, deque(maxlen=64)).append(now)
        elif isinstance(message, Idleness):
            for visit in message.visits:
                at = self._estimates[name][visit.node] = now - visit.age
                claims = self._claims.get(visit.node)
                last = claims[-1] if claims else -math.inf
                earliest = at - self._relay_slack - self._lag - 0.02 * visit.age
                # On a real network these checks can miss the original report, as when its sender has just been unfrozen
                # and has not yet reconnected. The recorder's ground truth then decides.
                if last < earliest and not (self._lag and self._last_visits()[visit.node] >= earliest):
                    self.fail(
                        "false visit", f"{name} reports a visit to {visit.node} at {at:.0f} s that did not happen"
                    )

    def step(self) -> None:
        world = self._world
        self._recent.append(world.poses.copy())
        if self._edit and any(status.graph != self._edit for status, _ in self._statuses.values()):
            self._unaware_at = world.now
        for robot, (name, stops) in enumerate(self._acknowledged.items()):
            if stops:
                self._check_standing(robot, name, world.now - min(stops.values()))
        if round(world.now / STEP) % 100 == 0:
            self.check_safety()

    def check_safety(self) -> None:
        """Record violations for new collisions, steps off the surface, zone entries and empty batteries."""
        recorder = self._environment.recorder
        recorder.flush()
        counts = {"collision": recorder.collisions, "off the surface": self._world.off_surface}
        counts["zone entered"] = recorder.zone_violations
        if building := self._environment.building:
            counts["two robots in one car"] = building.counts["shared_car"]
            counts["step into a shaft"] = building.counts["shaft_entries"]
        if self._world.now - self._unaware_at < _TO_LEAVE_A_ZONE:
            self._counts["zone entered"] = recorder.zone_violations
        for rule, count in counts.items():
            if count > self._counts.get(rule, 0):
                self.fail(rule, f"{count - self._counts.get(rule, 0)} times within the last ten seconds")
        for name, base in self._environment.bases.items():
            if base.battery and base.battery.level <= 0:
                self.fail("stranded", f"the battery of {name} is empty")
        self._counts = counts

    def check_recovery(self, healed_at: float, book: str | None) -> None:
        """Check that the patrol has recovered from the faults that ended at `healed_at`.

        `book` is the digest of the operator's orders, which every robot must match. It is `None` without an operator.
        """
        environment, now = self._environment, self._world.now
        self.check_safety()
        for name in environment.names:
            status, heard_at = self._statuses.get(name, (None, -math.inf))
            if status is None or now - heard_at > may_be_silent_for(status) - SILENT_AFTER + 3 + self._lag:
                self.fail("no recovery", f"{name} is silent")
            elif status.state != "patrolling" or book not in (None, status.book):
                self.fail("no agreement", f"{name} is {status.state} ({status.reason}), with the orders {status.book}")
        for name, lift in environment.building.lifts.items() if environment.building else ():
            if lift.session and (held := now - max(lift.held_since, healed_at)) > _LONGEST_HOLD:
                self.fail("lift held for ever", f"{lift.session} has held {name} for {held:.0f} s with no fault")
        if len(environment.scenario.sim.routes) < len(environment.names):
            self._check_nodes(healed_at)

    def _last_visits(self) -> dict[str, float]:
        (recorder := self._environment.recorder).flush()
        return dict(zip(recorder.nodes, recorder.visits.last_visit, strict=True))

    def _check_standing(self, robot: int, name: str, since: float) -> None:
        """Check that a robot obeys a stop that it acknowledged `since` seconds ago."""
        world, body = self._world, self._environment.settings[name].robot
        *twist, expires_at = world.commands[robot].tolist()
        braking = (
            max(body.max_speed / body.max_acceleration, body.max_turn_rate / body.max_turn_acceleration) + 2 * STEP
        )
        is_commanded = (any(twist) and expires_at > world.now) or self._environment.bases[name].is_manoeuvring
        is_driven = is_commanded and since > (3 * STEP if self._lag else 0)
        if is_driven or (since > braking + self._stop_slack + self._lag and np.any(world.velocities[robot])):
            self.fail("motion after a stop", f"{name} moves {since:.1f} s after it acknowledged a stop")

    def _check_nodes(self, healed_at: float) -> None:
        """Check that every reachable node was visited after `healed_at`, and that the robots know of those visits."""
        environment, now, recorder = self._environment, self._world.now, self._environment.recorder
        graph, patrol = recorder.site.whole_graph, environment.scenario.patrol
        on_duty = {site for name, site in environment.sites.items() if self._charged_at[name] < healed_at}
        reachable = {name for site in on_duty for name in site.with_graph(graph).anchors}
        last_visits = self._last_visits()
        if late := sorted(node for node in reachable if last_visits[node] <= healed_at):
            self.fail(
                "no recovery", f"not visited in {now - healed_at:.0f} s since the faults ended: {', '.join(late[:8])}"
            )
        if not find_strategy(patrol.strategy).shares_idleness or environment.scenario.sim.loss > 0.5:
            return
        spread = (
            2
            * patrol.idleness_period
            * (1 + math.ceil(len(graph) / MAX_VISITS))
            / (1 - environment.scenario.sim.loss) ** 2
        )
        spread += LONGEST_RIDE * bool(recorder.site.layout.shafts)
        for name in environment.names[len(environment.scenario.sim.routes) :]:
            for node in sorted(reachable):
                due = max(
                    (at for at in self._claims.get(node, ()) if healed_at < at < now - spread - self._lag), default=None
                )
                if due and self._estimates[name].get(node, -math.inf) < due - _RELAY_TOLERANCE:
                    self.fail("no agreement", f"{name} does not know of the visit to {node} at {due:.0f} s")
