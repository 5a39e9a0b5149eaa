"""Converts between patrold's reports and requests, and Open-RMF's messages for doors and lifts."""

from typing import Any

import numpy as np

from patrold.drivers.ros2.message_types import build, ros_time
from patrold.equipment import DoorRequest, DoorState, LiftMode, LiftRequest, LiftState, Opening

DOOR_STATE, DOOR_REQUEST = "rmf_door_msgs/DoorState", "rmf_door_msgs/DoorRequest"
LIFT_STATE, LIFT_REQUEST = "rmf_lift_msgs/LiftState", "rmf_lift_msgs/LiftRequest"
_OPENINGS = Opening.CLOSED, Opening.MOVING, Opening.OPEN, Opening.UNKNOWN
"""In the order of their numbers, which are the same for doors and for lifts."""
_CLOSED, _OPEN = 0, 2
_END_SESSION, _AGV_MODE = 0, 1
_MOTION_STOPPED, _MOTION_UNKNOWN = 0, 3
_MODE_HUMAN, _MODE_AGV, _MODE_FIRE, _MODE_OFFLINE, _MODE_EMERGENCY = range(1, 6)
_UNUSABLE = {_MODE_FIRE: LiftMode.FIRE} | dict.fromkeys((_MODE_OFFLINE, _MODE_EMERGENCY), LiftMode.OUT_OF_SERVICE)
"""Any other mode is in service. Several of Open-RMF's own adapters leave the mode unknown."""


def door_state_of(message: Any, at: float) -> DoorState:
    return DoorState(_OPENINGS[min(message.current_mode.value, 3)], at)


def lift_state_of(message: Any, at: float) -> LiftState:
    mode = _UNUSABLE.get(message.current_mode, LiftMode.IN_SERVICE)
    is_moving, opening = message.motion_state != _MOTION_STOPPED, _OPENINGS[min(message.door_state, 3)]
    return LiftState(message.current_floor, is_moving, opening, mode, message.session_id, at)


def door_request_message(request: DoorRequest, requester: str, now: float) -> Any:
    mode = build("rmf_door_msgs/DoorMode", _OPEN if request.opens else _CLOSED)
    return build(DOOR_REQUEST, ros_time(now), requester, request.door, mode)


def lift_request_message(request: LiftRequest, current_level: str, now: float) -> Any:
    """A request that ends a session names the level that the lift is at, since adapters check that field first."""
    kind, door = (_END_SESSION, _CLOSED) if request.level is None else (_AGV_MODE, _OPEN)
    return build(LIFT_REQUEST, request.lift, ros_time(now), request.session, kind, request.level or current_level, door)


def door_request_of(message: Any) -> DoorRequest:
    return DoorRequest(message.door_name, message.requested_mode.value == _OPEN)


def lift_request_of(message: Any) -> LiftRequest:
    level = None if message.request_type == _END_SESSION else message.destination_floor
    return LiftRequest(message.lift_name, message.session_id, level)


def door_state_message(name: str, state: DoorState, now: float) -> Any:
    return build(DOOR_STATE, ros_time(now), name, build("rmf_door_msgs/DoorMode", _OPENINGS.index(state.opening)))


def lift_state_message(name: str, levels: list[str], state: LiftState, now: float) -> Any:
    usable = _MODE_AGV if state.session else _MODE_HUMAN
    return build(
        LIFT_STATE,
        lift_time=ros_time(now),
        lift_name=name,
        available_floors=levels,
        current_floor=state.level,
        destination_floor="",
        door_state=_OPENINGS.index(state.opening),
        motion_state=_MOTION_UNKNOWN if state.is_moving else _MOTION_STOPPED,
        available_modes=np.array([_MODE_HUMAN, _MODE_AGV], np.uint8),
        current_mode={LiftMode.FIRE: _MODE_FIRE, LiftMode.OUT_OF_SERVICE: _MODE_OFFLINE}.get(state.mode, usable),
        session_id=state.session,
    )
