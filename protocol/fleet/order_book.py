"""The order book, which holds the orders in force and resolves conflicts between them.

Books merge by set union, so peers agree however messages are reordered, delayed or repeated.

Each verb sets some boolean switches, such as `stopped` or `paused`. If two orders set the same switch, and the issuer
of one already knew of the other, the later one wins. If neither issuer knew of the other's order, the one that keeps
the robot still wins. So a replayed or long-delayed start cannot undo a stop, and no clock is involved.
"""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

from protocol.fleet.orders import FileRef, Order, SignedOrder, Verb

Switch: TypeAlias = Literal["halted", "stopped", "paused", "withdrawn", "no_errand", "located", "saved"]

SWITCHES_BY_VERB: dict[Verb, dict[Switch, bool]] = {
    "start": {"stopped": False, "paused": False, "no_errand": True},
    "stop": {"stopped": True, "no_errand": True},
    "pause": {"paused": True},
    "resume": {"paused": False},
    "goto": {"no_errand": False},
    "withdraw": {"withdrawn": True, "no_errand": True},
    "return": {"withdrawn": False, "no_errand": True},
    "estop": {"halted": True},
    "release": {"halted": False},
    "retire": {},
    "locate": {"located": True},
    "save": {"saved": True},
    "edit": {},
}
"""The switches that each verb sets. `True` is always the value with which the robot moves less."""


class OrderBook:
    def __init__(self, orders: Iterable[SignedOrder] = ()) -> None:
        self.digest = _digest(())
        self._orders: dict[str, SignedOrder] = {}
        self._site_order: Order | None = None
        for signed in orders:
            self.add(signed)

    def __iter__(self) -> Iterator[SignedOrder]:
        return iter(self._orders.values())

    def __contains__(self, signed: SignedOrder) -> bool:
        return signed.id in self._orders

    def add(self, signed: SignedOrder) -> bool:
        """Add an order, and return whether the book has changed. Orders that are fully overridden are dropped."""
        if signed in self:
            return False
        merged = self._orders | {signed.id: signed}
        orders = [entry.order for entry in merged.values()]
        before, self._orders = self._orders, {k: v for k, v in merged.items() if _matters(v.order, orders)}
        live = _latest([entry for entry in self if entry.order.site])
        self._site_order = max(live, key=lambda entry: entry.id).order if live else None
        self.digest = _digest(self._orders)
        return before.keys() != self._orders.keys()

    def ruling(self, robot: str, switch: Switch) -> SignedOrder | None:
        """The order that decides a switch for a robot, if any does."""
        live = _latest(
            [entry for entry in self if entry.order.is_for(robot) and switch in SWITCHES_BY_VERB[entry.order.verb]]
        )
        return max(live, key=lambda entry: (SWITCHES_BY_VERB[entry.order.verb][switch], entry.id), default=None)

    def switch(self, robot: str, switch: Switch, default: bool = False) -> bool:
        ruling = self.ruling(robot, switch)
        return default if ruling is None else SWITCHES_BY_VERB[ruling.order.verb][switch]

    def is_in_force_for(self, signed: SignedOrder, robot: str) -> bool:
        """Whether the order is for that robot, and no part of it has been overridden for that robot."""
        order = signed.order
        later = (entry.order for entry in self if entry.order.is_for(robot) and entry.order.follows(order))
        return (
            signed in self
            and order.is_for(robot)
            and not any(SWITCHES_BY_VERB[o.verb].keys() & SWITCHES_BY_VERB[order.verb] for o in later)
        )

    @property
    def site(self) -> FileRef | None:
        return self._site_order.site if self._site_order else None

    @property
    def graph(self) -> FileRef | None:
        """The edited graph that replaces the site's own graph, if there is one."""
        return self._site_order.graph if self._site_order else None

    @property
    def retired(self) -> frozenset[str]:
        return frozenset(name for entry in self for name in entry.order.certificates)

    @property
    def seen(self) -> dict[str, int]:
        """For each issuer, the highest order number that this book knows of."""
        highest: dict[str, int] = {}
        for entry in self:
            for issuer, number in (*entry.order.seen.items(), (entry.order.issuer, entry.order.number)):
                highest[issuer] = max(number, highest.get(issuer, 0))
        return highest


def _digest(ids: Iterable[str]) -> str:
    return hashlib.sha256("".join(sorted(ids)).encode()).hexdigest()[:12]


def _latest(entries: list[SignedOrder]) -> list[SignedOrder]:
    return [entry for entry in entries if not any(other.order.follows(entry.order) for other in entries)]


def _matters(order: Order, orders: list[Order]) -> bool:
    later = [other for other in orders if other.follows(order)]
    if order.site and not any(other.site for other in later):
        return True
    if set(order.certificates) - {name for other in later for name in other.certificates}:
        return True
    for switch in SWITCHES_BY_VERB[order.verb]:
        rivals = [other for other in later if switch in SWITCHES_BY_VERB[other.verb]]
        # The empty name stands for any robot that is not named in an order. Only fleet-wide orders apply to it.
        if not all(any(other.is_for(robot) for other in rivals) for robot in order.robots or ("",)):
            return True
    return False
