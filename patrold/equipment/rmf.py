"""The adapter for Open-RMF's door and lift topics. It needs the door and lift adapters, and none of Open-RMF's core."""

import asyncio
import re
import time
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from mapping.building import MAX_DOORS
from mapping.settings import Section
from patrold.drivers import Finding
from patrold.drivers.ros2.links import Subscription
from patrold.drivers.ros2.links.opening import open_link
from patrold.drivers.ros2.options import GATEWAY_ENDPOINT, ZENOH_ENDPOINT, Ros2Options, Topic
from patrold.equipment import DoorRequest, DoorState, Equipment, EquipmentSetup, LiftRequest, LiftState
from patrold.equipment import rmf_messages as rmf
from patrold.runtime.endpoints import check_endpoints

_MOST_NAMES = 2 * MAX_DOORS


class RmfOptions(Section):
    """The keys of `[equipment]` with `kind = "rmf"`."""

    middleware: Literal["gateway", "rmw_zenoh", "ros2dds"] = Field("gateway", description="As `driver.middleware`")
    connect: tuple[str, ...] = Field(
        (), description=f"Default: `{GATEWAY_ENDPOINT}` for the gateway, and otherwise `{ZENOH_ENDPOINT}`"
    )
    insecure: bool = Field(False, description="Allow an endpoint beyond loopback; this link has no credentials")
    domain: int = Field(0, ge=0, le=232, description="ROS_DOMAIN_ID, with rmw_zenoh")
    door_states: Topic = Field("door_states", min_length=1, description="DoorState")
    door_requests: Topic = Field(
        "door_requests", min_length=1, description="`adapter_door_requests` where Open-RMF's door supervisor runs"
    )
    lift_states: Topic = Field("lift_states", min_length=1, description="LiftState")
    lift_requests: Topic = Field(
        "lift_requests", min_length=1, description="`adapter_lift_requests` where Open-RMF's lift supervisor runs"
    )

    @model_validator(mode="after")
    def _can_connect(self) -> Self:
        check_endpoints(self.connect, secured=False, insecure=self.insecure, key="equipment.insecure")
        if self.middleware == "gateway" and not re.fullmatch(r"(tcp/\S+)?", " ".join(self.connect)):
            raise ValueError(f'connect must be the one address of the gateway, such as ["{GATEWAY_ENDPOINT}"]')
        return self

    @property
    def link(self) -> Ros2Options:
        keys = self.model_dump(include={"middleware", "insecure", "domain"})
        return Ros2Options.model_validate(keys | ({"connect": self.connect} if self.connect else {}))


class RmfEquipment(Equipment):
    Options = RmfOptions

    def __init__(self, setup: EquipmentSetup) -> None:
        options: RmfOptions = setup.options
        self._doors: dict[str, DoorState] = {}
        self._lifts: dict[str, LiftState] = {}
        self._requester, full_name = f"patrold/{setup.fleet}/{setup.name}", options.link.full_name
        self._door_topic, self._lift_topic = full_name(options.door_requests), full_name(options.lift_requests)
        subscriptions = [
            Subscription(full_name(options.door_states), [rmf.DOOR_STATE], self._on_door),
            Subscription(full_name(options.lift_states), [rmf.LIFT_STATE], self._on_lift),
        ]
        self._link = open_link(options.link, re.sub(r"\W", "_", f"patrold_{setup.name}_equipment"), subscriptions)

    def doors(self) -> Mapping[str, DoorState]:
        return self._doors.copy()

    def lifts(self) -> Mapping[str, LiftState]:
        return self._lifts.copy()

    def request_door(self, request: DoorRequest) -> None:
        self._link.request(self._door_topic, rmf.door_request_message(request, self._requester, time.time()))

    def request_lift(self, request: LiftRequest) -> None:
        level = state.level if (state := self._lifts.get(request.lift)) else ""
        self._link.request(self._lift_topic, rmf.lift_request_message(request, level, time.time()))

    def diagnose(self) -> list[Finding]:
        if problem := self._link.problem:
            return [Finding("link", False, problem.cause, problem.cure.replace("driver.", "equipment."))]
        return [Finding.of("link", self._link.about)]

    async def close(self) -> None:
        await asyncio.to_thread(self._link.close)

    def _on_door(self, message: Any, at: float, is_latched: bool) -> None:
        """A latched report may be of any age, so it is not used."""
        if message and not is_latched and (message.door_name in self._doors or len(self._doors) < _MOST_NAMES):
            self._doors[message.door_name] = rmf.door_state_of(message, at)

    def _on_lift(self, message: Any, at: float, is_latched: bool) -> None:
        if message and not is_latched and (message.lift_name in self._lifts or len(self._lifts) < _MOST_NAMES):
            self._lifts[message.lift_name] = rmf.lift_state_of(message, at)
