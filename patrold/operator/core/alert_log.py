"""The core's log of alerts. It keeps one entry per problem, however many robots report that problem."""

from collections import deque
from collections.abc import Callable, Iterable

from patrold.operator.core.database import Row
from protocol.fleet.alerts import Alert
from protocol.fleet.store_messages import LoggedAlert

_SHOWN = 24
_MOST_OPEN = 1000
_LINGER = 6.0
"""An alert is cleared when no robot has reported it for this long, s.

The delay bridges the gap when one robot takes over the reporting from another.
"""


class AlertLog:
    def __init__(self, past: Iterable[tuple[LoggedAlert, int | None]], tell: Callable[[LoggedAlert], None]) -> None:
        """`past` holds the latest stored alerts, oldest first, each with its mission's number.

        `tell` is called whenever an alert is raised or cleared.
        """
        self._open: dict[tuple[str, str], tuple[LoggedAlert, int | None]] = {}
        self._over: deque[LoggedAlert] = deque(maxlen=_SHOWN)
        self._told_at: dict[tuple[str, str], float] = {}
        self._tell = tell
        for alert, mission in past:
            if alert.cleared_at is None:
                self._open[alert.topic] = alert, mission
            else:
                self._over.append(alert)

    @property
    def open_topics(self) -> list[tuple[str, str]]:
        """The kind and subject of each alert that has not cleared."""
        return list(self._open)

    @property
    def latest(self) -> list[LoggedAlert]:
        return [*(alert for alert, _ in reversed(self._open.values())), *reversed(self._over)][:_SHOWN]

    def update(self, now: float, mission: int | None, troubles: Iterable[Alert]) -> list[Row]:
        changed = []
        for alert in troubles:
            if alert.topic not in self._open and len(self._open) < _MOST_OPEN:
                self._open[alert.topic] = LoggedAlert(**dict(alert), raised_at=now), mission
                changed.append(self._open[alert.topic])
            self._told_at[alert.topic] = now
        self._told_at = {topic: self._told_at.get(topic, now) for topic in self._open}
        for topic in [topic for topic, at in self._told_at.items() if now - at > _LINGER]:
            logged, raised_in = self._open.pop(topic)
            self._over.append(logged.model_copy(update={"cleared_at": self._told_at.pop(topic)}))
            changed.append((self._over[-1], raised_in))
        for logged, _ in changed:
            self._tell(logged)
        return [("alerts", (k, a.kind, a.subject, a.raised_at, a.text, a.cause, a.cleared_at)) for a, k in changed]
