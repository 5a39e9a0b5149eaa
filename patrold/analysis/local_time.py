"""Times as people write and read them, in the site's time zone. A zone of `None` is this machine's own."""

import re
from datetime import date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mapping.files import InputError

_WEEKDAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_UNITS = {"minute": 60, "min": 60, "hour": 3600, "h": 3600, "day": 86400, "week": 604800}
_SECONDS = np.array([f"{second:02}" for second in range(60)], object)
_FORMS = "write it as 2026-03-01T22:00, `yesterday 22:00`, `friday 6:00`, `8 hours ago` or `now`"


def time_zone(name: str | None) -> tzinfo | None:
    return ZoneInfo(name) if name else None


def local(at: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(at, zone).astimezone(zone)


def clock_time(at: float, zone: tzinfo | None) -> str:
    return f"{local(at, zone):%a %d %b %H:%M:%S %Z}"


def local_timestamps(times: NDArray[np.float64], zone: tzinfo | None) -> list[str]:
    """Return many times in ISO 8601, to the second. Each minute is converted only once."""
    seconds = np.floor(times).astype(np.int64)
    minutes, which = np.unique(seconds // 60, return_inverse=True)
    texts = [local(60.0 * minute, zone).isoformat("T", "seconds") for minute in minutes.tolist()]
    heads, tails = (np.array([text[part] for text in texts], object)[which] for part in (slice(17), slice(19, None)))
    return list(heads + _SECONDS[seconds % 60] + tails)


def spoken_duration(seconds: float) -> str:
    minutes = int(seconds // 60)
    if minutes < 60:
        return f"{minutes} min {int(seconds % 60)} s" if minutes else f"{int(seconds)} s"
    return f"{minutes // 60} h {minutes % 60} min" if minutes < 48 * 60 else f"{seconds / 86400:.1f} days"


def parse_time(text: str, now: float, zone: tzinfo | None) -> float:
    """Read an ISO 8601 time, or words such as `yesterday 22:00`. A weekday is the latest one, which may be today.

    Raise `InputError` if it cannot be read, or if a change of daylight time skips or repeats that time.
    """
    words = " ".join(text.lower().split())
    if words == "now":
        return now
    if (ago := re.fullmatch(r"(\d{1,4}(?:\.\d+)?) ?([a-z]+?)s? ago", words)) and ago[2] in _UNITS:
        return max(0.0, now - float(ago[1]) * _UNITS[ago[2]])
    try:
        moment = _in_words(words, local(now, zone).date()) or datetime.fromisoformat(text.strip().upper())
        if not 1970 < moment.year < 3000:
            raise ValueError
    except ValueError:
        raise InputError(f"{text!r} is not a time; {_FORMS}") from None
    if moment.tzinfo:
        return moment.timestamp()
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first != second:
        example = local(first, zone).isoformat("T", "minutes")
        raise InputError(f"the clocks change around {text!r}; give the time with its offset, such as {example}")
    return first


def parse_span(start: str | None, end: str | None, now: float, zone: tzinfo | None) -> tuple[float, float]:
    """Read two times. A missing start is 1970, and an end that is missing or still to come is now."""
    first, last = 0.0 if start is None else parse_time(start, now, zone), min(now, parse_time(end or "now", now, zone))
    if first >= last:
        raise InputError(f"the span starts at {clock_time(first, zone)}; that must be in the past, and before its end")
    return first, last


def _in_words(words: str, today: date) -> datetime | None:
    parts = re.fullmatch(r"([a-z]+)?,? ?(?:at )?(?:(\d{1,2})(?:[:.](\d\d))?(?::(\d\d))? ?([ap]m)?)?", words)
    days_back = {"today": 0, "yesterday": 1, "tomorrow": -1, None: 0}
    days_back |= {name: (today.weekday() - number) % 7 for number, name in enumerate(_WEEKDAYS)}
    if not words or parts is None or parts[1] not in days_back:
        return None
    hour, minute, second = (int(part or 0) for part in parts.group(2, 3, 4))
    if parts[5] and not 1 <= hour <= 12:
        return None
    hour = hour % 12 + 12 * (parts[5] == "pm") if parts[5] else hour
    is_midnight = (hour, minute, second) == (24, 0, 0)
    return datetime.combine(
        today - timedelta(days_back[parts[1]] - is_midnight), time(hour * (not is_midnight), minute, second)
    )
