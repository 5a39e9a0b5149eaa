"""Writes fetched entries into the core's database. It runs in the database's thread."""

from contextlib import suppress
from typing import NamedTuple

from pydantic import ValidationError

from patrold.operator.core.database import Database
from patrold.operator.core.journals.clocks import Clocks
from patrold.runtime.credentials import Holder
from protocol.fleet.journal import ENTRY, Entry, JournalPage, is_signed, json_of


class Fetched(NamedTuple):
    robot: str
    page: JournalPage
    lines: list[bytes]
    at: float
    """When the robot wrote the page, on the core's clock."""
    holder: Holder | None
    """The robot's certificate, if the fleet has credentials."""

    @property
    def end(self) -> int:
        return self.page.start + len(self.lines)

    @property
    def is_last(self) -> bool:
        return self.end >= self.page.end


class JournalStore:
    def __init__(self, database: Database) -> None:
        self._database, self._clocks = database, Clocks(database)

    def cursor(self, robot: str) -> tuple[int | None, int]:
        """Return the journal that the robot was last known to keep, and the number of the next entry to fetch."""
        query = "SELECT journal, next FROM journals WHERE robot = ? ORDER BY heard_at DESC"
        journal, start = self._database.select(query, robot).fetchone() or (None, 0)
        return journal, start

    def add(self, fetched: Fetched) -> None:
        """Store a page in one transaction. A damaged line is left out, and so shows as a gap."""
        database, (robot, page, _, at, holder), entries = self._database, fetched, _parsed(fetched)
        with database.transaction() as execute:
            if holder:
                execute("INSERT OR IGNORE INTO certificates VALUES (?, ?)", robot, holder.certificate)
            is_news = self._clocks.learn(robot, page, at, [entry for entry, _ in entries])
            for entry, line in entries:
                offset, is_exact = self._clocks.offset(entry.boot)
                identity = robot, entry.journal, entry.number, entry.boot, entry.uptime
                when = None if offset is None else entry.uptime + offset, is_exact
                is_genuine = bool(holder and is_signed(line, ENTRY, holder.key))
                values = *identity, *when, entry.kind, entry.node, entry.stayed, is_genuine, line
                execute("INSERT OR IGNORE INTO entries VALUES (?,?,?,?,?,?,?,?,?,?,?,?)", *values)
                if photo := entry.photo:
                    about = when[0] or at, entry.node or "", photo.digest, photo.size
                    execute("INSERT OR IGNORE INTO photos VALUES (?,?,?,?,?,?,?,0)", *identity[:3], *about)
            if is_news:
                self._clocks.date_again()
            execute(
                "INSERT INTO journals VALUES (?,?,?,?,?) ON CONFLICT DO UPDATE SET next = excluded.next, "
                "heard_at = excluded.heard_at, complete_at = coalesce(excluded.complete_at, complete_at)",
                *(robot, page.journal, fetched.end, at, at if fetched.is_last else None),
            )


def _parsed(fetched: Fetched) -> list[tuple[Entry, bytes]]:
    entries = []
    for line in fetched.lines:
        with suppress(ValidationError):
            entry = Entry.model_validate_json(json_of(line))
            if (entry.robot, entry.journal) == (fetched.robot, fetched.page.journal):
                entries.append((entry, line))
    return entries
