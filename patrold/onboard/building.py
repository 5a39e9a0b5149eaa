"""Connects a robot's use of doors and lifts to the equipment adapter, and to its base's localizer."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import replace

from patrold.equipment import DoorRequest, Equipment, LiftRequest
from patrold.onboard.levels import LevelKeeper
from planners import Reading
from planners.building.equipment import Reports
from planners.building.failures import Trouble
from planners.building.layout import Layout
from planners.building.passage import Passage
from planners.navigation.plan import Plan, TeammatePath
from planners.team_model import LONGEST_RIDE
from protocol.messages import MAX_OBSTRUCTION_POINTS

_REPEAT_PERIOD, _RETRY_PERIOD = 1.0, 5.0
_LOST_FOR = 10.0
"""A robot whose pose has been in doubt for this long lets go of the doors and lifts that it has asked for, s."""


class BuildingUse:
    def __init__(self, passage: Passage, equipment: Equipment | None, levels: LevelKeeper, *, may_ride: bool) -> None:
        self.passage, self.levels = passage, levels
        self._equipment, self._may_ride = equipment, may_ride
        self._sent: dict[DoorRequest | LiftRequest, float] = {}
        self._reading: Reading | None = None
        """The latest reading that was not in doubt."""
        self._trusted_at = self._outside_at = -math.inf
        self._has_arrived = asyncio.Event()

    @property
    def is_riding(self) -> bool:
        """Whether the robot is in a lift, and not for so long that silence would be a surprise."""
        return self.passage.lifts.inside is not None and self.passage.reports.now - self._outside_at < LONGEST_RIDE

    @property
    def troubles(self) -> list[Trouble]:
        cause = self.levels.trouble if self.passage.lifts.inside else ""
        return [
            *self.passage.troubles,
            *[Trouble("in-lift", self.passage.name, "it cannot leave its lift", cause)] * bool(cause),
        ]

    def observe(self, layout: Layout, now: float, reading: Reading | None, teammates: Sequence[TeammatePath]) -> None:
        equipment, lifts = self._equipment, self.passage.lifts
        doors, cars = (equipment.doors(), equipment.lifts() if self._may_ride else {}) if equipment else ({}, {})
        self.passage.observe(layout, Reports(now, doors, cars), reading, teammates)
        self._outside_at = self._outside_at if lifts.inside else now
        if reading:
            self._reading, self._trusted_at = reading, now
        elif now - self._trusted_at > _LOST_FOR:
            self.passage.rest()
        if reading and lifts.arrived_at:
            self._has_arrived.set()

    def send_requests(self, layout: Layout) -> None:
        now, before, self._sent = self.passage.reports.now, self._sent, {}
        is_in_brief_doubt = 0 < now - self._trusted_at <= _LOST_FOR
        position = self._reading.pose.position if self._reading and not is_in_brief_doubt else None
        for request in self.passage.conclude(layout, position):
            is_due = now - before.get(request, -math.inf) >= _REPEAT_PERIOD
            self._sent[request] = now if is_due else before[request]
            if is_due and self._equipment and isinstance(request, DoorRequest):
                self._equipment.request_door(request)
            elif is_due and self._equipment and isinstance(request, LiftRequest):
                self._equipment.request_lift(request)

    def let_go(self, layout: Layout) -> None:
        """Free the doors and the lift that the robot is not standing in, since the daemon is about to end."""
        asked = self.passage.lifts.request
        self.passage.rest()
        self._sent = {}
        self.send_requests(layout)
        if asked and self._equipment and not self.passage.lifts.inside:  # its session may not be reported yet
            self._equipment.request_lift(asked._replace(level=None))

    def annotate(self, plan: Plan) -> Plan:
        """Add what the team must know: this robot's booking, and the doors and lifts that have failed it."""
        booking, message = self.passage.lifts.booking, plan.message
        obstructions = (*self.passage.obstructions, *plan.obstructions)[:MAX_OBSTRUCTION_POINTS]
        message = message.model_copy(update={"booking": booking}) if message and booking else message
        return replace(plan, obstructions=obstructions, message=message)

    async def follow_the_level(self) -> None:
        while await self._has_arrived.wait():
            if (landing := self.passage.lifts.arrived_at) and self._reading:
                await self.levels.enter(landing, self._reading)
            await asyncio.sleep(_RETRY_PERIOD if self.levels.trouble else _REPEAT_PERIOD)
            self._has_arrived.clear()
