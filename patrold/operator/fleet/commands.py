"""The commands that an operator can give to the fleet. The command line and the console both use them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mapping.files import InputError
from patrold.operator.fleet.connection import Operator
from protocol.fleet.order_book import SWITCHES_BY_VERB
from protocol.fleet.orders import STOPS, FileRef, SignedOrder, Verb
from protocol.fleet.status import Status

_CATCH_UP = 2.0
_ANALYSIS = 120.0
"""How long to wait for a robot after its last download progress, s.

It may need that time to come back into range, or to analyse the site.
"""
_SAVING = 90.0


class RobotError(OSError):
    """A robot did not answer, or could not do as asked."""


@dataclass(frozen=True)
class Commands:
    operator: Operator
    roster: Sequence[str]
    timeout: float = 5.0
    given: Callable[[SignedOrder], None] = lambda _: None
    """Called with each order as it is sent."""
    advance: Callable[[float], None] = lambda _: None
    """Called with the fraction of the site that the slowest robot has downloaded."""
    stops_in_view: Sequence[SignedOrder] | None = None
    """The stop orders that the operator knew of when giving the command. A command may lift only these.

    By default, they are the stops that are in force on first contact with the robots.
    """

    async def order(self, verb: Verb, robots: Sequence[str] = (), **fields: Any) -> SignedOrder:
        """Give an order to `robots`, or to all if none is named. Return when they have obeyed or the time is up."""
        addressees = list(dict.fromkeys(robots or self.roster))
        if verb not in STOPS:
            self._refuse_if_new_stop(verb, addressees, await self.sync_orders(addressees))
        if verb == "start" and "site" not in fields and self.operator.robots and not self.operator.gossip.book.site:
            fields["site"] = site_of_team(self.operator)[0]
        return await self._give(verb, addressees, robots=robots, **fields)

    async def edit(self, site: FileRef, before: FileRef | None, graph: FileRef) -> SignedOrder:
        await self.sync_orders()
        if site_of_team(self.operator) != (site, before):
            raise RobotError("the mission's site was changed meanwhile, so this was not sent; do it again")
        return await self._give("edit", list(self.roster), site=site, graph=graph)

    async def sync_orders(self, robots: Sequence[str] = ()) -> list[SignedOrder]:
        return await self.operator.sync_orders(robots or self.roster, min(_CATCH_UP, self.timeout))

    def outcome(self, signed: SignedOrder) -> dict[str, dict[str, Any]]:
        """Return, for each addressed robot, whether it acknowledged the order, its state, and any problem."""
        obeyed, heard, results = self.operator.have_obeyed(signed), self.operator.robots, {}
        for name in signed.order.robots or self.roster:
            status = heard.get(name)
            results[name] = {
                "acknowledged": name in obeyed,
                "state": status.state if status else None,
                "problem": _problem(status, signed) if status and name in obeyed else "no answer",
                "reason": status.reason if status else "",
                "alerts": list(status.alerts) if status else [],
            }
        return results

    async def locate(self, robot: str, pose: Sequence[float]) -> tuple[float, ...]:
        """Give a robot a rough pose, with the heading in degrees, and return the pose at which it then localizes."""
        if not all(abs(value) < 1e8 for value in pose):
            raise InputError("give four finite numbers: X Y Z, and the heading in degrees")
        await self._ask(robot, "locate", pose=(*pose[:3], math.radians(pose[3])))
        await self.operator.until(lambda: False, 1.5)  # wait out the reports sent before the robot tried the pose
        await self.operator.until(lambda: self._status(robot).pose or self._status(robot).refusal, self.timeout)
        status = self._status(robot)
        if status.refusal or status.pose is None:
            raise RobotError(status.refusal or status.reason)
        return status.pose

    async def request_save(self, robot: str, *, trajectory: bool) -> FileRef:
        """Ask a robot to save its map or its trajectory and offer it for download. Return the file's reference."""
        order = await self._ask(robot, "save", trajectory=trajectory or None)
        await self.operator.until(lambda: order.id in self._status(robot).saved or self._status(robot).refusal, _SAVING)
        if (ref := self._status(robot).saved.get(order.id)) is None:
            raise RobotError(self._status(robot).refusal or "it has not saved it")
        return ref

    def _refuse_if_new_stop(self, verb: Verb, robots: list[str], found: Sequence[SignedOrder]) -> None:
        """Raise `RobotError` if `verb` would lift a stop order that the operator did not know of."""
        known = {signed.id for signed in (found if self.stops_in_view is None else self.stops_in_view)}
        lifted = {switch for switch, holds in SWITCHES_BY_VERB[verb].items() if not holds}
        for stop in (signed.order for signed in self.operator.stops if signed.id not in known):
            if lifted & SWITCHES_BY_VERB[stop.verb].keys() and any(map(stop.is_for, robots)):
                raise RobotError(
                    f"`{stop.verb}` came in meanwhile, so `{verb}` was not sent; give it again if you mean it"
                )

    async def _give(self, verb: Verb, addressees: list[str], **fields: Any) -> SignedOrder:
        if verb == "edit" or fields.get("via"):
            for status in map(self.operator.robots.get, addressees):
                # The status field `troubles` came in the same release as edits and routes.
                if status and "troubles" not in status.model_fields_set:
                    raise RobotError(f"{status.name} is too old a patrold for edits and routes; upgrade it")
        signed = await self.operator.command(verb, addressees, self.timeout, self.given, **fields)
        if verb in ("start", "goto", "edit"):
            await self._wait_until_ready(signed, addressees)
        return signed

    def _status(self, robot: str) -> Status:
        if robot not in self.operator.gossip.peers:
            raise RobotError("no answer")
        return self.operator.gossip.peers[robot].status

    async def _ask(self, robot: str, verb: Verb, **fields: Any) -> SignedOrder:
        await self.operator.sync_orders([robot], self.timeout)
        order = await self.order(verb, [robot], **fields)
        if not self.operator.have_obeyed(order):
            raise RobotError("no answer")
        return order

    async def _wait_until_ready(self, signed: SignedOrder, robots: list[str]) -> None:
        """Wait until the robots that acknowledged the order have downloaded and analysed the site.

        This machine must stay connected until then, because it may be the only one that has the site.
        """

        def is_busy(status: Status) -> bool:
            if status.name not in robots or signed.id not in status.obeyed or status.refusal:
                return False
            is_getting_ready = status.state == "waiting" and (status.site is not None or bool(status.fetched))
            return is_getting_ready or bool(_problem(status, signed))

        def busy() -> dict[str, float | None]:
            return {status.name: status.fetched for status in self.operator.robots.values() if is_busy(status)}

        while (before := busy()) and await self.operator.until(lambda: busy() != before, _ANALYSIS):
            self.advance(min((share for share in busy().values() if share is not None), default=1.0))


def site_of_team(operator: Operator) -> tuple[FileRef, FileRef | None]:
    """Return the team's site, and its edited graph if it has one.

    The site is the one that was ordered, or else the one that all robots hold.
    """
    if ordered := operator.gossip.book.site:
        return ordered, operator.gossip.book.graph
    held = {status.site for status in operator.robots.values() if status.site}
    if len(held) != 1:
        raise InputError(f"the robots have {'different sites' if held else 'no site'}; give --map and --graph")
    return held.pop(), None


def _problem(status: Status, signed: SignedOrder) -> str:
    order = signed.order
    has_it = order.site is None or (status.site == order.site and order.graph in (None, status.graph))
    return status.refusal or ("" if has_it else "it has not got the site; give the order again")
