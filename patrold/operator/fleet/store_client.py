"""The operator's client for the core: it makes requests to the store, and receives the monitor's live figures."""

import asyncio
import math
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mapping.files import InputError
from mapping.settings import explain
from patrold.operator.fleet.acting_user import acting_user
from patrold.operator.fleet.connection import Operator
from patrold.site.transfer import download
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.orders import FileRef
from protocol.fleet.signatures import with_signature
from protocol.fleet.store_messages import CONTEXT, PAGE, Acknowledgement, Item, Kind, Overview, Reply, Request
from protocol.keys import key

_REPEAT, _PATIENCE = 0.25, 20.0


class CoreError(OSError):
    """No core answers, or the core could not carry out a request, for example because its disk failed."""

    def __init__(
        self, problem: str = "no core answers; start one with `patrolctl core` or `patrolctl console`"
    ) -> None:
        super().__init__(problem)


class StoreClient:
    def __init__(self, operator: Operator, timeout: float = 5.0) -> None:
        self.overview: Overview | None = None
        self.overview_at = -math.inf
        self.on_overview: Callable[[Overview], None] = lambda _: None
        self._operator, self._timeout = operator, timeout
        self._clock = asyncio.get_running_loop().time
        self._replies: dict[int, Reply | None] = {}
        operator.transport.subscribe(key(operator.fleet, "store", "answer", operator.name), self._hear_reply)
        operator.transport.subscribe(key(operator.fleet, "monitor"), self._hear_overview)

    async def items(self) -> list[Item]:
        found: list[Item] = []
        while len(page := (await self._ask("list", start=len(found))).items) == PAGE:
            found += page
        return [*found, *page]

    async def find(self, kind: Kind, name: str) -> tuple[Item, FileRef, str]:
        """Ask the core to offer an item for download. Return the item, its file's reference, and the core's name."""
        reply = await self._ask("load", item=_item(kind, name))
        if reply.file is None or not reply.items:
            raise CoreError("the core's answer names no file")
        return reply.items[0], reply.file, reply.core

    async def load(
        self, kind: Kind, name: str, folder: Path, advance: Callable[[float], None] = lambda _: None
    ) -> Path:
        item, ref, core = await self.find(kind, name)
        return await self._download(ref, core, folder / f"{kind}{item.suffix}", advance)

    async def load_record(self, start: float, end: float, folder: Path) -> Path:
        """Download a database that holds all orders, and the journals, photos and alerts of a span of time."""
        reply = await self._ask("record", span=(start, end))
        return await self._download(reply.file, reply.core, folder / "record.db")

    async def load_photo(self, digest: str, folder: Path) -> Path:
        reply = await self._ask("photo", digest=digest)
        return await self._download(reply.file, reply.core, folder / "photo.jpg")

    async def _download(
        self, ref: FileRef | None, core: str, path: Path, advance: Callable[[float], None] = lambda _: None
    ) -> Path:
        if ref is None:
            raise CoreError("the core's answer names no file")
        try:
            await download(self._operator.transfer, ref, [core].copy, path, advance, _PATIENCE)
        except TimeoutError:
            raise CoreError("the core fell silent while sending") from None
        return path

    async def save(self, kind: Kind, name: str, path: Path) -> None:
        """Upload a file to the store, replacing any item of the same kind and name."""
        extras = self._operator.transfer.extras
        file = extras[str(path)] = await asyncio.to_thread(ChunkedFile, path)
        try:
            await self.save_from(self._operator.name, file.ref, kind, name, path.suffix.lower())
        finally:
            extras.pop(str(path), None)

    async def save_from(self, holder: str, ref: FileRef, kind: Kind, name: str, suffix: str) -> None:
        """Have the core download a file from the peer `holder`, such as a robot, and store it."""
        await self._ask("save", item=_item(kind, name, suffix), file=ref, holder=holder)

    async def delete(self, kind: Kind, name: str) -> None:
        await self._ask("delete", item=_item(kind, name))

    async def acknowledge(self, kind: str, subject: str, raised_at: float, note: str) -> None:
        try:
            seen = Acknowledgement(kind=kind, subject=subject, raised_at=raised_at, user=acting_user(), note=note)
        except ValidationError as error:
            raise InputError(explain(error)) from None
        await self._ask("acknowledge", acknowledgement=seen)

    async def next_overview(self) -> Overview:
        """Return the core's overview, once one has come."""
        await self._operator.until(lambda: self.overview, self._timeout)
        if self.overview is None:
            raise CoreError
        return self.overview

    async def _ask(self, verb: str, **fields: Any) -> Reply:
        operator, number = self._operator, secrets.randbits(48)
        if operator.refusal:
            raise InputError(operator.refusal)
        nonce, deadline = 0, self._clock() + self._timeout
        try:
            while self._clock() < deadline:
                request = Request.model_validate(
                    {"id": number, "by": operator.name, "verb": verb, "nonce": nonce} | fields
                )
                self._replies[number], body = None, request.model_dump_json(exclude_none=True).encode()
                operator.transport.publish(
                    key(operator.fleet, "store", "ask"), with_signature(body, CONTEXT, operator.key)
                )
                await operator.until(lambda: (reply := self._replies[number]) and reply.state != "busy", _REPEAT)
                if reply := self._replies[number]:
                    nonce, deadline = reply.nonce, self._clock() + self._timeout
                    if reply.state == "done":
                        return reply
                    if reply.state in ("refused", "failed"):
                        raise (InputError if reply.state == "refused" else CoreError)(f"the core: {reply.problem}")
        finally:
            self._replies.pop(number, None)
        raise CoreError

    def _hear_reply(self, _key: str, payload: bytes) -> None:
        with suppress(ValidationError):
            reply = Reply.model_validate_json(payload)
            if reply.id in self._replies:
                self._replies[reply.id] = reply

    def _hear_overview(self, _key: str, payload: bytes) -> None:
        with suppress(ValidationError):
            self.overview, self.overview_at = Overview.model_validate_json(payload), self._clock()
            self.on_overview(self.overview)


def _item(kind: Kind, name: str, suffix: str = ".any") -> Item:
    try:
        return Item(kind=kind, name=name, suffix=suffix)
    except ValidationError as error:
        raise InputError(explain(error)) from None
