"""The core's log of alerts. It keeps one entry per problem, however many robots report that problem."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from mapping.files import InputError
from patrold.operator.core.database import Database, Row
from protocol.fleet.alerts import Alert
from protocol.fleet.store_messages import Acknowledgement, LoggedAlert

SHOWN = 24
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
        self._over: deque[LoggedAlert] = deque(maxlen=SHOWN)
        self._told_at: dict[tuple[str, str], float] = {}
        self._tell = tell
        for alert, mission in past:
            if alert.cleared_at is None:
                self._open[alert.topic] = alert, mission
            else:
                self._over.append(alert)

    @property
    def active(self) -> list[LoggedAlert]:
        return [alert for alert, _ in self._open.values()]

    @property
    def latest(self) -> list[LoggedAlert]:
        """The active alerts, and then the past ones. A robot's own come first, since they cause many of the others."""
        active = sorted(
            self.active, key=lambda each: (each.subject != each.robot, bool(each.acknowledged_by), -each.raised_at)
        )
        return [*active, *reversed(self._over)][:SHOWN]

    def acknowledge(self, seen: Acknowledgement, now: float) -> list[Row]:
        """Note who has seen an alert. Raise `InputError` if it is over, or if someone else has already."""
        alert, mission = self._open.get((seen.kind, seen.subject), (None, None))
        if alert is None or alert.raised_at != seen.raised_at:
            raise InputError("that alert is over")
        if alert.acknowledged_by:
            raise InputError(f"{alert.acknowledged_by} has already acknowledged that alert")
        alert = alert.model_copy(update={"acknowledged_by": seen.user, "acknowledged_at": now, "note": seen.note})
        self._open[alert.topic] = alert, mission
        return _rows(alert, mission)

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
        return [row for logged, raised_in in changed for row in _rows(logged, raised_in)]


def latest_alerts(database: Database) -> list[tuple[LoggedAlert, int | None]]:
    return logged_alerts(database, "cleared_at IS NULL OR alerts.rowid > (SELECT max(rowid) - 50 FROM alerts)")


def logged_alerts(database: Database, condition: str, *values: Any) -> list[tuple[LoggedAlert, int | None]]:
    """Return the alerts that meet a condition in SQL, oldest first, each with its mission's number."""
    rows = database.select(
        "SELECT *, at AS raised_at FROM alerts LEFT JOIN alert_notes USING (kind, subject, at) "
        f"WHERE {condition} ORDER BY at",
        *values,
    )
    named = [dict(zip((column[0] for column in rows.description), row, strict=True)) for row in rows]
    return [(LoggedAlert(**row), row["mission"]) for row in named]


def _rows(alert: LoggedAlert, mission: int | None) -> list[Row]:
    identity = alert.kind, alert.subject, alert.raised_at
    notes = alert.robot, alert.place, alert.acknowledged_by, alert.acknowledged_at, alert.note
    return [
        ("alerts", (mission, *identity, alert.text, alert.cause, alert.cleared_at)),
        ("alert_notes", identity + notes),
    ]
