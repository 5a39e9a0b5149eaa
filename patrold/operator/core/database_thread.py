"""Runs the database in a thread of its own, so the core's event loop never blocks, and retries failed writes."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from patrold.operator.core.database import Database, Row
from patrold.operator.fleet.core_settings import CoreSettings
from protocol.fleet.chunks import ChunkedFile

T = TypeVar("T")
_MOST_WAITING = 100_000
_DAY = 86400.0


class DatabaseThread:
    def __init__(self, database: Database, settings: CoreSettings) -> None:
        self.database, self.limit = database, settings.max_megabytes * 2**20
        self.trouble = ""
        """The error from the last write; empty if it succeeded."""
        self._settings = settings
        self._thread = ThreadPoolExecutor(1, "store")
        self._waiting: list[Row] = []

    async def call(self, method: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, method, *arguments)

    async def commit(self, rows: list[Row], site: ChunkedFile | None, now: float) -> bool:
        """Write the rows. If that fails, keep them for the next call, except for the bulky messages and poses.

        Return `False` if the backlog grew too long and had to be discarded.
        """
        rows, self._waiting = self._waiting + rows, []
        try:
            await self.call(self._write, rows, site, now)
            self.trouble = ""
        except (sqlite3.Error, OSError) as error:
            self.trouble = str(error)
            self._waiting = [row for row in rows if row[0] not in ("messages", "poses")]
        if len(self._waiting) <= _MOST_WAITING:
            return True
        self._waiting = []
        return False

    async def close(self) -> None:
        await self.call(self.database.close)
        self._thread.shutdown()

    def _write(self, rows: list[Row], site: ChunkedFile | None, now: float) -> None:
        try:
            self.database.write(rows)
            rows.clear()
            if site and not self.database.holds(site.ref.digest):
                self.database.save(site.path, site.ref)
        finally:  # prune even after a failure: on a full disk, that may free the room needed
            days = self._settings.detail_days, self._settings.keep_days
            self.database.prune(now - days[0] * _DAY, now - days[1] * _DAY, self.limit)
