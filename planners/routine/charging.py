"""The charging state machine: leave for a dock in time, charge, and return to the patrol.

Each phase has its own exit conditions, so the robot does not flip back and forth between two phases.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from functools import partial

from mapping.kernels import Point
from planners.goal import Goal
from planners.knowledge import Knowledge
from planners.motion.reading import Reading
from planners.navigation.plan import HoldOrder, Outcome, Plan
from planners.navigation.travel_time import travel_time
from planners.routine import dock_queue as docks
from planners.routine.battery_drain import DrainEstimator
from planners.search.path_finder import PathFinder
from planners.settings import THRESHOLD_GAP
from planners.site import Site
from protocol.messages import Charge, Message

_REVIEW_PERIOD, _MEASURE_PERIOD, _EASY_PERIOD = 2.0, 10.0, 60.0
_NEAREST_DOCKS = 8
_BLOCKED_FOR, _BROKEN_FOR = 20.0, 600.0
"""How long a dock is skipped after the robot failed to reach it, and after it failed to charge the robot, s."""
_LEAVE_WITHIN = 60.0
_OFF_THE_DOCK = 2.0
"""A docking or charging robot that is further than this from its dock must have been moved, m."""
_NO_RISE = 0.1
"""Charging counts as stopped if the level has not risen for this fraction of `charge_hours`, plus `dock_timeout`."""


class ChargingPhase(StrEnum):
    NONE = ""
    WAITING = "waiting for a dock"
    GOING = "going to dock"
    DOCKING = "docking"
    CHARGING = "charging"
    LEAVING = "leaving the dock"


class Charging:
    def __init__(self, knowledge: Knowledge) -> None:
        self.phase = ChargingPhase.NONE
        self.is_off_duty = False
        self.stays = False
        """Whether the robot has no patrol to do. It then takes any free dock, and keeps it until it is needed."""
        self.dock: str | None = None
        self.goal: Goal | None = None
        self.hold_order: HoldOrder | None = None
        self.broken: dict[str, float] = {}
        """The docks that failed to charge this robot, each with the time until which it is skipped."""
        self.failures: Counter[str] = Counter()
        """For each dock, how often this robot has failed to reach it since any robot was last known to be on it."""
        self._known, self._battery = knowledge, knowledge.tuning.battery
        self._drain = DrainEstimator(knowledge.tuning)
        self._finder: PathFinder | None = None
        self._drive_times: dict[str, float] = {}
        """The driving time to each dock, s, nearest first. The job from `slow_work` replaces the whole dict."""
        self._blocked: dict[str, float] = {}
        self._said: Charge | None = None
        self._position: Point | None = None
        self._now = self._since = knowledge.now
        self._next_review = self._next_measure = -math.inf
        self._level = self._highest = 0.0

    def step(self, now: float, reading: Reading, plan: Plan | None, *, may_leave: bool) -> list[Message]:
        if not self._battery.enabled:
            return []
        self._now, self._position = now, reading.pose.position
        self._notice_removal(reading)
        if self.goal and math.dist(self._position, self.goal.position) <= self.goal.radius:
            del self.failures[self.goal.name]
            self._enter(ChargingPhase.DOCKING, self.dock)
        elif self.goal and plan and plan.goal is self.goal and plan.outcome is Outcome.FAILURE:
            self._blocked[self.goal.name] = now + _BLOCKED_FOR
            self.failures[self.goal.name] += 1
            self._enter(ChargingPhase.WAITING)
        elif self.hold_order and not self.hold_order.dock and self._has_turned(self.hold_order, reading):
            self.hold_order = replace(self.hold_order, dock=self.dock)
        if now < self._next_review or not self._update_level(now, reading):
            return []
        self._review(reading, may_leave)
        return self._charge_message()

    def rest(self, now: float, reading: Reading) -> list[Message]:
        """Run instead of `step` while the operator holds the robot. A charging robot keeps announcing its dock."""
        self._notice_removal(reading)
        is_due = self.phase is ChargingPhase.CHARGING and now >= self._next_review
        return self._charge_message() if is_due and self._update_level(now, reading) else []

    def slow_work(self) -> Callable[[], None] | None:
        known = self._known
        if self._position is None or self._now < self._next_measure or self.phase is ChargingPhase.CHARGING:
            return None
        is_at_ease = self._said and self._said.slack > 20 * _EASY_PERIOD and self._level > self._battery.top_up_below
        self._next_measure = self._now + (_EASY_PERIOD if is_at_ease else _MEASURE_PERIOD)
        return partial(self._measure, known.site, self._position, known.all_obstructions)

    def start_afresh(self, now: float, *, stays: bool = False) -> None:
        """When `stays` ends, a robot that has the charge to patrol leaves its dock at once."""
        phase, dock = self.phase, self.dock
        if self.stays and not stays and self._said and self._level >= self._battery.top_up_below:
            phase, dock = (
                (ChargingPhase.LEAVING, dock) if phase is ChargingPhase.CHARGING else (ChargingPhase.NONE, None)
            )
            self._said = self._said.model_copy(update={"wants": ()})
        self._now, self.stays = now, stays
        self._enter(phase, dock)

    def can_spare(self, seconds: float, reading: Reading) -> bool:
        """Whether the robot can drive for this long and still get to a dock. An unknown charge counts as enough."""
        if self._said is not None:
            return self._said.slack > seconds
        return reading.battery is None or reading.battery - seconds * self._drain.rate > self._battery.reserve

    def abandon(self) -> None:
        """Stop charging or driving to a dock, because the operator is sending the robot elsewhere."""
        self._enter(ChargingPhase.NONE)

    def switch_site(self, site: Site) -> None:
        self._drive_times, self._next_measure = (
            {d: way for d, way in self._drive_times.items() if d in site.docks},
            -math.inf,
        )
        self._finder, self.broken = None, {dock: until for dock, until in self.broken.items() if dock in site.docks}
        self.failures = Counter({dock: count for dock, count in self.failures.items() if dock in site.docks})
        if not site.docks or (self.dock and self.dock not in site.docks):
            self._enter(ChargingPhase.NONE)
        elif self.phase is ChargingPhase.GOING:
            self._enter(ChargingPhase.GOING, self.dock)

    def _notice_removal(self, reading: Reading) -> None:
        if self.hold_order and self.dock and not reading.docked:
            dock = self._known.site.docks[self.dock]
            if math.dist(reading.pose.position, dock.position) > _OFF_THE_DOCK:
                self._enter(ChargingPhase.GOING, self.dock)

    def _update_level(self, now: float, reading: Reading) -> bool:
        """Update the battery level, and return whether it is known.

        If the base stops reporting the level, the battery is assumed to keep draining at the estimated rate.
        """
        self._now, self._next_review = now, now + _REVIEW_PERIOD
        self.broken = {dock: until for dock, until in self.broken.items() if until > now}
        if reading.battery is not None and 0 <= reading.battery <= 1:
            self._level = reading.battery
            self._drain.update(now, reading.pose.position, self._level, is_charging=self.hold_order is not None)
        elif self._said is None:
            return False
        elif self.phase is not ChargingPhase.CHARGING:
            self._level = max(0.0, self._level - _REVIEW_PERIOD * self._drain.rate)
        return True

    def _review(self, reading: Reading, may_leave: bool) -> None:
        name, battery, waited = self._known.robot, self._battery, self._now - self._since
        others = {mate.name: mate.charge for mate in self._known.team if mate.charge}
        for charge in (charge for charge in others.values() if charge.docked):
            del self.failures[charge.dock or ""]
        said = self._said  # both sides of a conflict must compare the same numbers
        if said is None:
            if reading.docked and (self.stays or self._level < battery.resume):  # it has started on a dock
                self._enter(ChargingPhase.CHARGING, self._by_distance(self._known.site, reading.pose.position)[0].name)
        elif self.phase in (ChargingPhase.NONE, ChargingPhase.WAITING) and may_leave:
            if dock := docks.dock_to_take(name, said, self._open_docks(), others, battery, at_once=self.stays):
                self._enter(ChargingPhase.GOING, dock)
            elif self.phase is ChargingPhase.NONE and said.slack <= 0 and self._drive_times:
                self._enter(ChargingPhase.WAITING)
            elif self.phase is ChargingPhase.WAITING and said.slack * self._drain.rate > THRESHOLD_GAP:
                self._enter(ChargingPhase.NONE)
        elif self.phase is ChargingPhase.GOING and said.dock and docks.loses_dock(name, said, others):
            self._enter(ChargingPhase.WAITING)
        elif (
            self.phase is ChargingPhase.DOCKING
            and self.hold_order
            and self.hold_order.dock
            and reading.docked is not False
        ):
            self._enter(ChargingPhase.CHARGING, self.dock)
        elif self.phase is ChargingPhase.DOCKING and waited > battery.dock_timeout:
            self._give_up()
        elif self.phase is ChargingPhase.CHARGING:
            is_due = self.stays and docks.is_anothers_turn(said, others, battery)
            self._watch_the_charge(makes_room=is_due or docks.should_make_room(name, said, others, battery))
        elif self.phase is ChargingPhase.LEAVING:
            gap = math.dist(reading.pose.position, self._known.site.docks[self.dock or ""].position)
            if gap > self._known.tuning.robot.safety_distance or waited > _LEAVE_WITHIN:
                self._enter(ChargingPhase.NONE)

    def _watch_the_charge(self, *, makes_room: bool) -> None:
        """Leave the dock when charging is done or a teammate needs it, or give the dock up if it does not charge.

        An old battery may never reach `resume`, so one that stops rising above `top_up_below` counts as full.
        """
        battery = self._battery
        if self._level > self._highest + 0.005:
            self._highest, self._since = self._level, self._now
        has_stopped = self._now - self._since > battery.dock_timeout + _NO_RISE * 3600 * battery.charge_hours
        if has_stopped and self._level < battery.top_up_below:
            self._give_up()
        elif makes_room or (not self.stays and (has_stopped or self._level >= battery.resume)):
            self.broken.pop(self.dock or "", None)
            self._enter(ChargingPhase.LEAVING, self.dock)

    def _give_up(self) -> None:
        self.broken[self.dock or ""] = self._now + _BROKEN_FOR
        self._enter(ChargingPhase.WAITING)

    def _enter(self, phase: ChargingPhase, dock: str | None = None) -> None:
        site = self._known.site
        self.phase, self.dock, self._since, self._highest = phase, dock, self._now, self._level
        self.is_off_duty = phase not in (ChargingPhase.NONE, ChargingPhase.LEAVING)
        self.goal = replace(site.docks[dock]) if dock and phase is ChargingPhase.GOING else None
        self.hold_order = None
        if phase is ChargingPhase.DOCKING:
            heading = next(each.heading for each in site.graph.rules.docks if each.name == dock)
            self.hold_order = HoldOrder.facing(heading, f"docking at {dock}")
        elif phase is ChargingPhase.CHARGING:
            self.hold_order = HoldOrder(None, f"charging at {dock}", dock)

    def _has_turned(self, hold_order: HoldOrder, reading: Reading) -> bool:
        return hold_order.is_facing(reading.pose.yaw) or self._now - self._since > self._battery.dock_timeout / 2

    def _open_docks(self) -> list[str]:
        """Return the docks worth trying, nearest first. If all have failed to charge, they are retried early."""
        unblocked = [dock for dock in self._drive_times if self._blocked.get(dock, -math.inf) <= self._now]
        sound = [dock for dock in self._drive_times if dock not in self.broken]
        return [dock for dock in unblocked if dock in sound or (not sound and self._now - self._since > _BLOCKED_FOR)]

    def _charge_message(self) -> list[Message]:
        battery, is_there = (
            self._battery,
            self.phase in (ChargingPhase.DOCKING, ChargingPhase.CHARGING, ChargingPhase.LEAVING),
        )
        way = 0.0 if is_there else max(list(self._drive_times.values())[:2], default=0.0) + _MEASURE_PERIOD
        needed = battery.margin * way + battery.standby_share * battery.hold_up
        slack = round((self._level - battery.reserve) / self._drain.rate - needed)
        if self._level >= battery.resume - THRESHOLD_GAP:  # however far the dock is, a full robot gains nothing there
            slack = max(slack, math.ceil(2 * THRESHOLD_GAP / self._drain.rate))
        is_low = slack <= 0 or self._level < battery.top_up_below
        wants = tuple(self._open_docks()) if (is_low or self.stays) and not self.dock else ()
        self._said = Charge(level=round(self._level, 3), slack=slack, dock=self.dock, docked=is_there, wants=wants)
        return [self._said]

    def _measure(self, site: Site, position: Point, obstructions: tuple[Point, ...]) -> None:
        """Measure the driving time to the nearest docks, along the paths that the robot would really take.

        For a dock behind an obstruction, the obstruction is assumed to clear after `battery.hold_up` seconds.
        """
        finder = self._finder = self._finder or site.route_finder()
        ways = {}
        for dock in self._by_distance(site, position)[:_NEAREST_DOCKS]:
            if (seconds := travel_time(site, finder, position, dock, obstructions)) is not None:
                ways[dock.name] = seconds
            elif obstructions and (seconds := travel_time(site, finder, position, dock, ())) is not None:
                ways[dock.name] = seconds + self._battery.hold_up
        if site is not self._known.site:  # it was edited meanwhile
            self._finder = None
        elif ways:
            self._drive_times = dict(sorted(ways.items(), key=lambda item: item[1]))

    @staticmethod
    def _by_distance(site: Site, position: Point) -> list[Goal]:
        return sorted(site.docks.values(), key=lambda dock: math.dist(dock.position, position))
