"""The console's web server: its routes, and who may use each."""

import asyncio
import logging
import mimetypes
import re
from collections.abc import Awaitable, Callable
from functools import partial
from importlib.resources import files

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from mapping import InputError
from mapping.settings import explain
from patrold.operator.console.command_handler import CommandHandler, Look
from patrold.operator.console.listener import Listener
from patrold.operator.console.logins import SESSION_SECONDS, Logins, TooManyGuessesError, Visitor
from patrold.operator.console.sockets import Sockets
from patrold.operator.fleet.acting_user import LOGGED_IN
from patrold.operator.fleet.dispatch import DEFAULT_LOOK
from protocol.messages import NodeName, Position

_COOKIE = "patrold"
_MAX_BODY_BYTES = 4096
_OWN_HOST = re.compile(r"(127(\.\d{1,3}){3}|localhost|\[::1\])(:\d{1,5})?")
"""The Host headers that a console with no login accepts. Any port is allowed, so that tunnels work.

Other names are refused, because an attacker's domain could be made to resolve to loopback (DNS rebinding).
"""
_FRAMING = "frame-ancestors 'none'; base-uri 'none'"
_HEADERS = {
    "Content-Security-Policy": f"default-src 'self'; img-src 'self' data:; {_FRAMING}",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_STATIC = {entry.name: entry for entry in files(__package__).joinpath("static").iterdir()}
_WITHOUT_LOGIN = "/login", "/login.js", "/style.css", "/api/dispatch"


class _DispatchRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    place: NodeName | Position
    look: Look = DEFAULT_LOOK


class _Routes:
    def __init__(self, handler: CommandHandler, logins: Logins, sockets: Sockets) -> None:
        self._handler, self._logins, self._sockets = handler, logins, sockets

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=_MAX_BODY_BYTES)
        app.on_response_prepare.append(_add_headers)
        app.add_routes(
            [
                web.get("/login", self._login_page),
                web.post("/login", self._log_in),
                web.post("/logout", self._log_out),
                web.post("/estop", self._emergency_stop),
                web.post("/api/dispatch", self._dispatch),
                web.get("/socket", self._socket),
                web.get("/map/{id}", self._map),
                web.get("/report", self._report),
                web.get("/visits.csv", self._visits),
                web.get("/photos/{digest:[0-9a-f]{64}}.jpg", self._photo),
                web.get("/{name:.*}", self._static),
            ]
        )
        return app

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        if not self._logins.is_required and not _OWN_HOST.fullmatch(request.headers.get("Host", "")):
            raise web.HTTPForbidden(text="Open the console as 127.0.0.1 or localhost.\n")
        if request.path in ("/socket", "/estop", "/logout") or (request.path, request.method) == ("/login", "POST"):
            origins = request.headers.getall("Origin", [])
            if origins not in ([f"http://{request.host}"], [f"https://{request.host}"]):
                raise web.HTTPForbidden(text="Only the console's own page may connect.\n")
        if request.path not in _WITHOUT_LOGIN and self._visitor(request) is None:
            raise (
                web.HTTPSeeOther("/login")
                if request.path in ("/", "/report")
                else web.HTTPUnauthorized(text="Log in.\n")
            )
        try:
            return await handler(request)
        except TooManyGuessesError:
            raise web.HTTPTooManyRequests(text="Too many wrong tries. Wait a quarter of an hour.\n") from None
        except InputError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        except OSError as error:
            raise web.HTTPServiceUnavailable(text=f"{error}\n") from None

    def _visitor(self, request: web.Request) -> Visitor | None:
        return self._logins.visitor(request.cookies.get(_COOKIE))

    async def _login_page(self, request: web.Request) -> web.Response:
        if self._visitor(request):
            raise web.HTTPSeeOther("/")
        return _file("login.html")

    async def _log_in(self, request: web.Request) -> web.Response:
        try:
            form = await request.post()
        except (ValueError, LookupError):
            raise InputError("send a form with a name and a password") from None
        name, password = (str(form.get(field, "")) for field in ("name", "password"))
        if (cookie := await self._logins.log_in(name, password, request.remote or "")) is None:
            raise web.HTTPUnauthorized(text="The name or the password is wrong.\n")
        return _with_cookie(web.Response(status=204), cookie, is_secure=request.headers["Origin"].startswith("https:"))

    async def _log_out(self, request: web.Request) -> web.Response:
        self._logins.log_out(request.cookies.get(_COOKIE))
        response = web.Response(status=303, headers={"Location": "/login"})
        response.del_cookie(_COOKIE)
        return response

    async def _emergency_stop(self, request: web.Request) -> web.Response:
        await self._sockets.emergency_stop(self._visitor(request))
        return web.Response(status=204)

    async def _dispatch(self, request: web.Request) -> web.Response:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        name = self._logins.alarm_system(token.strip() if scheme.lower() == "bearer" else "", request.remote or "")
        if name is None:
            return web.json_response(
                {"problem": "the token is wrong"}, status=401, headers={"WWW-Authenticate": "Bearer"}
            )
        LOGGED_IN.set(name)
        try:
            wanted = _DispatchRequest.model_validate_json(await request.read())
            sent = await self._handler.send_nearest(wanted.place, wanted.look)
        except ValidationError as error:
            return web.json_response({"problem": explain(error)}, status=400)
        except (InputError, OSError) as error:
            return web.json_response({"problem": str(error)}, status=503)
        return web.json_response({"robot": sent.robot, "seconds": sent.seconds, "id": sent.order.id})

    async def _socket(self, request: web.Request) -> web.StreamResponse:
        return await self._sockets.attend(request, partial(self._visitor, request))

    async def _map(self, request: web.Request) -> web.Response:
        for picture in self._handler.pictures.values():
            if picture and picture.scene.about["id"] == request.match_info["id"]:
                return web.Response(body=picture.scene.points)
        raise web.HTTPNotFound(text="No such map.\n")

    async def _report(self, request: web.Request) -> web.Response:
        page = await self._handler.records.page(request.query.get("from"), request.query.get("to"))
        # The page has a policy of its own, which allows no script.
        return web.Response(text=page, content_type="text/html", headers={"Content-Security-Policy": _FRAMING})

    async def _visits(self, request: web.Request) -> web.Response:
        table = await self._handler.records.table(request.query.get("from"), request.query.get("to"))
        headers = {"Content-Disposition": "attachment; filename=visits.csv"}
        return web.Response(text=table, content_type="text/csv", headers=headers)

    async def _photo(self, request: web.Request) -> web.Response:
        jpeg = await self._handler.records.photo(request.match_info["digest"])
        return web.Response(body=jpeg, content_type="image/jpeg", headers={"Cache-Control": "private, max-age=3600"})

    async def _static(self, request: web.Request) -> web.Response:
        response = _file(request.match_info["name"] or "index.html")
        if request.path == "/" and (cookie := self._logins.renewed(request.cookies.get(_COOKIE))):
            return _with_cookie(
                response, cookie, is_secure=request.secure or request.headers.get("X-Forwarded-Proto") == "https"
            )
        return response


def _with_cookie(response: web.Response, cookie: str, *, is_secure: bool) -> web.Response:
    response.set_cookie(_COOKIE, cookie, max_age=SESSION_SECONDS, httponly=True, secure=is_secure, samesite="Strict")
    return response


def _file(name: str) -> web.Response:
    if name not in _STATIC:
        raise web.HTTPNotFound(text="No such page.\n")
    kind = "text/javascript" if name.endswith(".js") else mimetypes.guess_type(name)[0]
    return web.Response(body=_STATIC[name].read_bytes(), content_type=kind)


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


async def serve_console(
    handler: CommandHandler, listener: Listener, logins: Logins, tell_address: Callable[[str], None]
) -> None:
    """Serve the console until cancelled. `tell_address` is called with its URL once it is listening."""
    logging.getLogger("aiohttp.server").disabled = True  # it logs a traceback for each malformed request
    tls, sockets = listener.tls, Sockets(handler, group := asyncio.TaskGroup())
    runner = web.AppRunner(_Routes(handler, logins, sockets).application(), access_log=None, shutdown_timeout=0.2)
    with listener.open() as socket:
        async with group:
            group.create_task(handler.run())
            await runner.setup()
            try:
                await web.SockSite(runner, socket, ssl_context=tls).start()
                tell_address(listener.address(socket.getsockname()[1]))
                await sockets.refresh()
            finally:
                await runner.cleanup()
