"""Offers the simulated doors and lifts on Open-RMF's topics, under the keys that zenoh-bridge-ros2dds would use."""

import time
from typing import Any

from patrold.drivers.ros2.message_types import decode, encode
from patrold.equipment import rmf_messages as rmf
from patrold.sim.world.building import Building
from protocol.transports import Transport


def equipment_keys(endpoint: str) -> dict[str, Any]:
    """Return the `[equipment]` table of a daemon whose world listens at this endpoint."""
    return {"kind": "rmf", "middleware": "ros2dds", "connect": [endpoint]}


class RmfServer:
    def __init__(self, building: Building, transport: Transport) -> None:
        self._building, self._transport = building, transport
        transport.subscribe("door_requests", self._on_door_request)
        transport.subscribe("lift_requests", self._on_lift_request)

    def report(self) -> None:
        for name, door in self._building.door_states(0.0).items():
            self._transport.publish("door_states", encode(rmf.door_state_message(name, door, time.time())))
        for name, lift in self._building.lift_states(0.0).items():
            levels = list(self._building.lifts[name].elevations)
            self._transport.publish("lift_states", encode(rmf.lift_state_message(name, levels, lift, time.time())))

    def _on_door_request(self, _key: str, payload: bytes) -> None:
        if message := decode(payload, [rmf.DOOR_REQUEST]):
            self._building.request_door(rmf.door_request_of(message))

    def _on_lift_request(self, _key: str, payload: bytes) -> None:
        if message := decode(payload, [rmf.LIFT_REQUEST]):
            self._building.request_lift(rmf.lift_request_of(message))
