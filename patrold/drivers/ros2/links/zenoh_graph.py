"""Reads the ROS graph from Zenoh keys: from the liveliness tokens of rmw_zenoh and of the bridge, and from data."""

import re
from typing import Literal

from patrold.drivers.ros2 import message_types as types
from patrold.drivers.ros2.links import Endpoint

TOKENS = ("@ros2_lv/**", "@/*/@ros2_lv/**")
_ROLES: dict[str, Literal["publisher", "subscriber", "action"]] = {
    "MP": "publisher",
    "MS": "subscriber",
    "AS": "action",
}
_TYPE = r"(?P<package>\w+)::msg::dds_::(?P<name>\w+)_"
_RMW_TOKEN = re.compile(
    rf"@ros2_lv/(?P<domain>\d{{1,3}})/(?:[^/]+/){{3}}(?P<role>M[PS])/(?:[^/]+/){{3}}(?P<topic>[^/]+)/{_TYPE}/.*"
)
_BRIDGE_TOKEN = re.compile(
    r"@/[^/]+/@ros2_lv/(?P<role>MP|MS|AS)/(?P<topic>[^/]+)/(?P<package>\w+)§\w+§(?P<name>\w+)(/.*)?"
)
_RMW_DATA = re.compile(rf"(?P<domain>\d{{1,3}})(?P<topic>/.+)/{_TYPE}/[^/]+")
_RECOGNIZED = (types.ODOMETRY, *types.POSES, types.IMU, types.LASER, types.CLOUD, types.BATTERY, types.TRANSFORMS)


def from_token(key: str) -> Endpoint | None:
    """Return `None` for a token that is not of a topic or an action."""
    if found := _RMW_TOKEN.fullmatch(key):
        topic = found["topic"].replace("%", "/")
        return Endpoint(topic, _kind(found), _ROLES[found["role"]], "rmw_zenoh", int(found["domain"]))
    if found := _BRIDGE_TOKEN.fullmatch(key):
        return Endpoint("/" + found["topic"].replace("§", "/"), _kind(found), _ROLES[found["role"]], "ros2dds")
    return None


def from_data(key: str, payload: bytes) -> Endpoint:
    """The bridge's keys carry no type, so it is recognized by decoding."""
    if found := _RMW_DATA.fullmatch(key):
        return Endpoint(found["topic"], _kind(found), "publisher", "rmw_zenoh", int(found["domain"]))
    kind = next((kind for kind in _RECOGNIZED if types.decode(payload, [kind]) is not None), "")
    return Endpoint(f"/{key}", kind, "publisher", "ros2dds")


def _kind(found: re.Match[str]) -> str:
    return f"{found['package']}/{found['name']}"
