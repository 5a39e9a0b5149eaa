"""The core's photos: it fetches those that the journals name, keeps them within limits, and reads them back."""

import asyncio
import sqlite3
from collections.abc import Callable
from contextlib import suppress

from patrold.operator.core.database import Database
from patrold.operator.core.database_thread import DatabaseThread
from patrold.operator.fleet.connection import Operator
from patrold.operator.fleet.core_settings import CoreSettings
from patrold.runtime.timing import ticks
from protocol.fleet.chunks import ref_of
from protocol.fleet.gossip import FRESH
from protocol.fleet.orders import FileRef
from protocol.fleet.store_messages import Photo

MOST_TRIES = 5
"""A photo that a robot in range has failed to send this often is taken to be gone from its disk."""
_PATIENCE, _MAX_BYTES, _SHOWN = 20.0, 8 * 2**20, 6


class PhotoFetcher:
    def __init__(
        self, peer: Operator, thread: DatabaseThread, settings: CoreSettings, clock: Callable[[], float]
    ) -> None:
        self.latest: tuple[Photo, ...] = ()
        self._peer, self._thread, self._database, self._clock = peer, thread, thread.database, clock
        self._keep_for = settings.photo_days * 86400
        self._most_bytes = min(settings.photo_megabytes, settings.max_megabytes / 2) * 2**20

    async def run(self) -> None:
        """Fetch one photo at a time, the newest first, so that a backlog takes no more of the radio than one site."""
        async for _ in ticks(2.0):
            with suppress(sqlite3.Error, OSError):  # the core has an alert for its disk
                self.latest = await self._thread.call(self._prune)
                while wanted := await self._thread.call(self._next_wanted, self._heard()):
                    await self._thread.call(self._keep, wanted[1], await self._fetch(*wanted))
                    self.latest = await self._thread.call(self._prune)

    def _heard(self) -> set[str]:
        return {status.name for status in self._peer.gossip.heard_within(FRESH)}

    async def _fetch(self, robot: str, ref: FileRef) -> bytes | None:
        data, clock = bytearray(), asyncio.get_running_loop().time
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE) as limit:
                async for chunk in self._peer.transfer.fetch(ref, [robot].copy):
                    data += chunk
                    limit.reschedule(clock() + _PATIENCE)
                return bytes(data)
        return None

    def _next_wanted(self, robots: set[str]) -> tuple[str, FileRef] | None:
        query = (
            f"SELECT robot, digest, size FROM photos WHERE tries < {MOST_TRIES} AND size <= ? ORDER BY tries, at DESC"
        )
        rows = self._database.select(query, min(_MAX_BYTES, self._most_bytes)).fetchall()
        return next(((robot, FileRef(digest=d, size=size)) for robot, d, size in rows if robot in robots), None)

    def _keep(self, ref: FileRef, data: bytes | None) -> None:
        with self._database.transaction() as execute:
            if data:
                execute("INSERT OR IGNORE INTO photo_files VALUES (?, ?)", ref.digest, data)
            execute("UPDATE photos SET tries = tries + ? WHERE digest = ?", MOST_TRIES if data else 1, ref.digest)

    def _prune(self) -> tuple[Photo, ...]:
        """Delete the photos that are too old or too many, fetched or not. Return the latest of the rest."""
        newest_first = "SELECT rowid AS id, at, sum(size) OVER (ORDER BY at DESC, rowid) AS used FROM photos"
        oldest, used = self._database.select("SELECT min(at), sum(size) FROM photos").fetchone()
        if used and (oldest < self._clock() - self._keep_for or used > self._most_bytes):
            with self._database.transaction() as execute:
                surplus = f"SELECT id FROM ({newest_first}) WHERE at < ? OR used > ?"
                execute(
                    f"DELETE FROM photos WHERE rowid IN ({surplus})", self._clock() - self._keep_for, self._most_bytes
                )
                execute("DELETE FROM photo_files WHERE digest NOT IN (SELECT digest FROM photos)")
        query = "SELECT at, robot, node, digest FROM photos JOIN photo_files USING (digest) ORDER BY at DESC LIMIT ?"
        return tuple(
            Photo(**dict(zip(Photo.model_fields, row, strict=True))) for row in self._database.select(query, _SHOWN)
        )


def read_photo(database: Database, digest: str) -> bytes | None:
    """Return the JPEG that has this digest. One that was changed in the database has it no longer."""
    row = database.select("SELECT CAST(data AS BLOB) FROM photo_files WHERE digest = ?", digest).fetchone()
    return row[0] if row and row[0] and ref_of(row[0]).digest == digest else None
