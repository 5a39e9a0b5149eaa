"""The core's store, which is one SQLite file. Once a method has returned, its writes survive a kill or a power cut."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeAlias

from mapping.files import InputError, atomic_binary_file
from protocol.fleet.orders import FileRef
from protocol.fleet.store_messages import Item

FILE_NAME = "core.db"
FORMAT = 2
_APPLICATION_ID = 0x50415452
_PART_BYTES = 2**20
_PRUNED_AT_ONCE = 500
_DETAILS = {"messages": 500, "poses": 70}
"""The bulky tables, which are kept for a shorter time, each with the approximate size of a row in bytes."""
_DETAILS_SHARE = 0.1
"""The fraction of the size limit that each bulky table may keep while old visits can still be deleted instead.

This keeps the replay of recent missions available when the store is full.
"""
_OF_A_MISSION = ("graphs", "robots", "listening", "visits", "interferences", "alerts", *_DETAILS)
ENTRY_KINDS = "('visit', 'stay', 'action', 'photo', 'alert', 'order', 'state', 'places', 'clock')"
"""Naming them all in a query lets SQLite find a span of time by the index."""
_NEIGHBOURS = " UNION ".join(
    f"SELECT (SELECT rowid FROM whole.entries WHERE robot = j.robot AND journal = j.journal AND {which} LIMIT 1) "
    "FROM whole.journals AS j"
    for which in (
        "at < :start ORDER BY number DESC",
        "at > :end AND kind = 'clock' ORDER BY number",
        "true ORDER BY number DESC",
    )
)
_NEXT_CUT = """SELECT min(cut) FROM (
    SELECT max(at) AS cut FROM (SELECT at FROM visits ORDER BY rowid LIMIT ?1)
    UNION SELECT max(at) FROM (SELECT at FROM entries WHERE kind = 'clock' AND at NOT NULL ORDER BY at LIMIT ?1 / 10)
)"""
"""The time before which some hundreds of the oldest records lie."""

Row: TypeAlias = tuple[str, tuple[Any, ...]]
"""A table's name and one row's values. Writing it replaces any row with the same key.

Visits are merged instead, and an order keeps the time at which it was first heard.
"""
_MERGE_VISITS = (
    "INSERT INTO visits VALUES (?,?,?,?,?,?,?,?,?,?,?) ON CONFLICT DO UPDATE SET "
    "until = iif(excluded.action IS NULL AND NOT excluded.hearsay, excluded.until, until), "
    "action = coalesce(excluded.action, action), ok = coalesce(excluded.ok, ok), "
    "result = coalesce(excluded.result, result)"
)


class Database:
    """A connection to the store, for use by one thread at a time.

    Its methods raise `sqlite3.Error` or `OSError` if the disk fails.
    """

    def __init__(self, path: Path, *, writable: bool = False, newest: int = FORMAT) -> None:
        """A writable store is brought up to the format `newest`. One that is only read stays as it is."""
        self.path = path
        if not writable and not path.is_file():
            raise InputError(f"{path}: no store is here; `patrolctl core` makes one")
        try:
            address = f"{path.resolve().as_uri()}?mode={'rwc' if writable else 'ro'}"
            self._db = sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)
            self._check_and_upgrade(writable, newest)
        except sqlite3.OperationalError as error:
            raise OSError(f"{path}: cannot be opened: {error}") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: {error}; move it aside to start afresh") from None

    def close(self) -> None:
        self._db.close()

    def select(self, query: str, *values: Any) -> sqlite3.Cursor:
        return self._db.execute(query, values)

    @property
    def used_bytes(self) -> int:
        pages, free, size = (self._value(f"PRAGMA {name}") for name in ("page_count", "freelist_count", "page_size"))
        return int((pages - free) * size)

    @property
    def saved_bytes(self) -> int:
        return int(self._value("SELECT coalesce(sum(size), 0) FROM items"))

    @property
    def last_mission(self) -> int:
        """The highest mission number ever used. Numbers are not reused, even after a mission is deleted."""
        return int(self._value("SELECT coalesce(max(seq), 0) FROM sqlite_sequence"))

    def write(self, rows: Iterable[Row]) -> None:
        """Write the rows in one transaction."""
        with self.transaction():
            for table, values in rows:
                on_conflict = "IGNORE" if table == "orders" else "REPLACE"
                plain = f"INSERT OR {on_conflict} INTO {table} VALUES ({','.join('?' * len(values))})"
                self._db.execute(_MERGE_VISITS if table == "visits" else plain, values)

    def items(self) -> list[Item]:
        """List the items that were saved by name, followed by the missions, latest first."""
        named = self.select("SELECT kind, name, suffix, saved_at, size FROM items ORDER BY kind, name")
        missions = self.select(
            "SELECT 'mission', CAST(id AS TEXT), '.db', started_at, CAST(max(0, coalesce(ended_at, "
            "(SELECT max(at) FROM listening WHERE mission = id), started_at) - started_at) AS INTEGER) "
            "FROM missions ORDER BY id DESC"
        )
        return [Item(**dict(zip(Item.model_fields, row, strict=True))) for row in (*named, *missions)]

    def find(self, kind: str, name: str) -> tuple[Item, str]:
        """Return an item and the digest of its file. The digest is empty for a mission."""
        for item in self.items():
            if (item.kind, item.name) == (kind, name):
                row = self.select("SELECT digest FROM items WHERE kind = ? AND name = ?", kind, name).fetchone()
                return item, row[0] if row else ""
        raise InputError(f"the store has no {kind} {name!r}; `patrolctl store list` shows what it has")

    def save(self, path: Path, ref: FileRef, item: Item | None = None) -> None:
        """Store a file, under the name of `item` if given. An unnamed file is kept only while a mission uses it."""
        with self.transaction():
            if not self.holds(ref.digest):
                with path.open("rb") as file:
                    parts = enumerate(iter(lambda: file.read(_PART_BYTES), b""))
                    self._db.executemany("INSERT INTO blobs VALUES (?,?,?)", ((ref.digest, *part) for part in parts))
            if item:
                values = item.kind, item.name, item.suffix, ref.digest, ref.size, item.saved_at
                self._db.execute("INSERT OR REPLACE INTO items VALUES (?,?,?,?,?,?)", values)
                self._drop_unused_files()

    def has_mission(self, mission: int) -> bool:
        return bool(self._value("SELECT count(*) FROM missions WHERE id = ?", mission))

    def holds(self, digest: str) -> bool:
        return bool(self._value("SELECT count(*) FROM blobs WHERE digest = ? AND part = 0", digest))

    def load(self, digest: str, path: Path) -> None:
        with atomic_binary_file(path) as file:
            file.writelines(
                data for (data,) in self.select("SELECT data FROM blobs WHERE digest=? ORDER BY part", digest)
            )

    def delete(self, kind: str, name: str) -> None:
        self.find(kind, name)
        with self.transaction():
            if kind == "mission":
                self._drop_mission(int(name))
            self._db.execute("DELETE FROM items WHERE kind = ? AND name = ?", (kind, name))
            self._drop_unused_files()

    def extract(self, mission: int, path: Path) -> None:
        """Write a new database at `path` that holds only this mission, in the format that every release reads."""
        parts = {"missions": "id = :id", "blobs": "digest = (SELECT site FROM main.missions)"}
        self._extract(path, 1, parts | dict.fromkeys(_OF_A_MISSION, "mission = :id"), {"id": mission})

    def extract_record(self, start: float, end: float, path: Path) -> None:
        """Write a new database at `path` with all orders, and the journals, photos and alerts of a span of time."""
        parts = dict.fromkeys(("journals", "certificates", "orders", "alert_notes"), "true")
        parts |= {"alerts": "at <= :end AND coalesce(cleared_at, :end) >= :start"}
        parts |= {"photo_files": "digest IN (SELECT digest FROM whole.photos WHERE at BETWEEN :start AND :end)"}
        parts |= {"entries": f"kind = 'order' OR (kind IN {ENTRY_KINDS} AND at BETWEEN :start AND :end)"}
        # The journals' entries on either side of the span show that nothing is missing at its ends.
        parts["entries"] += f" OR rowid IN ({_NEIGHBOURS})"
        self._extract(path, FORMAT, parts, {"start": start, "end": end})

    def _extract(self, path: Path, newest: int, conditions: dict[str, str], values: dict[str, float]) -> None:
        """This uses a connection of its own, so any thread may call it."""
        path.unlink(missing_ok=True)
        part = Database(path, writable=True, newest=newest)
        try:
            part._db.execute("PRAGMA journal_mode = DELETE")
            part._db.execute("ATTACH ? AS whole", (f"{self.path.resolve().as_uri()}?mode=ro",))
            part._db.execute("BEGIN")
            for table, condition in conditions.items():
                part._db.execute(f"INSERT INTO {table} SELECT * FROM whole.{table} WHERE {condition}", values)
            part._db.execute("COMMIT")
        finally:
            part.close()

    def prune(self, details_before: float, before: float, limit: float) -> None:
        """Delete expired records, and then the oldest records until the store fits in `limit` bytes.

        Messages and poses expire if they are older than `details_before`, and other records if older than `before`.
        """
        with self.transaction():
            for table in _DETAILS:
                oldest = f"SELECT coalesce((SELECT at FROM {table} ORDER BY rowid LIMIT 1), ?)"
                while self._value(oldest, details_before) < details_before:
                    self._drop_oldest(table)
            if self._value("SELECT coalesce(min(since), ?) FROM listening", before) < before:
                self._forget(before + 60)
            if self._value("SELECT coalesce(min(at), ?) FROM entries WHERE kind = 'clock'", before) < before:
                self._forget(before + 60)
            self._thin_details(limit, kept=limit * _DETAILS_SHARE)
            while self.used_bytes > limit and (cut := self._value(_NEXT_CUT, _PRUNED_AT_ONCE)):
                self._forget(cut + 1e-3)
            self._thin_details(limit, kept=0)

    def _thin_details(self, limit: float, kept: float) -> None:
        for table, row_bytes in _DETAILS.items():
            rows = f"SELECT coalesce((SELECT max(rowid) FROM {table}) - (SELECT min(rowid) FROM {table}) + 1, 0)"
            while self.used_bytes > limit and self._value(rows) * row_bytes > kept:
                self._drop_oldest(table)

    def _drop_oldest(self, table: str) -> None:
        oldest = f"SELECT rowid FROM {table} ORDER BY rowid LIMIT {_PRUNED_AT_ONCE}"
        self._db.execute(f"DELETE FROM {table} WHERE rowid IN ({oldest})")

    def _forget(self, before: float) -> None:
        """Delete the missions, visits, journal entries, orders and cleared alerts from before this time.

        The listening periods are trimmed to match. Otherwise the time whose visits are gone would look like idleness.
        """
        for (mission,) in self.select("SELECT id FROM missions WHERE ended_at < ?", before).fetchall():
            self._drop_mission(mission)
        for table in ("visits", "interferences", "listening"):
            self._db.execute(f"DELETE FROM {table} WHERE at < ?", (before,))
        self._db.execute(f"DELETE FROM entries WHERE kind IN {ENTRY_KINDS} AND at < ?", (before,))
        self._db.execute("DELETE FROM orders WHERE at < ?", (before,))
        self._db.execute("DELETE FROM alerts WHERE cleared_at < ?", (before,))
        self._db.execute(
            "DELETE FROM alert_notes WHERE (kind, subject, at) NOT IN (SELECT kind, subject, at FROM alerts)"
        )
        self._db.execute("UPDATE OR REPLACE listening SET since = ?1 WHERE since < ?1", (before,))
        self._drop_unused_files()

    def _drop_mission(self, mission: int) -> None:
        self._db.execute("DELETE FROM missions WHERE id = ?", (mission,))
        for table in _OF_A_MISSION:
            self._db.execute(f"DELETE FROM {table} WHERE mission = ?", (mission,))

    def _drop_unused_files(self) -> None:
        self._db.execute(
            "DELETE FROM blobs WHERE digest NOT IN (SELECT digest FROM items UNION SELECT site FROM missions)"
        )

    def _value(self, query: str, *values: Any) -> Any:
        return self.select(query, *values).fetchone()[0]

    @contextmanager
    def transaction(self) -> Iterator[Callable[..., sqlite3.Cursor]]:
        """Yield a function that executes a statement with its values."""
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield self.select

    def _check_and_upgrade(self, writable: bool, newest: int) -> None:
        kind, version = self._value("PRAGMA application_id"), self._value("PRAGMA user_version")
        is_new = writable and not self._value("SELECT count(*) FROM sqlite_schema")
        if not is_new and not (kind == _APPLICATION_ID and 1 <= version <= FORMAT):
            what = "from a newer patrold; upgrade" if kind == _APPLICATION_ID else "not a patrold store; name another"
            raise InputError(f"{self.path}: {what}")
        if writable:
            self._db.executescript(
                "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit=4194304"
            )
        for number in range(1 if is_new else version + 1, newest + 1):
            schema = files(__package__).joinpath(f"schema-{number}.sql").read_text(encoding="utf-8")
            marks = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {number};"
            # Empty temporary tables let a reader treat an older store like a new one.
            script = f"BEGIN; {schema} {marks} COMMIT;" if writable else schema.replace("E TABLE", "E TEMP TABLE")
            self._db.executescript(script)


@contextmanager
def snapshot_of(path: Path) -> Iterator[Database]:
    """Open a store to read it as it is now, whatever a running core writes meanwhile."""
    with closing(Database(path)) as database:
        database.select("BEGIN")
        yield database
