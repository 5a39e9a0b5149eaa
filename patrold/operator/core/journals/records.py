"""Reads the record of a span of time, and the log of orders, from the core's database."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from patrold.analysis.local_time import time_zone
from patrold.analysis.proof.record import ActionResult, LoggedOrder, PatrolRecord, Visits
from patrold.operator.core.alert_log import logged_alerts
from patrold.operator.core.database import Database
from patrold.operator.core.journals.audit import audit
from patrold.operator.core.journals.coverage import spells_of
from patrold.operator.core.journals.entries import entries_between
from patrold.operator.core.journals.places import places_between
from patrold.operator.core.photos import read_photo
from patrold.operator.fleet.folder import Fleet
from protocol.fleet.journal import HEARTBEAT, LOOK_BACK, OrderSummary
from protocol.fleet.store_messages import LoggedAlert, Photo

_SAME_ARRIVAL = 1.0


def read_record(
    database: Database,
    fleet: Fleet,
    start: float,
    end: float,
    *,
    verify: bool = False,
    advance: Callable[[float], None] = lambda _: None,
) -> PatrolRecord:
    signatures, doubts = audit(database, fleet.authority, (start, end), always=verify, advance=advance)
    return PatrolRecord(
        fleet=fleet.roster.name,
        start=start,
        end=end,
        zone=time_zone(fleet.roster.core.time_zone),
        visits=_visits(database, start, end),
        places=places_between(database, start, end),
        spells=spells_of(database, fleet.roster.robots, start, end),
        actions=[
            ActionResult(at, entry.robot, entry.node or "", entry.name or "", bool(entry.ok), entry.text or "")
            for at, entry in entries_between(database, "action", start, end)
        ],
        alerts=_alerts(database, start, end),
        orders=read_orders(database, start, end),
        photos=[
            Photo(at=at, robot=entry.robot, node=entry.node or "", digest=entry.photo.digest)
            for at, entry in entries_between(database, "photo", start, end)
            if entry.photo
        ],
        read_photo=partial(read_photo, database),
        signatures=signatures,
        doubts=doubts,
    )


def read_orders(database: Database, start: float, end: float) -> list[LoggedOrder]:
    """Return the orders that robots took up or that the core heard, oldest first."""
    orders: dict[str, LoggedOrder] = {}
    for at, entry in entries_between(database, "order", 0, math.inf):
        if entry.order:
            acknowledged = orders.setdefault(entry.order.id, LoggedOrder(at, entry.order, [])).acknowledged
            acknowledged[:] = sorted({*acknowledged, entry.robot})
    for at, text in database.select("SELECT at, summary FROM orders"):
        summary = OrderSummary.model_validate_json(text)
        orders.setdefault(summary.id, LoggedOrder(at, summary, []))
    return sorted((order for order in orders.values() if start <= order.at <= end), key=lambda order: order.at)


def _visits(database: Database, start: float, end: float) -> Visits:
    nodes, robots = (defaultdict[str, int]() for _ in range(2))
    nodes.default_factory, robots.default_factory = nodes.__len__, robots.__len__

    def read(kind: str, until: float) -> np.ndarray:
        rows = database.select(
            "SELECT at - stayed, at, node, robot, is_exact FROM entries WHERE kind = ? AND at BETWEEN ? AND ?",
            *(kind, start, until),
        )
        numbered = ((arrived, left, nodes[node], robots[robot], exact) for arrived, left, node, robot, exact in rows)
        return np.fromiter(
            numbered, [("arrived", "f8"), ("left", "f8"), ("node", "i8"), ("robot", "i8"), ("exact", "?")]
        )

    rows = np.concatenate([read("visit", end), read("stay", end + HEARTBEAT)])
    rows = rows[rows["arrived"] <= end]
    rows = rows[np.lexsort((rows["arrived"], rows["node"] * len(robots) + rows["robot"]))]
    # A stay belongs to the visit with which it began.
    is_first = np.ones(len(rows), np.bool_)
    is_first[1:] = (
        (np.diff(rows["arrived"]) > _SAME_ARRIVAL) | (np.diff(rows["node"]) != 0) | (np.diff(rows["robot"]) != 0)
    )
    visits = rows[is_first]
    visits["left"] = np.maximum.reduceat(rows["left"], np.flatnonzero(is_first)) if len(rows) else []
    visits = visits[np.argsort(visits["arrived"], kind="stable")]
    arrived, left = np.maximum(visits["arrived"], start), np.minimum(visits["left"], end)
    return Visits(arrived, left, visits["node"], visits["robot"], visits["exact"], list(nodes), list(robots))


def _alerts(database: Database, start: float, end: float) -> list[LoggedAlert]:
    """Return the alerts that the core logged, and those that only the robots did."""
    logged = [alert for alert, _ in logged_alerts(database, "at <= ? AND coalesce(cleared_at, ?1) >= ?", end, start)]
    raised: dict[tuple[str, ...], LoggedAlert] = {}
    theirs, by_topic = [], defaultdict[tuple[str, str], list[LoggedAlert]](list)
    for at, entry in entries_between(database, "alert", start - LOOK_BACK, end + LOOK_BACK):
        if entry.alert and (earlier := raised.pop((entry.robot, *entry.alert.topic), None)):
            theirs.append(earlier.model_copy(update={"cleared_at": at}))
        if entry.alert and not entry.ok:
            raised[entry.robot, *entry.alert.topic] = LoggedAlert(**dict(entry.alert), robot=entry.robot, raised_at=at)
    for alert in (*logged, *theirs, *raised.values()):
        first, last = alert.raised_at, alert.cleared_at or end
        is_known = any(each.raised_at <= last and (each.cleared_at or end) >= first for each in by_topic[alert.topic])
        if first <= end and last >= start and not is_known:
            by_topic[alert.topic].append(alert)
    return sorted((alert for alerts in by_topic.values() for alert in alerts), key=lambda alert: alert.raised_at)
