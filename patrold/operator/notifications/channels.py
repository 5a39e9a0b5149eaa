"""The ways by which a notice leaves the machine. Sending blocks, so it is done in a thread.

An address may hold a secret, so it never appears in a message or a log.
"""

import base64
import http.client
import json
import logging
import urllib.parse
from typing import Any

import apprise

from mapping.files import InputError
from patrold.operator.notifications.wording import Notice

_TIMEOUT = 5.0


class Service:
    """A service that people read, such as Slack, Teams, ntfy or mail."""

    def __init__(self, address: str, number: int) -> None:
        logging.getLogger("apprise").disabled = True
        asset = apprise.AppriseAsset(
            app_id="patrold", app_url="", image_url_mask="", image_url_logo="", async_mode=False
        )
        self._sender = apprise.Apprise(asset=asset)
        if not self._sender.add(address) or len(self._sender) != 1:
            raise InputError(
                f"core.notify[{number}] is not the address of one service; see docs/notifications.md for their forms"
            )
        self.name = f"core.notify[{number}] ({self._sender[0].service_name})"

    def send(self, notice: Notice) -> str:
        """Return what went wrong, or an empty string."""
        is_sent = self._sender.notify(notice.body, notice.title, notice.severity, apprise.NotifyFormat.TEXT)
        return "" if is_sent else "it cannot be reached, or it refused the message"


class Webhook:
    """Posts JSON. Redirects are not followed."""

    name = "core.webhook"

    def __init__(self, address: str, authorization: str | None) -> None:
        self._url, self._headers = (url := urllib.parse.urlsplit(address)), {"Content-Type": "application/json"}
        if url.username is not None and not authorization:
            pair = urllib.parse.unquote_to_bytes(f"{url.username}:{url.password or ''}")
            authorization = f"Basic {base64.b64encode(pair).decode()}"
        self._headers |= {"Authorization": authorization} if authorization else {}

    def send(self, fields: dict[str, Any]) -> str:
        """Return what went wrong, or an empty string."""
        url = self._url
        try:
            kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
            connection = kind(url.hostname or "", url.port, timeout=_TIMEOUT)
            try:
                target = urllib.parse.urlunsplit(("", "", url.path or "/", url.query, ""))
                connection.request("POST", target, json.dumps(fields).encode(), self._headers)
                status = connection.getresponse().status
            finally:
                connection.close()
        except (OSError, ValueError, http.client.HTTPException) as error:
            return type(error).__name__
        return "" if 200 <= status < 300 else f"status {status}"
