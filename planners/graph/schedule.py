"""A mission's schedule as it is written: weekly hours in a time zone, and exceptions by date.

This module only checks it. `patrold.site.timetable` reads it against a clock.
"""

import calendar
import re
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from mapping.settings import Section, TimeZone
from planners.graph.zones import MAX_ZONES, Zone
from protocol.messages import NodeName

WEEKDAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_GROUPS = {"daily": "mon-sun", "weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}


def _weekday(word: str) -> int:
    for number, name in enumerate(WEEKDAYS):
        if len(word) >= 2 and name.startswith(word):
            return number
    raise ValueError(f'{word!r:.20} is no day; write the days as "mon-fri", "sat, sun" or "daily"')


def _days(given: Any) -> tuple[str, ...]:
    text = " ".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    numbers: set[int] = set()
    for word in re.split(r"[\s,;]+", re.sub(r"\s*(?:[-\N{EN DASH}]|\bto\b)\s*", "-", text.lower()).strip(" ,;")):
        first, _, last = _GROUPS.get(word, word).partition("-")
        start, end = _weekday(first), _weekday(last or first)
        numbers |= {(start + k) % 7 for k in range((end - start) % 7 + 1)}
    return tuple(WEEKDAYS[number][:3] for number in sorted(numbers))


def _time_of_day(given: Any) -> str:
    parts = re.fullmatch(r"(\d{1,2})[:.]([0-5]\d)(?::00)?", str(given).strip())
    if parts is None or isinstance(given, float) or (int(parts[1]), int(parts[2])) > (24, 0):
        raise ValueError(f'{str(given)!r:.20} is no time of day; write it in quotes, from "00:00" to "24:00"')
    return f"{int(parts[1]):02}:{parts[2]}"


def _date(given: Any) -> str:
    parts = re.fullmatch(r"(2\d{3})-(0[1-9]|1[0-2])-(\d\d)", str(given).strip())
    if parts is None or not 1 <= int(parts[3]) <= calendar.monthrange(int(parts[1]), int(parts[2]))[1]:
        raise ValueError(f"{str(given)!r:.30} is no date; write it as 2026-12-24")
    return parts[0]


TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]


class Hours(Section):
    """A time in which the robots patrol, and where. If several overlap, the one that is listed first holds."""

    start: TimeOfDay = Field("00:00", description="In the schedule's time zone")
    end: TimeOfDay = Field("24:00", description="If it is not after `start`, it is on the next day")
    nodes: tuple[NodeName, ...] | None = Field(None, min_length=1, description="Patrol only these; default: all")
    zones: tuple[Zone, ...] = Field((), max_length=MAX_ZONES, description="More zones, for these hours alone")

    @property
    def changes_the_site(self) -> bool:
        return bool(self.nodes or self.zones)


class WeeklyHours(Hours):
    days: Annotated[tuple[str, ...], BeforeValidator(_days)] = Field(
        _days("daily"), description='The days on which they start, such as `"mon-fri"` or `"sat, sun"`'
    )


class DateException(Section):
    """A date that has hours of its own. They replace the weekly hours that start on that date."""

    date: Annotated[str, BeforeValidator(_date)] = Field(description="Such as `2026-12-24`")
    hours: tuple[Hours, ...] = Field((), max_length=24, description="With none, no patrol starts on that date")


class Schedule(Section):
    """When the robots patrol. At other times they dock or park."""

    time_zone: TimeZone = Field(description="The site's, such as `Europe/Berlin`")
    hours: tuple[WeeklyHours, ...] = Field(max_length=64, description="Each a `[[hours]]` table")
    exceptions: tuple[DateException, ...] = Field((), max_length=1000, description="Each an `[[exceptions]]` table")

    @model_validator(mode="after")
    def _dates_differ(self) -> Self:
        for date, count in Counter(each.date for each in self.exceptions).items():
            if count > 1:
                raise ValueError(f"exceptions: {date} is there twice; give all of its hours in one")
        return self

    @property
    def all_hours(self) -> dict[str, Hours]:
        """Every entry, by its place in the file."""
        weekly = {f"hours[{k}]": hours for k, hours in enumerate(self.hours)}
        dated = {f"exceptions: {day.date}: hours[{k}]": h for day in self.exceptions for k, h in enumerate(day.hours)}
        return {**weekly, **dated}

    def with_each(self, changes: Callable[[Hours], dict[str, Any]]) -> Self:
        """Return a copy in which each entry has the values that `changes` gives for it."""

        def changed(entries: tuple[Hours, ...]) -> dict[str, Any]:
            return {"hours": tuple(hours.model_copy(update=changes(hours)) for hours in entries)}

        exceptions = tuple(day.model_copy(update=changed(day.hours)) for day in self.exceptions)
        return self.model_copy(update=changed(self.hours) | {"exceptions": exceptions})
