"""Converts the uptimes in journal entries to the core's wall clock, without trusting any robot's wall clock.

A clock's *offset* is what must be added to its reading. The core measures the offset of each daemon that it hears. A
daemon that it never heard has noted the readings of other clocks: its kernel's, which outlasts a restart, and its
teammates'. Such *links* pass an offset on. Only where none leads to a measured clock is the robot's wall clock used,
less the error that it has now, and those times are marked as not exact.
"""

import math
from collections.abc import Sequence

from patrold.operator.core.database import Database
from protocol.fleet.journal import Entry, JournalPage, daemon_clock, wall_clock

_WALL = wall_clock("")
_NEXT_LINKED = """
SELECT other, known.offset + sign * difference FROM
    (SELECT a AS one, b AS other, 1 AS sign, difference FROM clock_links
     UNION ALL SELECT b, a, -1, difference FROM clock_links)
JOIN clocks AS known ON known.name = one AND known.is_exact
WHERE other NOT LIKE ? AND other NOT IN (SELECT name FROM clocks WHERE is_exact)
"""
_ESTIMATES = """
SELECT a, wall.offset - difference FROM clock_links JOIN clocks AS wall ON wall.name = b
WHERE b LIKE ? AND a NOT IN (SELECT name FROM clocks WHERE is_exact)
"""


class Clocks:
    """Call its methods inside a transaction."""

    def __init__(self, database: Database) -> None:
        self._select = database.select

    def offset(self, boot: int) -> tuple[float | None, bool]:
        """Return a daemon's offset, if anything is known of it, and whether it is exact."""
        found = self._select("SELECT offset, is_exact FROM clocks WHERE name = ?", daemon_clock(boot)).fetchone()
        return (found[0], bool(found[1])) if found else (None, False)

    def learn(self, robot: str, page: JournalPage, at: float, entries: Sequence[Entry]) -> bool:
        """Take in a page that was written at the core's time `at`. Return whether older entries may need new dates."""
        is_news = not self.offset(page.boot)[1]
        self._set(daemon_clock(page.boot), at - page.uptime, is_exact=True)
        self._set(wall_clock(robot), at - page.wall, is_exact=False)
        for entry in entries:
            for name, reading in (entry.clocks or {}).items():
                link = daemon_clock(entry.boot), name, entry.uptime - reading
                is_news |= self._select("INSERT OR IGNORE INTO clock_links VALUES (?,?,?)", *link).rowcount > 0
        while is_news and (linked := self._select(_NEXT_LINKED, f"{_WALL}%").fetchall()):
            for name, offset in linked:
                self._set(name, offset, is_exact=True)
        for name, offset in self._select(_ESTIMATES, f"{_WALL}%").fetchall() if is_news else ():
            self._set(name, offset, is_exact=False)
        return is_news

    def date_again(self) -> None:
        """Date anew the entries whose times are not exact. A guess never puts one after the robot's next start."""
        runs = self._select(
            "SELECT robot, journal, boot, max(number), max(uptime) FROM entries WHERE NOT is_exact "
            "GROUP BY boot ORDER BY max(number) DESC"
        )
        for robot, journal, boot, last, length in runs.fetchall():
            offset, is_exact = self.offset(boot)
            query = "SELECT at FROM entries WHERE robot = ? AND journal = ? AND number > ? ORDER BY number"
            (next_start,) = self._select(query, robot, journal, last).fetchone() or (None,)
            if offset is not None and not is_exact:
                offset = min(offset, math.inf if next_start is None else next_start - length)
            update = "UPDATE entries SET at = uptime + ?, is_exact = ? WHERE boot = ? AND NOT is_exact"
            self._select(update, offset, is_exact, boot)

    def _set(self, name: str, offset: float, *, is_exact: bool) -> None:
        self._select("INSERT OR REPLACE INTO clocks VALUES (?,?,?)", name, offset, is_exact)
