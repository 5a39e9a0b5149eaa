"""Posts alerts to the operator's webhook, in order and without blocking the core."""

import asyncio
import http.client
import json
import urllib.parse

import structlog

from protocol.fleet.store_messages import LoggedAlert

_BACKLOG = 200
_TIMEOUT = 5.0
_PAUSES = (1.0, 5.0, 30.0, 120.0)
"""The pauses between attempts to post one alert, s. If the attempt after the last pause fails, the alert is dropped."""


class Webhook:
    def __init__(self, url: str, fleet: str) -> None:
        self._url, self._fleet = urllib.parse.urlsplit(url), fleet
        self._waiting: asyncio.Queue[bytes] = asyncio.Queue(_BACKLOG)

    def send(self, alert: LoggedAlert) -> None:
        if self._waiting.full():
            self._waiting.get_nowait()
        body = alert.model_dump() | {"fleet": self._fleet, "active": alert.cleared_at is None}
        self._waiting.put_nowait(json.dumps(body).encode())

    async def run(self) -> None:
        while body := await self._waiting.get():
            for pause in (*_PAUSES, 0.0):
                if not (problem := await asyncio.to_thread(self._post, body)):
                    break
                # The URL is not logged: it may hold a secret.
                structlog.get_logger().warning("webhook", problem=problem)
                await asyncio.sleep(pause)

    def _post(self, body: bytes) -> str:
        """Post one alert, and return what went wrong, or an empty string on success. Redirects are not followed."""
        url = self._url
        try:
            kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
            connection = kind(url.hostname or "", url.port, timeout=_TIMEOUT)
            try:
                target = urllib.parse.urlunsplit(("", "", url.path or "/", url.query, ""))
                connection.request("POST", target, body, {"Content-Type": "application/json"})
                status = connection.getresponse().status
            finally:
                connection.close()
        except (OSError, ValueError, http.client.HTTPException) as error:
            return type(error).__name__
        return "" if 200 <= status < 300 else f"status {status}"
