"""Sends each alert to all channels, and repeats an urgent one until someone acknowledges it."""

import asyncio
from collections.abc import Iterable
from functools import partial
from typing import Any

from patrold.analysis.local_time import clock_time, time_zone
from patrold.operator.fleet.core_settings import CoreSettings
from patrold.operator.notifications.channels import Service, Webhook
from patrold.operator.notifications.outbox import Outbox
from patrold.operator.notifications.wording import Notice, digest_of, is_urgent, notice_of
from protocol.fleet.store_messages import LoggedAlert

_MOST_REPEATS = 6


class Notifier:
    def __init__(self, settings: CoreSettings, fleet: str) -> None:
        """Raise `InputError` if an address cannot be used."""
        self._fleet, self._zone, self._period = fleet, time_zone(settings.time_zone), 60 * settings.repeat_minutes
        self._services = [Service(address, number) for number, address in enumerate(settings.notify)]
        self._webhook = Webhook(settings.webhook, settings.webhook_authorization) if settings.webhook else None
        self._notices = [Outbox(each.name, each.send, partial(digest_of, fleet=fleet)) for each in self._services]
        self._posts = [Outbox(self._webhook.name, self._webhook.send)] if self._webhook else []
        self._repeats: dict[tuple[str, str], int] = {}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for run in [each.run for each in self._notices] + [each.run for each in self._posts]:
                group.create_task(run())

    def tell(self, alert: LoggedAlert) -> None:
        """Send word that an alert was raised or cleared."""
        notice = notice_of(alert, self._fleet, self._zone)
        for outbox in self._notices:
            outbox.put(notice)
        for posts in self._posts:
            posts.put(self._fields(alert, notice))

    def remind(self, now: float, active: Iterable[LoggedAlert]) -> None:
        """Repeat what is due. The webhook gets no repeats, since the program behind it counts alerts."""
        repeats, self._repeats = self._repeats, {}
        for alert in active:
            if is_urgent(alert) and alert.acknowledged_at is None and self._period:
                count = self._repeats[alert.topic] = min(int((now - alert.raised_at) // self._period), _MOST_REPEATS)
                for outbox in self._notices if count > repeats.get(alert.topic, 0) else ():
                    outbox.put(notice_of(alert, self._fleet, self._zone, is_repeat=True))

    def send_test(self, now: float) -> dict[str, str]:
        """Try each channel once, and return for each what went wrong, or an empty string. This blocks."""
        body = f"Alerts of the fleet {self._fleet} will come here.\nWhen: {clock_time(now, self._zone)}"
        notice = Notice(f"{self._fleet}: test message", f"{body}\nWhat to do: Nothing.", "info")
        problems = {service.name: service.send(notice) for service in self._services}
        if self._webhook:
            alert = LoggedAlert(kind="test", subject="core", text="test message", raised_at=now, cleared_at=now)
            problems[self._webhook.name] = self._webhook.send(self._fields(alert, notice))
        return problems

    def _fields(self, alert: LoggedAlert, notice: Notice) -> dict[str, Any]:
        words = {"title": notice.title, "message": notice.body}
        return alert.model_dump() | {"fleet": self._fleet, "active": alert.cleared_at is None} | words
