"""Reads a schedule against the wall clock: which of its hours hold at a moment, and when that next changes."""

import math
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from patrold.runtime.toml import load, read_toml
from planners.graph.schedule import WEEKDAYS, Hours, Schedule

_DAYS_AHEAD = 15


class Shift(NamedTuple):
    """One occurrence of some hours. Its times are seconds since 1970."""

    start: float
    end: float
    hours: Hours


def read_schedule(path: Path) -> Schedule:
    return load(Schedule, read_toml(path), (), path)


def hours_at(schedule: Schedule, now: float) -> tuple[Hours | None, float]:
    """Return the hours that hold now, if any, and the time of the next start or end of any hours.

    That time is infinite if it is more than two weeks away.
    """
    shifts = list(_shifts(schedule, datetime.fromtimestamp(now, ZoneInfo(schedule.time_zone)).date()))
    places = list(schedule.all_hours.values())
    current = [shift.hours for shift in shifts if shift.start <= now < shift.end]
    change = min((at for shift in shifts for at in shift[:2] if at > now), default=math.inf)
    # An exception's hours go before the weekly ones that run on from the day before.
    return min(current, key=lambda hours: (hours in schedule.hours, places.index(hours)), default=None), change


def _shifts(schedule: Schedule, today: date) -> Iterator[Shift]:
    zone, exceptions = ZoneInfo(schedule.time_zone), {each.date: each.hours for each in schedule.exceptions}
    for day in (today + timedelta(days) for days in range(-1, _DAYS_AHEAD)):
        weekly = [hours for hours in schedule.hours if WEEKDAYS[day.weekday()][:3] in hours.days]
        for hours in exceptions.get(day.isoformat(), weekly):
            last_day = day + timedelta(hours.end <= hours.start)
            start, end = _moment(day, hours.start, zone), _moment(last_day, hours.end, zone)
            if start < end:
                yield Shift(start, end, hours)


def _moment(day: date, time_of_day: str, zone: ZoneInfo) -> float:
    """Return when the local clocks first show this time. If they skip it, return the moment at which they do."""
    hour, minute = map(int, time_of_day.split(":"))
    wanted = datetime.combine(day, time()) + timedelta(hours=hour, minutes=minute)
    at = wanted.replace(tzinfo=zone).timestamp()
    while datetime.fromtimestamp(at - 60, zone).replace(tzinfo=None) >= wanted:
        at -= 60
    return at
