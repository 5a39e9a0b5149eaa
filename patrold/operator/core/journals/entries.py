"""Reads journal entries back from the database."""

from contextlib import suppress

from pydantic import ValidationError

from patrold.operator.core.database import Database
from protocol.fleet.journal import Entry, json_of


def entries_between(database: Database, kind: str, start: float, end: float) -> list[tuple[float, Entry]]:
    """Return the entries of one kind, each with its time, in order. One that is damaged is left out."""
    query = "SELECT at, CAST(line AS BLOB) FROM entries WHERE kind = ? AND at BETWEEN ? AND ? ORDER BY at"
    entries = []
    for at, line in database.select(query, kind, start, end):
        with suppress(ValidationError):
            entries.append((at, Entry.model_validate_json(json_of(line))))
    return entries
