"""Checks that the stored entries of a span are still what the robots signed."""

from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from patrold.operator.core.database import ENTRY_KINDS, Database
from patrold.runtime.credentials import holder_of
from protocol.fleet.journal import ENTRY, Entry, is_signed, json_of

_CHECKED_UNASKED = 20_000
_JUMP = 60.0
"""Times that shift by this much against the robot's own clock were changed, or the core's clock was set, s."""
_COLUMNS = "robot", "journal", "number", "boot", "uptime", "kind", "node", "stayed"
_IN_SPAN = f"FROM entries WHERE kind IN {ENTRY_KINDS} AND at BETWEEN ? AND ?"


def audit(
    database: Database,
    authority: Path | None,
    span: tuple[float, float],
    *,
    always: bool = False,
    advance: Callable[[float], None] = lambda _: None,
) -> tuple[str, list[str]]:
    """Return `PatrolRecord.signatures` and `doubts`. Unless `always`, a long span is not checked again."""
    if authority is None:
        return "This fleet has no credentials, so the entries are not signed.", []
    count = database.select(f"SELECT count(*) {_IN_SPAN}", *span).fetchone()[0]
    if count > _CHECKED_UNASKED and not always:
        query = "SELECT robot, count(*) FROM entries WHERE NOT is_genuine AND at BETWEEN ? AND ? GROUP BY +robot"
        sentence = (
            f"The signatures of these {count:,} entries were checked when the core fetched them, but not again for "
            "this report; `patrolctl report --verify` does that."
        )
        return sentence, _doubts(Counter(dict(database.select(query, *span))), Counter())
    keys = defaultdict(list)
    for robot, certificate in database.select("SELECT robot, certificate FROM certificates"):
        if (holder := holder_of(certificate, authority)) and holder.name == robot:
            keys[robot].append(holder.key)
    forged, shifted, offsets = Counter[str](), Counter[str](), dict[int, float]()
    rows = database.select(
        f"SELECT CAST(line AS BLOB), at, is_exact, {', '.join(_COLUMNS)} {_IN_SPAN} ORDER BY at", *span
    )
    for done, (line, at, is_exact, *columns) in enumerate(rows):
        robot, _, _, boot, uptime, *_ = columns
        forged[robot] += not (_agrees(line, columns) and any(is_signed(line, ENTRY, key) for key in keys[robot]))
        shifted[robot] += bool(is_exact) and abs(at - uptime - offsets.get(boot, at - uptime)) > _JUMP
        offsets[boot] = at - uptime
        if done % 1000 == 0:
            advance(done / count)
    sentence = (
        f"Each of these {count:,} entries is signed by its robot, and the signatures were checked for this report."
    )
    return sentence if not forged.total() else "Some signatures are wrong.", _doubts(forged, shifted)


def _agrees(line: bytes, columns: list[object]) -> bool:
    with suppress(ValidationError):
        entry = Entry.model_validate_json(json_of(line))
        return [getattr(entry, name) for name in _COLUMNS] == columns
    return False


def _doubts(forged: Counter[str], shifted: Counter[str]) -> list[str]:
    return [
        f"{count:,} of the entries of {robot} were changed, or signed with a key that the core has never seen."
        for robot, count in (+forged).items()
    ] + [f"The times of {robot} jump. Either they were changed, or the core's clock was set." for robot in +shifted]
