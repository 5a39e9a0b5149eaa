"""An operator's connection to the fleet. The operator joins the gossip as one more peer, and may leave at any time."""

import asyncio
import fcntl
import itertools
import json
import secrets
import time
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, TypeAlias

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from mapping.files import InputError, atomic_text_file
from patrold.operator.fleet import folder as names
from patrold.operator.fleet.acting_user import acting_user
from patrold.operator.fleet.folder import Fleet
from patrold.runtime.credentials import check_certificate, common_name_in, read_signing_key
from patrold.runtime.folders import state_home
from protocol.fleet import operator_contact
from protocol.fleet.file_transfer import Transfer
from protocol.fleet.gossip import OPERATOR, Gossip
from protocol.fleet.order_book import OrderBook
from protocol.fleet.orders import STOPS, Order, SignedOrder, Verb, sign
from protocol.fleet.status import Status
from protocol.transports import Transport
from protocol.transports.mesh import MeshTransport
from protocol.transports.settings import NodeSettings, Tls

_MOST_ISSUERS = 1000
_POLL, _REPEAT = 0.01, 0.1


Numbering: TypeAlias = Callable[[dict[str, int]], tuple[str, int, dict[str, int]]]
"""A function that numbers a new order.

It takes the highest order number seen from each issuer. It returns this issuer's name, its next number, and the highest
numbers seen from the other issuers.
"""


class Operator:
    def __init__(
        self,
        transport: Transport,
        fleet: str,
        key: Ed25519PrivateKey | None,
        name: str | None = None,
        numbering: Numbering | None = None,
    ) -> None:
        self.name = name or _new_name()
        self.transport, self.fleet, self.key = transport, fleet, key
        self.gossip = Gossip(transport, fleet, self.name, OrderBook(), key.public_key() if key else None, boot=0)
        self.transfer = Transfer(transport, fleet, self.name)
        self.attribution: Callable[[], dict[str, Any]] = dict
        """Returns the fields that say who gives an order, and when."""
        self.wall_clock: Callable[[], float | None] = lambda: None
        self.is_retired: Callable[[], bool] = lambda: False
        self.sent_at = 0.0
        """When the last order was first published."""
        self._numbering = numbering or partial(_next_number, fleet)
        self._clock = asyncio.get_running_loop().time
        self.gossip.on_challenge = lambda status: operator_contact.answer(transport, fleet, status, key)

    @property
    def robots(self) -> dict[str, Status]:
        """The latest status of each robot that has been heard."""
        return {
            name: report.status for name, report in sorted(self.gossip.peers.items()) if report.status.state != OPERATOR
        }

    @property
    def refusal(self) -> str:
        """Why this machine may give no order, if it may not."""
        return "its key was retired; start it again with a fleet folder that has a new one" * self.is_retired()

    async def until(self, condition: Callable[[], object], seconds: float, repeat: SignedOrder | None = None) -> bool:
        """Wait up to `seconds` for the condition, and return whether it holds.

        Meanwhile, keep sending this peer's status, and the order `repeat` if one is given.
        """
        deadline, next_word, pause = self._clock() + seconds, 0.0, _REPEAT
        while not condition() and self._clock() < deadline:
            if self._clock() >= next_word:
                next_word, pause = self._clock() + pause, min(1.2 * pause, 1.0)
                self._report()
                if repeat:
                    self.gossip.send(repeat)
            await asyncio.sleep(_POLL)
        return bool(condition())

    async def keep_alive(self) -> None:
        """Send this peer's status once a second until cancelled."""
        while True:
            self._report()
            await asyncio.sleep(1)

    @property
    def stops(self) -> list[SignedOrder]:
        return [signed for signed in self.gossip.book if signed.order.verb in STOPS]

    async def sync_orders(self, robots: Collection[str], seconds: float) -> list[SignedOrder]:
        """Wait up to `seconds` until this peer holds the same orders as these robots.

        This comes before giving an order, because a new order can override only those that its issuer has seen. Return
        the stop orders that were in force when this peer first agreed with any robot.
        """
        at_first: list[list[SignedOrder]] = []

        def agreed() -> bool:
            heard, digest = self.robots, self.gossip.book.digest
            if not at_first and any(status.book == digest for status in heard.values()):
                at_first.append(self.stops)
            return all(name in heard and heard[name].book == digest for name in robots)

        await self.until(agreed, seconds)
        return at_first[0] if at_first else self.stops

    def give(self, verb: Verb, **fields: Any) -> SignedOrder:
        if self.refusal:
            raise InputError(f"no order was given: {self.refusal}")
        issuer, number, seen = self._numbering(self.gossip.book.seen)
        if len(seen) > _MOST_ISSUERS and verb in STOPS:
            seen = {}
        elif len(seen) > _MOST_ISSUERS:
            raise InputError(
                f"orders have come from over {_MOST_ISSUERS} machines; clear the robots' state directories, and keep "
                f"{state_home(self.fleet)} from one command to the next"
            )
        fields |= self.attribution()
        signed = sign(Order(fleet=self.fleet, issuer=issuer, number=number, seen=seen, verb=verb, **fields), self.key)
        self.gossip.book.add(signed)
        self.sent_at = self._clock()
        self.gossip.send(signed)
        return signed

    async def command(
        self,
        verb: Verb,
        addressees: Collection[str],
        seconds: float,
        given: Callable[[SignedOrder], None] = lambda _: None,
        **fields: Any,
    ) -> SignedOrder:
        """Give an order, and repeat it until the addressees have all confirmed it or the time is up."""
        signed, deadline = self.give(verb, **fields), self._clock() + seconds
        given(signed)

        def is_settled() -> bool:
            return self.have_obeyed(signed) >= set(addressees) or is_overridden()

        def is_overridden() -> bool:
            return not all(self.gossip.book.is_in_force_for(signed, name) for name in addressees)

        await self.until(is_settled, seconds, repeat=signed)
        # If this machine's order counter was behind, as after restoring a backup, the order looks out of date. A stop
        # must get through, so give it again with a new number.
        if verb in STOPS and is_overridden():
            given(signed := self.give(verb, **fields))
            await self.until(is_settled, deadline - self._clock(), repeat=signed)
        return signed

    def have_obeyed(self, signed: SignedOrder) -> set[str]:
        return {name for name, status in self.robots.items() if signed.id in status.obeyed}

    def _report(self) -> None:
        site, graph = self.transfer.offer, self.transfer.extras.get("graph")
        self.gossip.report(state=OPERATOR, site=site and site.ref, graph=graph and graph.ref, clock=self.wall_clock())


def _was_replaced(tls: Tls | None, certificate: str | None) -> bool:
    """A link that is dialled anew reads the folder's files, and must not lend a new key to an old program."""
    with suppress(InputError):
        return tls is not None and common_name_in(tls.certificate) != certificate
    return False


def _new_name() -> str:
    return f"operator-{secrets.token_hex(4)}"


def numbering_in_memory(issuer: str) -> Numbering:
    numbers = itertools.count(1)
    return lambda seen: (issuer, next(numbers), {name: number for name, number in seen.items() if name != issuer})


def _next_number(fleet: str, seen: dict[str, int]) -> tuple[str, int, dict[str, int]]:
    """Number a new order (see `Numbering`), using the issuer name and counters that this machine keeps on disk.

    If they cannot be saved, a new random issuer name is used, which works just as well.
    """
    issuer, number = secrets.token_hex(6), 0
    try:
        folder = state_home(fleet)
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / ".issuer.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            with suppress(OSError, ValueError, KeyError, TypeError):
                kept = json.loads((folder / ".issuer.json").read_text())
                issuer, number = str(kept["issuer"]), int(kept["number"])
                seen = seen | {name: max(int(n), seen.get(name, 0)) for name, n in dict(kept["seen"]).items()}
            number = max(number, seen.pop(issuer, 0)) + 1
            with atomic_text_file(folder / ".issuer.json") as file:
                json.dump({"format": 1, "issuer": issuer, "number": number, "seen": seen}, file)
    except (OSError, RuntimeError):
        return secrets.token_hex(6), 1, seen
    return issuer, number, seen


@asynccontextmanager
async def connected(
    fleet: Fleet, listen: str | None = None, numbering: Numbering | None = None
) -> AsyncIterator[Operator]:
    """Connect to the fleet, and yield an `Operator`.

    Only the core passes `listen`. It then also relays, so that operators can reach it directly or through any robot.
    """
    tls, key, certificate, folder = None, None, None, fleet.folder
    if fleet.roster.secured:
        tls = Tls(folder / names.AUTHORITY, folder / names.LINK_CERTIFICATE, folder / names.LINK_KEY)
        certificate = check_certificate(tls.authority, tls.certificate, tls.key)
        key = read_signing_key(folder / names.SIGNING_KEY)
    endpoints = [member.endpoint for member in fleet.roster.robots.values()]
    endpoints += [core] if (core := fleet.core_endpoint) and not listen else []
    own, retired = (listen,) if listen else (), frozenset(fleet.roster.retired)
    node = NodeSettings(fleet.roster.name, _new_name(), own, tuple(endpoints), tls, retired, relays=bool(listen))
    transport = MeshTransport(node)
    try:
        operator = Operator(transport, node.fleet, key, node.name, numbering)
        operator.attribution = lambda: {"by": acting_user(), "given_at": round(time.time(), 1)}
        operator.wall_clock = lambda: round(time.time())
        operator.is_retired = lambda: certificate in operator.gossip.book.retired or _was_replaced(tls, certificate)
        operator.gossip.on_order = lambda: transport.refuse(retired | operator.gossip.book.retired)
        yield operator
    finally:
        await transport.close()
