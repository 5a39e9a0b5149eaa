"""What the console fetches from the core for its pages: the proof of patrol, its table of visits, and photos."""

import asyncio
import io
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from patrold.analysis.local_time import parse_span, time_zone
from patrold.analysis.proof import page
from patrold.analysis.proof.checkpoints import checkpoints_of
from patrold.analysis.proof.record import PatrolRecord
from patrold.analysis.proof.visits_table import write_visits
from patrold.operator.core.database import FILE_NAME, snapshot_of
from patrold.operator.core.journals.records import read_record
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.store_client import StoreClient

_LAST_NIGHT = "yesterday 18:00", "today 8:00"


class Records:
    def __init__(self, fleet: Fleet, store: StoreClient, scratch: Path) -> None:
        self._fleet, self._store, self._scratch = fleet, store, scratch
        self._reporting, self._fetching = asyncio.Lock(), asyncio.Lock()

    async def page(self, start: str | None, end: str | None) -> str:
        return await self._from_record(start, end, lambda record: page.render(record, checkpoints_of(record)))

    async def table(self, start: str | None, end: str | None) -> str:
        def as_csv(record: PatrolRecord) -> str:
            write_visits(record, text := io.StringIO(newline=""))
            return text.getvalue()

        return await self._from_record(start, end, as_csv)

    async def photo(self, digest: str) -> bytes:
        async with self._fetching:
            with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
                return (await self._store.load_photo(digest, Path(folder))).read_bytes()

    async def _from_record(self, start: str | None, end: str | None, write: Callable[[PatrolRecord], str]) -> str:
        """Reports are made one at a time, in a thread, so that they leave the console free to send a stop."""
        fleet = self._fleet
        span = parse_span(
            *((start, end) if start else _LAST_NIGHT), time.time(), time_zone(fleet.roster.core.time_zone)
        )

        def work(path: Path) -> str:
            with snapshot_of(path) as database:
                return write(read_record(database, fleet, *span))

        async with self._reporting:
            with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
                if not (path := fleet.folder / FILE_NAME).exists():  # the core is on another machine
                    path = await self._store.load_record(*span, Path(folder))
                return await asyncio.to_thread(work, path)
