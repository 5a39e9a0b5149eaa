"""What a client may ask for, and the checks that turn a frame's header into such a request.

Parsing imports the ROS types that a request names. That can take a second on a small computer, so it is done in the
client's own thread, where it cannot delay a stop.
"""

import re
import sys
from dataclasses import dataclass
from typing import Any

from rclpy.serialization import deserialize_message

from . import interfaces

_ACTIONS = frozenset(
    [f"irobot_create_msgs/{name}" for name in ("Dock", "Undock")]
    + [f"{package}/{name}Robot" for package in ("nav2_msgs", "opennav_docking_msgs") for name in ("Dock", "Undock")]
)
_EQUIPMENT = frozenset(["rmf_door_msgs/DoorRequest", "rmf_lift_msgs/LiftRequest"])
_NAME = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)+")
_LONGEST_TEXT, _MOST_TYPES, _LATEST_STAMP = 240, 16, 2**31 - 1


@dataclass(frozen=True)
class Subscribe:
    topic: str
    types: dict[str, Any]
    """The message classes by name, in the client's order of preference."""
    missing: dict[str, str]
    """For each type that could not be imported, the reason."""
    period: float


@dataclass(frozen=True)
class Advertise:
    topic: str
    stamped: bool


@dataclass(frozen=True)
class Drive:
    output: Advertise
    frame: str
    stamp: float
    speed: float
    turn_rate: float
    expires: float


@dataclass(frozen=True)
class Say:
    topic: str
    text: str
    expires: float


@dataclass(frozen=True)
class AskEquipment:
    topic: str
    message: Any
    expires: float


@dataclass(frozen=True)
class SendGoal:
    id: int
    action: str
    type: Any
    message: Any
    problem: str
    """Why the goal cannot be sent. It is empty if `type` and `message` are usable."""
    expires: float


@dataclass(frozen=True)
class Quiet:
    pass


Request = Subscribe | Advertise | Drive | Say | AskEquipment | SendGoal | Quiet


def parse(header: dict[str, Any], payload: bytes = b"") -> Request:
    """Return the request in a frame's header. Raise `ValueError` if it is not a valid one."""
    match header["op"]:
        case "subscribe":
            return _subscribe(header)
        case "advertise":
            return _advertise(header)
        case "drive":
            return _drive(header)
        case "say":
            return Say(_name(header, "topic"), _text(header, "text"), _number(header, "expires"))
        case "request":
            return _ask_equipment(header, payload)
        case "goal":
            return _goal(header)
        case "quiet":
            return Quiet()
    raise ValueError(f"there is no op {header['op'][:_LONGEST_TEXT]!r}")


def _subscribe(header: dict[str, Any]) -> Subscribe:
    topic, names = _name(header, "topic"), header.get("types")
    if not isinstance(names, list) or not 0 < len(names) <= _MOST_TYPES or not all(map(_is_text, names)):
        raise ValueError(f"types must be a list of 1 to {_MOST_TYPES} names")
    types, missing = {}, {}
    for name in names:
        try:
            types[name] = interfaces.load(name)
        except ImportError as error:
            missing[name] = str(error)
    if not types:
        raise ValueError("; ".join(missing.values()))
    return Subscribe(topic, types, missing, _number({"period": 0.0} | header, "period"))


def _advertise(header: dict[str, Any]) -> Advertise:
    if not isinstance(header.get("stamped"), bool):
        raise ValueError("stamped must be true or false")
    return Advertise(_name(header, "topic"), header["stamped"])


def _drive(header: dict[str, Any]) -> Drive:
    header = {"frame": "", "stamp": 0.0} | header
    stamp, speed, turn_rate, expires = (_number(header, key) for key in ("stamp", "speed", "turn_rate", "expires"))
    if not 0 <= stamp <= _LATEST_STAMP:
        raise ValueError(f"stamp must be between 0 and {_LATEST_STAMP}")
    return Drive(_advertise(header), _text(header, "frame"), stamp, speed, turn_rate, expires)


def _ask_equipment(header: dict[str, Any], payload: bytes) -> AskEquipment:
    if (name := _text(header, "type")) not in _EQUIPMENT:
        raise ValueError(f"the gateway passes on only requests to doors and lifts, and {name} is not one")
    try:
        message = deserialize_message(payload, interfaces.load(name))
    except Exception as error:  # rclpy's errors have no common base
        raise ValueError(str(error)) from None
    return AskEquipment(_name(header, "topic"), message, _number(header, "expires"))


def _goal(header: dict[str, Any]) -> SendGoal:
    number, name, fields = header.get("id"), _text(header, "type"), header.get("fields", {})
    action, expires = _name(header, "action"), _number(header, "expires")
    if not isinstance(number, int):
        raise ValueError("id must be a whole number")
    try:
        if name not in _ACTIONS:
            raise ValueError(f"the gateway sends only docking goals, and {name} is not one")
        action_type = interfaces.load(name, "action")
        return SendGoal(number, action, action_type, _filled(action_type.Goal(), fields), "", expires)
    except (ImportError, ValueError) as error:
        return SendGoal(number, action, None, None, str(error), expires)


def _filled(message: Any, fields: Any) -> Any:
    """Set a message's fields. They are checked here, because rclpy aborts the process on a value of the wrong type."""
    if not isinstance(fields, dict):
        raise ValueError("fields must be an object")
    kinds = message.get_fields_and_field_types()
    for key, value in fields.items():
        if kinds.get(key) in ("float", "double") and abs(_number(fields, key)) < 1e38:
            setattr(message, key, float(value))
        elif (kinds.get(key) == "boolean" and isinstance(value, bool)) or (
            kinds.get(key) == "string" and _is_text(value)
        ):
            setattr(message, key, value)
        else:
            raise ValueError(f"the goal has no field {key[:_LONGEST_TEXT]!r} that takes this value")
    return message


def _number(header: dict[str, Any], key: str) -> float:
    value = header.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= sys.float_info.max:
        raise ValueError(f"{key} must be a finite number")
    return float(value)


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and len(value) <= _LONGEST_TEXT and value.isprintable()


def _text(header: dict[str, Any], key: str) -> str:
    if not _is_text(header.get(key)):
        raise ValueError(f"{key} must be printable text of at most {_LONGEST_TEXT} characters")
    return str(header[key])


def _name(header: dict[str, Any], key: str) -> str:
    if not _NAME.fullmatch(name := _text(header, key)):
        raise ValueError(f"{key} must be an absolute ROS name, such as /scan")
    return name
