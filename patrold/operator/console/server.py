"""The console's HTTP and WebSocket server. It listens on loopback, and accepts commands only from its own page."""

import asyncio
import mimetypes
import os
import re
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from importlib.resources import files
from socket import create_server
from socket import socket as Socket
from typing import Any

import structlog
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json
from websockets.asyncio.server import ServerConnection, serve
from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response

from mapping import InputError
from mapping.settings import explain
from patrold.operator.console.command_handler import ACTIONS, CommandHandler
from patrold.runtime.timing import ChangeNotifier, ticks
from protocol.fleet.orders import STOPS

DEFAULT_PORT = 8450
PERIOD = 0.1
"""The time between two updates of the page, s."""
_MOST_PAGES, _MOST_CALLS, _MAX_CALL_BYTES = 32, 64, 2**16
_OLDEST_CALL = 6.0
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
"""The accepted Host headers. Any port is allowed, so that tunnels work.

Other names are refused, because an attacker's domain could be made to resolve to loopback (DNS rebinding).
"""
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
    "Connection": "close",
}
_STATIC = {entry.name: entry for entry in files(__package__).joinpath("static").iterdir()}


class _Call(BaseModel):
    id: int
    action: str
    arguments: dict[str, Any] = {}
    second: int | None = None
    """The `second` entry of the state that the page was showing. It lets the server refuse a long-delayed call."""


class _Server:
    def __init__(self, session: CommandHandler, group: asyncio.TaskGroup) -> None:
        self._session, self._group = session, group
        self._state: dict[str, tuple[Any, bytes]] = {}
        """For each key of the state, its value and that value as JSON."""
        self._fresh = ChangeNotifier()
        self._pages = self._calls = 0

    async def refresh(self) -> None:
        async for _ in ticks(PERIOD):
            state, old = self._session.state() if self._pages else {}, self._state
            self._state = {
                key: old[key] if key in old and old[key][0] is value else (value, to_json(value, inf_nan_mode="null"))
                for key, value in state.items()
            }
            self._fresh.notify()

    def respond(self, connection: ServerConnection, request: Request) -> Response | None:
        """Answer an HTTP request. Return `None` to let the WebSocket handshake of the console's own page proceed."""
        hosts, name = request.headers.get_all("Host"), request.path.partition("?")[0].removeprefix("/") or "index.html"
        if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
            return connection.respond(HTTPStatus.FORBIDDEN, "Open the console as 127.0.0.1 or localhost.\n")
        if name == "socket":
            if request.headers.get_all("Origin") != [f"http://{hosts[0]}"]:
                return connection.respond(HTTPStatus.FORBIDDEN, "Only the console's own page may connect.\n")
            return connection.respond(HTTPStatus.TOO_MANY_REQUESTS, "") if self._pages >= _MOST_PAGES else None
        maps = {f"map/{p.scene.about['id']}": p.scene.points for p in self._session.pictures.values() if p}
        if name not in maps and name not in _STATIC:
            return connection.respond(HTTPStatus.NOT_FOUND, "No such page.\n")
        body = maps[name] if name in maps else _STATIC[name].read_bytes()
        kind = (
            "text/javascript" if name.endswith(".js") else mimetypes.guess_type(name)[0] or "application/octet-stream"
        )
        return Response(200, "OK", Headers(_HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))}), body)

    async def attend(self, page: ServerConnection) -> None:
        self._pages += 1
        updates = asyncio.create_task(self._update(page))
        try:
            async for text in page:
                with suppress(ValidationError):
                    # The task belongs to the server and not to the page, so closing a tab cannot cancel a stop order.
                    self._group.create_task(self._answer(page, _Call.model_validate_json(text)))
        except ConnectionClosed:
            pass
        finally:
            self._pages -= 1
            updates.cancel()

    async def _update(self, page: ServerConnection) -> None:
        """Keep sending a page the entries that have changed. A slow page skips updates, and delays no other page."""
        has: dict[str, tuple[Any, bytes]] = {}
        with suppress(ConnectionClosed):
            while True:
                await self._fresh.until(lambda has=has: self._state and self._state is not has)  # type: ignore[misc]
                state = self._state
                news = {key: text for key, (_, text) in state.items() if key not in has or has[key][1] != text}
                news, has = news | dict.fromkeys(has.keys() - state.keys(), b"null"), state
                if news:
                    entries = b",".join(to_json(key) + b":" + text for key, text in news.items())
                    await page.send(b'{"state":{' + entries + b"}}", text=True)

    async def _answer(self, page: ServerConnection, call: _Call) -> None:
        self._calls += 1
        try:
            if call.action not in ACTIONS or (self._calls > _MOST_CALLS and call.arguments.get("verb") != "estop"):
                raise InputError("the console does not know that command, or is busy with too many")
            age = 0 if call.second is None else asyncio.get_running_loop().time() - call.second
            if age > _OLDEST_CALL and call.arguments.get("verb") not in STOPS:
                raise InputError(f"the command arrived {age:.0f} s late, so nothing was done")
            answer = {"result": await ACTIONS[call.action](self._session, **call.arguments)}
        except ValidationError as error:
            answer = {"problem": explain(error)}
        except (InputError, OSError) as error:
            answer = {"problem": str(error) or "there was no answer in time"}
        except asyncio.CancelledError:
            answer = {"overtaken": True}
        except Exception as error:  # keep serving, so that the emergency stop still works after any other fault
            structlog.get_logger().error(f"{call.action} failed: {error!r}")
            answer = {"problem": f"the console has failed at that: {error!r}"}
        finally:
            self._calls -= 1
        with suppress(ConnectionClosed):
            await page.send(to_json({"id": call.id} | answer, inf_nan_mode="null"), text=True)


async def serve_console(session: CommandHandler, port: int | None, tell_address: Callable[[str], None]) -> None:
    """Serve the console until cancelled. `tell_address` is called with its URL once it is listening."""
    server, socket = _Server(session, group := asyncio.TaskGroup()), _listen(port)
    listener = serve(
        server.attend,
        sock=socket,
        process_request=server.respond,
        max_size=_MAX_CALL_BYTES,
        compression=None,
        open_timeout=600,  # s; long enough to send a large map, which counts as part of the handshake
        close_timeout=0.5,
    )
    with socket:
        async with group:
            group.create_task(session.run())
            running = await listener
            try:
                tell_address(f"http://127.0.0.1:{socket.getsockname()[1]}/")
                await server.refresh()
            finally:
                running.close()


def _listen(port: int | None) -> Socket:
    """Listen on `port`. If it is `None`, use the default port, or any free port if that is taken."""
    try:
        return create_server(("127.0.0.1", DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        raise OSError(
            f"cannot serve the console on port {port} ({os.strerror(error.errno or 0)}); give another with --port"
        ) from None
