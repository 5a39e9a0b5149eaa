"""Watches who has each lift, and frees a lift, or a teammate in one, when nobody else will.

A lift's session has no time limit. One that a robot of this fleet has left behind would hold the lift for ever.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from planners.building.equipment import LiftMode, LiftRequest, LiftState, Reports
from planners.building.layout import Layout
from planners.navigation.plan import TeammatePath
from planners.team_model import LONGEST_RIDE

ABANDONED = 75.0
"""A session is abandoned if its lift has done nothing for this long, and its robot is not heard to want it, s.

A robot outside the car gives up sooner than this, so one that is merely out of range does not lose its lift.
"""
_LONGEST_SESSION = 360.0
"""It is also abandoned after this long, whatever the lift does meanwhile, since no ride takes so long, s."""
_CALL_PERIOD, _CALL_TIME, _MOST_CALLS = 90.0, 12.0, 10
"""How often, for how long and how many times a lift is opened for a teammate that has fallen silent in it."""


@dataclass
class _Missing:
    lift: str
    heard_at: float
    next_call: float
    calls: int = 0


class SessionWatch:
    def __init__(self, fleet: str, robot: str) -> None:
        self._prefix = f"patrold/{fleet}/"
        self.own = self._prefix + robot
        self.requests: list[LiftRequest] = []
        self._latest: dict[str, tuple[LiftState, float]] = {}
        self._sessions: dict[str, tuple[str, float]] = {}
        """Who has each lift, and since when this robot has seen that without a break."""
        self._missing: dict[str, _Missing] = {}

    def unchanged_for(self, lift: str, now: float) -> float:
        return now - self._latest[lift][1] if lift in self._latest else 0.0

    def review(self, layout: Layout, reports: Reports, mates: Sequence[TeammatePath], in_use: str | None) -> None:
        """`in_use` is the lift that this robot wants to have now, if any."""
        now, self.requests = reports.now, []
        called = self._calls(reports, mates)
        for name in layout.shafts:
            if (state := reports.lift(name)) is None:
                self._sessions.pop(name, None)
                continue
            if name not in self._sessions or self._sessions[name][0] != state.session:
                self._sessions[name] = state.session, now
            if name not in self._latest or self._latest[name][0] != state or state.is_moving:
                self._latest[name] = state, now
            if name == in_use:
                continue
            if name in called and state.session in ("", self.own) and state.mode is LiftMode.IN_SERVICE:
                self.requests.append(LiftRequest(name, self.own, state.level))
            elif state.session == self.own or self._is_abandoned(name, state, now, mates):
                self.requests.append(LiftRequest(name, state.session, None))

    def _is_abandoned(self, lift: str, state: LiftState, now: float, mates: Sequence[TeammatePath]) -> bool:
        is_wanted = any(
            self._prefix + name == state.session and path.booking and path.booking.lift == lift and age < 5
            for name, path, age in mates
        )
        is_over = self.unchanged_for(lift, now) > ABANDONED or now - self._sessions[lift][1] > _LONGEST_SESSION
        return state.session.startswith(self._prefix) and not is_wanted and is_over

    def _calls(self, reports: Reports, mates: Sequence[TeammatePath]) -> set[str]:
        """Return the lifts to open now. A robot in a shut car may have no radio with which to ask for itself."""
        now = reports.now
        for name, path, age in mates:
            known = self._missing.get(name)
            if not (path.booking and path.booking.is_inside):
                self._missing.pop(name, None)
            elif known is None or not math.isclose(known.heard_at, now - age, abs_tol=0.01):
                self._missing[name] = _Missing(path.booking.lift, now - age, now - age + LONGEST_RIDE / 2)
        for name, missing in list(self._missing.items()):
            if now > missing.next_call + _CALL_TIME:
                missing.next_call, missing.calls = now + _CALL_PERIOD, missing.calls + 1
            if missing.calls >= _MOST_CALLS:
                del self._missing[name]
        return {missing.lift for missing in self._missing.values() if now > missing.next_call}
