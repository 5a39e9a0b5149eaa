"""The ROS message types that the driver knows, and their encoding as CDR. A type is written as `package/Name`."""

from collections.abc import Sequence
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

TWISTS = TWIST, TWIST_STAMPED = "geometry_msgs/Twist", "geometry_msgs/TwistStamped"
ODOMETRY, TRANSFORMS, CLOCK = "nav_msgs/Odometry", "tf2_msgs/TFMessage", "rosgraph_msgs/Clock"
LASER, CLOUD = "sensor_msgs/LaserScan", "sensor_msgs/PointCloud2"
IMU, BATTERY = "sensor_msgs/Imu", "sensor_msgs/BatteryState"
IMAGES = ("sensor_msgs/Image", "sensor_msgs/CompressedImage")
POSES = ("geometry_msgs/PoseWithCovarianceStamped", "geometry_msgs/PoseStamped")
DOCKED_STATES = ("std_msgs/Bool", "irobot_create_msgs/DockStatus")
ESTOPS = ("std_msgs/Bool", "irobot_create_msgs/WheelStatus")
BUMPERS = ("std_msgs/Bool", "irobot_create_msgs/HazardDetectionVector")

_CREATE3_FIELDS = {
    "DockStatus": ["bool dock_visible", "bool is_docked"],
    "HazardDetection": ["uint8 type"],
    "HazardDetectionVector": ["HazardDetection[] detections"],
    "WheelStatus": [
        *(f"int16 {name}" for name in ("current_ma_left", "current_ma_right", "pwm_left", "pwm_right")),
        "bool wheels_enabled",
    ],
}

TYPES = get_typestore(Stores.ROS2_JAZZY)
for _name, _fields in _CREATE3_FIELDS.items():
    TYPES.register(
        get_types_from_msg("\n".join(["std_msgs/Header header", *_fields]), f"irobot_create_msgs/msg/{_name}")
    )
_TIME = "builtin_interfaces/Time"
_RMF_FIELDS = {
    "rmf_door_msgs/msg/DoorMode": ["uint32 value"],
    "rmf_door_msgs/msg/DoorState": [f"{_TIME} door_time", "string door_name", "DoorMode current_mode"],
    "rmf_door_msgs/msg/DoorRequest": [
        f"{_TIME} request_time",
        *("string requester_id", "string door_name", "DoorMode requested_mode"),
    ],
    "rmf_lift_msgs/msg/LiftState": [
        *(f"{_TIME} lift_time", "string lift_name", "string[] available_floors"),
        *("string current_floor", "string destination_floor", "uint8 door_state", "uint8 motion_state"),
        *("uint8[] available_modes", "uint8 current_mode", "string session_id"),
    ],
    "rmf_lift_msgs/msg/LiftRequest": [
        *("string lift_name", f"{_TIME} request_time", "string session_id"),
        *("uint8 request_type", "string destination_floor", "uint8 door_state"),
    ],
}
for _name, _fields in _RMF_FIELDS.items():
    TYPES.register(get_types_from_msg("\n".join(_fields), _name))


def build(kind: str, *fields: Any, **named: Any) -> Any:
    return TYPES.types[_full(kind)](*fields, **named)


def ros_time(seconds: float) -> Any:
    return build(_TIME, int(seconds), int(seconds % 1 * 1e9))


def header(seconds: float, frame: str) -> Any:
    return build("std_msgs/Header", ros_time(seconds), frame)


def kind_of(message: Any) -> str:
    return str(message.__msgtype__).replace("/msg/", "/")


def encode(message: Any) -> bytes:
    return bytes(TYPES.serialize_cdr(message, message.__msgtype__))


def decode(payload: bytes, kinds: Sequence[str]) -> Any:
    """Decode the payload as the first of the types `kinds` that fits, or return `None` if none does.

    Several types may have to be tried, because the bridge's keys do not include the type.
    """
    for kind in kinds:
        try:
            return TYPES.deserialize_cdr(payload, _full(kind))
        except Exception:  # rosbags raises whatever its generated code runs into
            continue
    return None


def type_hash(kind: str) -> str:
    return TYPES.hash_rihs01(_full(kind))


def _full(kind: str) -> str:
    return kind.replace("/", "/msg/")
