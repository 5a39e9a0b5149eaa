"""The store's server, which answers requests to list, load, save and delete items.

A request that changes anything must be signed by the operator and carry the current nonce, so it cannot be replayed.
"""

import asyncio
import secrets
import sqlite3
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from mapping.files import InputError
from patrold.operator.core.database_thread import DatabaseThread
from patrold.operator.core.photos import read_photo
from patrold.operator.fleet.connection import Operator
from patrold.site.transfer import download
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.journal import LOOK_BACK
from protocol.fleet.orders import FileRef
from protocol.fleet.signatures import body_of, has_valid_signature
from protocol.fleet.store_messages import CONTEXT, PAGE, Acknowledgement, Item, Reply, Request
from protocol.keys import key
from protocol.messages import MAX_MESSAGE_BYTES

_REMEMBERED, _AT_ONCE, _ON_OFFER = 256, 4, 4
_PATIENCE = 20.0


class StoreServer:
    def __init__(
        self, peer: Operator, database_thread: DatabaseThread, folder: Path, clock: Callable[[], float]
    ) -> None:
        """`folder` holds the temporary files of uploads and downloads."""
        self.running_mission: int | None = None
        self.acknowledge: Callable[[Acknowledgement], None] = lambda _: None
        self._peer, self._database_thread, self._folder, self._clock = peer, database_thread, folder, clock
        self._nonce = secrets.randbits(48)
        self._replies: dict[int, Reply] = {}
        self._requests: asyncio.Queue[Request] = asyncio.Queue(_AT_ONCE)
        self._offered: list[str] = []
        peer.transport.subscribe(key(peer.fleet, "store", "ask"), self._hear)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for _ in range(_AT_ONCE):
                group.create_task(self._serve())

    def _hear(self, _key: str, payload: bytes) -> None:
        try:
            request = Request.model_validate_json(body_of(payload[:MAX_MESSAGE_BYTES]))
        except ValidationError:
            return
        if request.id in self._replies:
            self._send(request, self._replies[request.id])
        elif self._requests.full():
            return
        elif request.verb in ("list", "load", "record", "photo"):
            self._accept(request)
        elif not has_valid_signature(payload, CONTEXT, self._peer.key.public_key() if self._peer.key else None):
            self._send(request, self._reply(request, "refused", problem="only the operator may change the store"))
        elif request.nonce != self._nonce:
            self._send(request, self._reply(request, "again"))
        else:
            self._nonce = secrets.randbits(48)
            self._accept(request)

    def _accept(self, request: Request) -> None:
        self._replies[request.id] = self._reply(request, "busy")
        self._requests.put_nowait(request)
        if len(self._replies) > _REMEMBERED:
            del self._replies[next(iter(self._replies))]

    async def _serve(self) -> None:
        while request := await self._requests.get():
            try:
                reply = self._reply(request, "done", **await self._carry_out(request))
            except InputError as error:
                reply = self._reply(request, "refused", problem=str(error)[:1000])
            except (OSError, sqlite3.Error) as error:
                reply = self._reply(request, "failed", problem=str(error)[:1000] or "the file stopped coming")
            if request.id in self._replies:
                self._replies[request.id] = reply
            self._send(request, reply)

    async def _carry_out(self, request: Request) -> dict[str, object]:
        database_thread, database, item = self._database_thread, self._database_thread.database, request.item
        if request.verb == "list":
            return {"items": (await database_thread.call(database.items))[request.start : request.start + PAGE]}
        if request.verb == "acknowledge" and request.acknowledgement:
            self.acknowledge(request.acknowledgement)
            return {}
        if request.verb == "record" and request.span:
            start, end = request.span
            extract = partial(database.extract_record, start - LOOK_BACK, end + LOOK_BACK)
            return {"file": await self._offer(lambda path: asyncio.to_thread(extract, path), request.id)}
        if request.verb == "photo" and request.digest:
            if (jpeg := await database_thread.call(read_photo, database, request.digest)) is None:
                raise InputError("that photo is no longer kept")
            return {"file": await self._offer(lambda path: asyncio.to_thread(path.write_bytes, jpeg), request.id)}
        if item is None or request.verb not in ("load", "save", "delete"):
            raise InputError("the request names no item")
        if request.verb == "load":
            item, digest = await database_thread.call(database.find, item.kind, item.name)
            return {"items": [item], "file": await self._offer(partial(self._write, item, digest), request.id)}
        if request.verb == "save":
            await self._take(item, request)
        elif (item.kind, item.name) == ("mission", str(self.running_mission)):
            raise InputError(f"mission {item.name} is running; stop it first")
        else:
            await database_thread.call(database.delete, item.kind, item.name)
        return {}

    async def _write(self, item: Item, digest: str, path: Path) -> None:
        database = self._database_thread.database
        if item.kind == "mission":
            await asyncio.to_thread(database.extract, int(item.name), path)
        else:
            await self._database_thread.call(database.load, digest, path)

    async def _offer(self, write: Callable[[Path], Awaitable[object]], number: int) -> FileRef:
        extras, path = self._peer.transfer.extras, self._folder / f"out-{number}"
        try:
            await write(path)
            file = extras[path.name] = await asyncio.to_thread(ChunkedFile, path)
        except BaseException as error:
            path.unlink(missing_ok=True)
            if isinstance(error, ValidationError):
                raise InputError("it is too large to send; use the store on the core's own machine") from None
            raise
        self._offered.append(path.name)
        if len(self._offered) > _ON_OFFER and (oldest := extras.pop(self._offered.pop(0), None)):
            oldest.path.unlink(missing_ok=True)
        return file.ref

    async def _take(self, item: Item, request: Request) -> None:
        database_thread, path = self._database_thread, self._folder / f"in-{request.id}"
        if request.file is None or request.holder is None or item.kind == "mission":
            raise InputError("only a site, map, graph or trajectory can be saved, and it needs a file and a holder")
        if (
            await database_thread.call(lambda: database_thread.database.saved_bytes) + request.file.size
            > database_thread.limit / 2
        ):
            raise InputError("saved things may fill half of the store; delete some, or raise core.max_megabytes")
        try:
            await download(self._peer.transfer, request.file, [request.holder].copy, path, patience=_PATIENCE)
            stamped = item.model_copy(update={"saved_at": self._clock()})
            await database_thread.call(database_thread.database.save, path, request.file, stamped)
        finally:
            path.unlink(missing_ok=True)

    def _reply(self, request: Request, state: str, **fields: object) -> Reply:
        return Reply.model_validate(
            {"id": request.id, "core": self._peer.name, "nonce": self._nonce, "state": state} | fields
        )

    def _send(self, request: Request, reply: Reply) -> None:
        where = key(self._peer.fleet, "store", "answer", request.by)
        self._peer.transport.publish(where, reply.model_dump_json(exclude_none=True).encode())
