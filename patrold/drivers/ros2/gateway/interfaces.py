"""Imports the ROS types that clients name as `package/Name`."""

import importlib
import re
from typing import Any

_TYPE = re.compile(r"([a-z][a-z0-9_]*_(?:msgs|interfaces))/([A-Z][A-Za-z0-9]*)")
"""Importing a package runs its code, so only packages that are named like interface packages are imported."""


def load(name: str, folder: str = "msg") -> Any:
    """Return the class of a message, or of an action if `folder` is "action". Raise `ImportError` with the reason."""
    if not (match := _TYPE.fullmatch(name)):
        raise ImportError(f"{name} is not the name of a ROS type, such as sensor_msgs/LaserScan")
    package, short = match.groups()
    try:
        found = getattr(importlib.import_module(f"{package}.{folder}"), short)
        type(found).__import_type_support__()
    except Exception as error:  # a broken installation raises ROS's own exceptions too
        cure = f"install {package}, and source it before the gateway starts"
        raise ImportError(f"the gateway cannot import {name} ({error}); {cure}") from None
    return found


def short_name(ros_name: str) -> str:
    """Turn `package/msg/Name`, as ROS writes it, into `package/Name`."""
    return f"{ros_name.partition('/')[0]}/{ros_name.rpartition('/')[2]}"
