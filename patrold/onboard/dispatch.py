"""A robot's part in a dispatch: it bids for one, and if it is sent, it drives there, looks, and reports."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from pydantic import ValidationError

from mapping import InputError
from patrold.actions import PHOTO, ActionRequest, perform_in_time
from patrold.onboard.journal.keeper import Journal
from patrold.onboard.mission_state import State
from patrold.onboard.photos import Photos
from patrold.onboard.robot import Robot
from planners.goal import Goal
from planners.motion.controller import PERIOD
from planners.navigation.travel_time import travel_time
from planners.site import Site, shown
from protocol.channel import Channel
from protocol.fleet.alerts import Alert
from protocol.fleet.bids import Bid, BidRequest
from protocol.fleet.journal import DISPATCH
from protocol.fleet.orders import Dispatch
from protocol.keys import key
from protocol.messages import MAX_MESSAGE_BYTES, Position
from protocol.transports import Transport

_NEAR_ENOUGH = 3.0
"""A place on which the robot does not fit, such as a sensor on a wall, is looked at from up to this far, m."""
_COMING_TO_REST, _PHOTO_TIMEOUT, _ALERT_TIME = 1.0, 15.0, 1800.0
_AVAILABLE = State.PATROLLING, State.OFF_HOURS


class Bidder:
    def __init__(
        self, channel: Channel, transport: Transport, current: Callable[[], tuple[State, Robot | None]]
    ) -> None:
        self._channel, self._transport, self._current = channel, transport, current
        self._requests: asyncio.Queue[BidRequest] = asyncio.Queue(2)
        transport.subscribe(key(channel.fleet, "bid", "ask"), self._hear)

    async def run(self) -> None:
        bid = None
        while request := await self._requests.get():
            if bid is None or bid.id != request.id:
                answer = partial(Bid, id=request.id, robot=self._channel.robot)
                try:
                    bid = answer(seconds=round(await self._time_needed(request), 1))
                except InputError as error:
                    bid = answer(problem=str(error)[:500])
            where = key(self._channel.fleet, "bid", "answer", request.by)
            self._transport.publish(where, bid.model_dump_json().encode(), to=request.by)
            await asyncio.sleep(PERIOD)  # this bounds the work that a flood of requests can cause

    def _hear(self, _key: str, payload: bytes) -> None:
        with suppress(ValidationError, asyncio.QueueFull):
            self._requests.put_nowait(BidRequest.model_validate_json(payload[:MAX_MESSAGE_BYTES]))

    async def _time_needed(self, request: BidRequest) -> float:
        (state, robot), loop = self._current(), asyncio.get_running_loop()
        if robot is None or state not in _AVAILABLE:
            raise InputError("it is on its way somewhere else" if state is State.GOING else f"its state is {state}")
        # A base may switch its laser off on the dock. Its pose there is still good enough for an estimate.
        if (reading := robot.reading) is None or (not reading.docked and robot.trusted_reading(loop.time()) is None):
            raise InputError("it does not know where it is")
        site, obstructions = robot.site, robot.routine.knowledge.all_obstructions
        goal, position = _goal(site, request.place), reading.pose.position

        def search() -> float | None:
            return travel_time(site, site.route_finder(), position, goal, obstructions)

        if (seconds := await loop.run_in_executor(None, search)) is None:
            raise InputError("its way there is blocked")
        if not robot.routine.charging.can_spare(2 * seconds + request.look, reading):
            raise InputError("it has too little charge")
        return seconds


class DispatchRunner:
    def __init__(self, name: str, journal: Journal | None, photos: Photos | None) -> None:
        self._name, self._journal, self._photos, self._clock = name, journal, photos, asyncio.get_running_loop().time
        self._failure: tuple[Alert, float] | None = None
        self._refusal = ""

    @property
    def alerts(self) -> list[Alert]:
        """A dispatch that failed is an alert until the next one succeeds, or for half an hour."""
        return [self._failure[0]] if self._failure and self._clock() < self._failure[1] else []

    def set_out(self, robot: Robot, place: str | Position) -> None:
        """Start the robot. This is apart from `carry_out`, since a stop may come before that has begun to run."""
        try:
            robot.go_to(_goal(robot.site, place))
            self._refusal = ""
        except InputError as error:
            robot.hold(str(error))
            self._refusal = str(error)

    async def carry_out(self, robot: Robot, place: str | Position, dispatch: Dispatch) -> None:
        name, self._failure = (place if isinstance(place, str) else shown(place))[:64], None
        try:
            if self._refusal:
                raise InputError(self._refusal)
            await self._arrival(robot, dispatch.patience)
            outcome = await self._look(robot, name, dispatch.look)
        except InputError as error:
            outcome = str(error)[:500]
            alert = Alert(kind="dispatch", subject=self._name, text=f"it did not get to {name}", cause=outcome)
            self._failure = alert, self._clock() + _ALERT_TIME
        if self._journal:
            self._journal.add("action", node=name, name=DISPATCH, ok=self._failure is None, text=outcome[:500])

    async def _arrival(self, robot: Robot, patience: float) -> None:
        gives_up_at = self._clock() + patience
        while not robot.has_arrived:
            if self._clock() > gives_up_at:
                raise InputError(f"it gave up after {patience:.0f} s: {robot.reason or 'the way was too long'}")
            await asyncio.sleep(PERIOD)

    async def _look(self, robot: Robot, place: str, seconds: float) -> str:
        """After its photo the robot gives way again, or a long look at a node would hold up the patrol."""
        leaves_at, outcome = self._clock() + seconds, "it got there"
        with robot.standing_firm(f"looking at {place}"):
            await asyncio.sleep(_COMING_TO_REST)
            if self._photos and robot.reading:
                request = ActionRequest(PHOTO, self._name, place, robot.reading.pose, _PHOTO_TIMEOUT)
                is_taken, result = await perform_in_time(self._photos.take, request)
                outcome += f", and took {result}" if is_taken else f", but took no photo: {result}"
        await asyncio.sleep(leaves_at - self._clock())
        return outcome


def _goal(site: Site, place: str | Position) -> Goal:
    """Raise `InputError` if the robot cannot get near the place."""
    return site.goal_at(place) if isinstance(place, str) else site.goal_near(place, _NEAR_ENOUGH)
