"""Works out which places were to be patrolled at each time, from the graphs and schedules that the journals name."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, pairwise
from typing import TypeAlias

from pydantic import ValidationError

from patrold.operator.core.database import Database
from patrold.operator.core.journals.entries import entries_between
from protocol.fleet.journal import LOOK_BACK

Places: TypeAlias = dict[str, float]
"""Nodes, each with its deadline in minutes, or 0."""


def places_between(database: Database, start: float, end: float) -> list[tuple[float, Places]]:
    """Return the places from each time on. Outside a schedule's hours there are none.

    The schedule is read here, so that neither a robot's wrong clock nor its being switched off excuses a miss.
    """
    entries = entries_between(database, "places", start - LOOK_BACK, end)
    places, schedules = defaultdict[str | None, Places](dict), defaultdict[str | None, dict[int, str]](dict)
    for _, entry in entries:
        places[entry.name] |= entry.places or {}
        schedules[entry.name] |= entry.schedule or {}
    graphs = [(next(run)[0], digest) for digest, run in groupby(entries, key=lambda pair: pair[1].name)]
    graphs = graphs[max(0, sum(at <= start for at, _ in graphs) - 1) :]
    versions: list[tuple[float, Places]] = []
    for (at, digest), (until, _) in pairwise([*graphs, (end, None)]):
        schedule, since = "".join(part for _, part in sorted(schedules[digest].items())), at if versions else start
        versions += list(_by_hour(places[digest], schedule, since, until) if schedule else ()) or [
            (since, places[digest])
        ]
    return [next(run) for _, run in groupby(versions, key=lambda version: version[1])]


def _by_hour(places: Places, text: str, start: float, end: float) -> Iterator[tuple[float, Places]]:
    """Yield nothing if a part of the schedule is missing. All places then count at all times."""
    from patrold.site.timetable import hours_at  # imported late: these load the libraries for maps
    from planners.graph.schedule import Schedule

    with suppress(ValidationError):
        schedule = Schedule.model_validate_json(text)
        while start < end:
            hours, change = hours_at(schedule, start)
            yield start, {name: places.get(name, 0.0) for name in hours.nodes or places} if hours else {}
            start = min(change, start + 86400)
