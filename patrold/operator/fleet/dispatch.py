"""Sends the robot that can be at a place soonest to look at it."""

import asyncio
import secrets
from contextlib import suppress
from typing import NamedTuple

from pydantic import ValidationError

from patrold.operator.fleet.commands import Commands, RobotError
from patrold.operator.fleet.connection import Operator
from protocol.fleet.bids import Bid, BidRequest
from protocol.fleet.orders import Dispatch, SignedOrder
from protocol.keys import key
from protocol.messages import Position

DEFAULT_LOOK = 10.0
_ASK_PERIOD, _STRAGGLERS = 0.25, 2.5
"""Once one robot has offered to go, the others have `_STRAGGLERS` seconds from the first request to answer."""
_SLOWER, _GRACE = 3.0, 120.0
"""A robot gives up after `_SLOWER` times its own estimate, plus `_GRACE` seconds."""


class Dispatched(NamedTuple):
    robot: str
    seconds: float
    order: SignedOrder

    @property
    def in_words(self) -> str:
        wait = f"{self.seconds:.0f} seconds" if self.seconds < 120 else f"{self.seconds / 60:.0f} minutes"
        return f"{self.robot} is on its way, and should be there in about {wait}."


class Dispatcher:
    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._bids: dict[int, dict[str, Bid]] = {}
        self._one_at_a_time = asyncio.Lock()
        """A robot bids until it has an order, so two dispatches at once would both choose it, and one would be lost."""
        operator.transport.subscribe(key(operator.fleet, "bid", "answer", operator.name), self._hear)

    async def dispatch(self, commands: Commands, place: str | Position, look: float = DEFAULT_LOOK) -> Dispatched:
        """Raise `RobotError` if no robot can go, with each one's reason."""
        async with self._one_at_a_time:
            return await self._dispatch(commands, place, look)

    async def _dispatch(self, commands: Commands, place: str | Position, look: float) -> Dispatched:
        bids = await self._collect(commands, place, look)
        offers = [(bid.seconds, name) for name, bid in bids.items() if bid.seconds is not None]
        if not offers:
            reasons: dict[str, list[str]] = {}
            for name in commands.roster:
                reasons.setdefault(bids[name].problem if name in bids else "no answer", []).append(name)
            told = (f"{', '.join(names)}: {reason}" for reason, names in reasons.items())
            raise RobotError(f"no robot can go. {'; '.join(told)}")
        seconds, robot = min(offers)
        terms = Dispatch(look=look, patience=min(86400, _SLOWER * seconds + _GRACE))
        signed = await commands.order("goto", [robot], place=place, dispatch=terms)
        if problem := commands.outcome(signed)[robot]["problem"]:
            raise RobotError(f"{robot} was chosen, but has not confirmed that it goes: {problem}")
        return Dispatched(robot, seconds, signed)

    async def _collect(self, commands: Commands, place: str | Position, look: float) -> dict[str, Bid]:
        operator, request = (
            self._operator,
            BidRequest(id=secrets.randbits(48), by=self._operator.name, place=place, look=look),
        )
        bids = self._bids[request.id] = {}
        try:
            for turn in range(1, 1 + max(1, round(commands.timeout / _ASK_PERIOD))):
                operator.transport.publish(key(operator.fleet, "bid", "ask"), request.model_dump_json().encode())
                if await operator.until(lambda: bids.keys() >= set(commands.roster), _ASK_PERIOD):
                    break
                if turn * _ASK_PERIOD >= _STRAGGLERS and any(bid.seconds is not None for bid in bids.values()):
                    break
        finally:
            del self._bids[request.id]
        return {name: bid for name, bid in bids.items() if name in commands.roster}

    def _hear(self, _key: str, payload: bytes) -> None:
        with suppress(ValidationError, KeyError):
            bid = Bid.model_validate_json(payload)
            self._bids[bid.id][bid.robot] = bid
