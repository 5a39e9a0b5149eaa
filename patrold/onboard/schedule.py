"""Follows the mission's schedule by the robot's own wall clock, and notices when that clock is plainly wrong."""

import math
import statistics
from collections.abc import Callable
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from patrold.site.timetable import hours_at
from planners.graph.schedule import Hours, Schedule
from protocol.fleet.gossip import FRESH, Gossip

_PLAUSIBLE = datetime(2026, 1, 1, tzinfo=UTC).timestamp(), datetime(2100, 1, 1, tzinfo=UTC).timestamp()
"""A clock that reads a time outside these bounds was never set."""
_TOLERANCE = 120.0
_LONGEST_TRUST = 86400.0


class ScheduleKeeper:
    def __init__(self, clock: Callable[[], float], gossip: Gossip, loop_time: Callable[[], float]) -> None:
        self.hours: Hours | None = None
        """The hours that hold now. It is `None` outside them, and also if the mission has no schedule."""
        self.is_clock_unset = False
        self._clock, self._gossip, self._loop_time = clock, gossip, loop_time
        self._schedule: Schedule | None = None
        self._read_at = self._changes_at = -math.inf

    @property
    def is_off_hours(self) -> bool:
        return self._schedule is not None and self.hours is None

    @property
    def clock_reading(self) -> int | None:
        """What the robot tells its peers of its wall clock. Without a schedule, that clock does not matter."""
        return round(self._clock()) if self._schedule and not self.is_clock_unset else None

    @property
    def reason(self) -> str:
        """Why the robot does not patrol, if it is outside the hours."""
        if self._schedule is None or self.is_clock_unset:
            return "its clock is not set, so it cannot follow the schedule"
        if self._changes_at == math.inf:
            return "no patrol is scheduled for the next two weeks"
        start = datetime.fromtimestamp(self._changes_at, ZoneInfo(self._schedule.time_zone))
        return f"the next patrol starts on {start:%A at %H:%M}"

    def follow(self, schedule: Schedule | None) -> None:
        self._schedule, self._changes_at, self.hours, self.is_clock_unset = schedule, -math.inf, None, False
        self.review()

    def review(self) -> bool:
        """Read the clock, and return whether `hours` has changed."""
        if self._schedule is None:
            return False
        now, before = self._clock(), self.hours
        self.is_clock_unset = not _PLAUSIBLE[0] < now < _PLAUSIBLE[1]
        if self.is_clock_unset:
            self.hours, self._changes_at = None, -math.inf
        elif not self._read_at <= now < min(self._changes_at, self._read_at + _LONGEST_TRUST):
            (self.hours, self._changes_at), self._read_at = hours_at(self._schedule, now), now
        return self.hours != before

    def clock_fault(self) -> str:
        """Say what is wrong with the clock, if anything. Other machines' clocks only ever raise this alert."""
        if self._schedule is None:
            return ""
        if self.is_clock_unset:
            return "it was never set, so the robot stays off patrol"
        now, loop_now, peers = self._clock(), self._loop_time(), self._gossip.peers.values()
        leads = [now - (loop_now - at) - s.clock for s, at in peers if s.clock is not None and loop_now - at < FRESH]
        wrong = [lead for lead in leads if abs(lead) > _TOLERANCE]
        if 2 * len(wrong) > len(leads):
            lead = statistics.median_low(wrong)
            return f"it is {abs(lead) / 60:.0f} minutes {'ahead of' if lead > 0 else 'behind'} the others' clocks"
        latest = max((signed.order.given_at or 0.0 for signed in self._gossip.book), default=0.0)
        return "it reads a time before its last order was given" if latest - now > 2 * _TOLERANCE and not leads else ""
