"""The pages' WebSockets. Changes of the console's state go out on them, and commands come in."""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import structlog
from aiohttp import WSMsgType, web
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from mapping import InputError
from mapping.settings import explain
from patrold.operator.console.command_handler import ACTIONS, CommandHandler
from patrold.operator.console.logins import Visitor
from patrold.operator.fleet.acting_user import LOGGED_IN
from patrold.runtime.timing import ChangeNotifier, ticks
from protocol.fleet.orders import STOPS

PERIOD = 0.1
"""The time between two updates of the page, s."""
_MOST_PAGES, _MOST_FOR_ONE, _MOST_CALLS, _MAX_CALL_BYTES = 32, 8, 64, 2**16
_OLDEST_CALL = 6.0
_HEARTBEAT = 20.0
"""A page that answers no ping for about this long is dropped, as that of a phone which has gone to sleep, s."""


class _Call(BaseModel):
    id: int
    action: str
    arguments: dict[str, Any] = {}
    second: int | None = None
    """The `second` entry of the state that the page was showing. It lets the server refuse a long-delayed call."""


class Sockets:
    def __init__(self, handler: CommandHandler, group: asyncio.TaskGroup) -> None:
        self._handler, self._group = handler, group
        self._state: dict[str, tuple[Any, bytes]] = {}
        """For each key of the state, its value and that value as JSON."""
        self._fresh = ChangeNotifier()
        self._pages: Counter[str | None] = Counter()
        self._calls = 0

    async def refresh(self) -> None:
        async for _ in ticks(PERIOD):
            state, old = self._handler.state() if self._pages.total() else {}, self._state
            self._state = {
                key: old[key] if key in old and old[key][0] is value else (value, to_json(value, inf_nan_mode="null"))
                for key, value in state.items()
            }
            self._fresh.notify()

    async def attend(self, request: web.Request, identify: Callable[[], Visitor | None]) -> web.WebSocketResponse:
        """Serve one page until it leaves. `identify` says who it is at that moment."""
        name = visitor.name if (visitor := identify()) else None
        if self._pages.total() >= _MOST_PAGES or (name and self._pages[name] >= _MOST_FOR_ONE):
            raise web.HTTPTooManyRequests(text="The console has too many pages open.\n")
        page = web.WebSocketResponse(timeout=0.5, heartbeat=_HEARTBEAT, compress=False, max_msg_size=_MAX_CALL_BYTES)
        await page.prepare(request)
        self._pages[name] += 1
        updates = asyncio.create_task(self._update(page, identify))
        try:
            async for message in page:
                with suppress(ValidationError):
                    if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                        # The task belongs to the server and not to the page, so closing a tab cannot cancel a stop.
                        self._group.create_task(self._answer(page, _Call.model_validate_json(message.data), identify()))
        finally:
            self._pages[name] -= 1
            updates.cancel()
        return page

    async def emergency_stop(self, visitor: Visitor | None) -> None:
        """Return once the order is out. It is repeated until the robots confirm it, whatever becomes of the caller."""
        failure: list[InputError] = []

        async def order() -> None:
            try:
                await self._carry_out(_Call(id=0, action="order", arguments={"verb": "estop"}), visitor)
            except InputError as error:
                failure.append(error)

        await asyncio.wait([self._group.create_task(order())], timeout=PERIOD)
        if failure:
            raise failure[0]

    async def _update(self, page: web.WebSocketResponse, identify: Callable[[], Visitor | None]) -> None:
        """Keep sending a page the entries that have changed. A slow page skips updates, and delays no other page."""
        seen: dict[str, tuple[Any, bytes]] = {}
        has: dict[str, bytes] = {}
        with suppress(ConnectionError):
            while visitor := identify():
                await self._fresh.until(lambda seen=seen: self._state and self._state is not seen)  # type: ignore[misc]
                seen = self._state
                state = {key: text for key, (_, text) in seen.items()} | {"user": to_json(visitor._asdict())}
                news = {key: text for key, text in state.items() if has.get(key) != text}
                news, has = news | dict.fromkeys(has.keys() - state.keys(), b"null"), state
                if news:
                    entries = b",".join(to_json(key) + b":" + text for key, text in news.items())
                    await page.send_frame(b'{"state":{' + entries + b"}}", WSMsgType.TEXT)
            await asyncio.shield(page.close())

    async def _answer(self, page: web.WebSocketResponse, call: _Call, visitor: Visitor | None) -> None:
        self._calls += 1
        try:
            answer = {"result": await self._carry_out(call, visitor)}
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
        with suppress(ConnectionError):
            await page.send_frame(to_json({"id": call.id} | answer, inf_nan_mode="null"), WSMsgType.TEXT)

    async def _carry_out(self, call: _Call, visitor: Visitor | None) -> Any:
        if call.action not in ACTIONS or (self._calls > _MOST_CALLS and call.arguments.get("verb") != "estop"):
            raise InputError("the console does not know that command, or is busy with too many")
        role, action = ACTIONS[call.action]
        if call.action == "load" and call.arguments.get("kind") == "mission":
            role = "viewer"  # that only opens a replay
        if visitor is None or not visitor.may(role):
            raise InputError(f"that needs a login as {role}")
        age = 0 if call.second is None else asyncio.get_running_loop().time() - call.second
        if age > _OLDEST_CALL and call.arguments.get("verb") not in STOPS:
            raise InputError(f"the command arrived {age:.0f} s late, so nothing was done")
        LOGGED_IN.set(visitor.name)
        return await action(self._handler, **call.arguments)
