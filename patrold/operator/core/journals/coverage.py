"""Works out what each robot was doing throughout a span, and where the record of that is incomplete."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from operator import itemgetter
from typing import Any

from patrold.analysis.proof.record import OFF, UNKNOWN, Spell
from patrold.operator.core.database import Database
from patrold.operator.core.journals.entries import entries_between
from patrold.operator.core.journals.fetcher import POLL_PERIOD
from protocol.fleet.journal import HEARTBEAT, LOOK_BACK

_LAG = 3 * POLL_PERIOD
"""A journal that the core had whole this soon before the end of the span counts as complete, s."""
_OF_A_JOURNAL = "FROM entries WHERE robot = ?1 AND journal = ?2"


def spells_of(database: Database, robots: Iterable[str], start: float, end: float) -> list[Spell]:
    """`robots` are those that should have a record. Any others that have entries in the span are added."""
    runs = database.select(
        "SELECT robot, boot, min(at), max(at) FROM entries WHERE kind = 'clock' AND at BETWEEN ? AND ? "
        "GROUP BY robot, boot ORDER BY min(at)",
        *(start - 2 * HEARTBEAT, end + 2 * HEARTBEAT),
    ).fetchall()
    states = entries_between(database, "state", start - LOOK_BACK, end)
    spells: list[Spell] = []
    for robot in sorted({*robots, *(run[0] for run in runs)}):
        own = [run[1:] for run in runs if run[0] == robot]
        ends = [min(last + HEARTBEAT, then) for (*_, last), (_, then, _) in pairwise([*own, (0, math.inf, 0)])]
        changes = [(at, OFF) for at in (start - LOOK_BACK, *ends)]
        changes += [(at, entry.name or "") for at, entry in states if entry.robot == robot]
        changes.sort(key=itemgetter(0))  # of a daemon's end and the next one's first state, the state holds
        unknown = list(_unknown(database, robot, start, end))
        for (begins, condition), (ended, _) in pairwise([*changes, (end, "")]):
            spells += _outside(Spell(robot, max(begins, start), min(ended, end), condition), unknown)
        spells += unknown
    return spells


def _outside(spell: Spell, holes: list[Spell]) -> Iterator[Spell]:
    start = spell.start
    for hole in (*holes, spell._replace(start=spell.end)):
        if min(hole.start, spell.end) > start:
            yield spell._replace(start=start, end=min(hole.start, spell.end))
        start = max(start, hole.end)


def _unknown(database: Database, robot: str, start: float, end: float) -> Iterator[Spell]:
    query = "SELECT journal, next, complete_at FROM journals WHERE robot = ? ORDER BY heard_at"
    known_until, complete_at, holes = -math.inf, None, []
    for journal, following, complete_at in database.select(query, robot).fetchall():
        dated = f"SELECT number, at {_OF_A_JOURNAL} AND at NOT NULL ORDER BY number"
        first, last = (database.select(f"{dated} {way}", robot, journal).fetchone() for way in ("ASC", "DESC"))
        if first:
            why = "its older entries are no longer kept" if first[0] else "its journal had not begun"
            holes += [(known_until, first[1], why)] * (first[1] > start + 1)
            holes += _lost(database, robot, journal, start, end)
            known_until = max(last[1], complete_at or 0.0)
            holes += [(last[1], known_until, "its last entries are missing")] * (last[0] < following - 1)
    if known_until < end and (complete_at or -math.inf) < end - _LAG:
        never = "the core has never fetched its journal; it may be out of range, or have an older patrold"
        holes.append((known_until, end, never if known_until == -math.inf else "the core has not heard it since"))
    for begins, ends, why in sorted(holes):
        if begins < end and ends > start:
            yield Spell(robot, max(begins, start), min(ends, end), UNKNOWN, why)


def _lost(database: Database, robot: str, journal: int, start: float, end: float) -> Iterator[tuple[float, float, str]]:
    """Yield the times around entries whose numbers are missing, from the last heartbeat before the span to the next."""

    def value(query: str, *values: float) -> Any:
        return database.select(query, robot, journal, *values).fetchone()[0]

    heartbeats = "SELECT number FROM entries WHERE +robot = ?1 AND +journal = ?2 AND kind = 'clock'"
    low, high = (
        value(f"SELECT coalesce(({heartbeats} AND {nearest}), (SELECT {furthest}(number) {_OF_A_JOURNAL}))", at)
        for nearest, furthest, at in (("at < ?3 ORDER BY at DESC", "min", start), ("at > ?3 ORDER BY at", "max", end))
    )
    within = f"{_OF_A_JOURNAL} AND number BETWEEN ?3 AND ?4"
    if value(f"SELECT count(*) {within}", low, high) > high - low:
        return
    pairs = f"SELECT lag(number) OVER (ORDER BY number) AS before, number {within}"
    jumps = database.select(f"SELECT * FROM ({pairs}) WHERE number > before + 1", robot, journal, low, high)
    for before, after in jumps.fetchall():
        time_of = f"SELECT coalesce(at, ?4) {_OF_A_JOURNAL} AND number = ?3"
        begins, ends = sorted(value(time_of, number, start) for number in (before, after))
        yield begins, ends, f"entries {before + 1} to {after - 1} of its journal are missing"
