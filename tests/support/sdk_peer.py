"""A ROS 2 robot made of zenoh-ros2-sdk alone. It prints the first velocity that it hears, and exits."""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
from rosbags.typesys import Stores, get_typestore

endpoint, folder, command_kind = sys.argv[1], Path(sys.argv[2]), sys.argv[3]
config = {"mode": "client", "listen": {"endpoints": []}, "scouting": {"multicast": {"enabled": False}}}
(folder / "session.json5").write_text(json.dumps(config))
os.environ["ZENOH_SESSION_CONFIG_URI"] = str(folder / "session.json5")

import zenoh_ros2_sdk as sdk  # noqa: E402
from zenoh_ros2_sdk.session import ZenohSession  # noqa: E402

# With the definitions at hand it fetches none. It works out the type hashes from them by itself.
store = get_typestore(Stores.ROS2_JAZZY)
for name in store.fielddefs:
    if name.split("/")[0] in ("geometry_msgs", "sensor_msgs", "std_msgs", "builtin_interfaces"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.msg").write_text(store.generate_msgdef(name, ros_version=2)[0].split("=====")[0])
sdk.get_registry().messages_dir = folder
sdk.message_registry.get_repository_for_package = lambda _: None

link = {"domain_id": 7, "router_ip": "127.0.0.1", "router_port": int(endpoint.rpartition(":")[2])}
twists, attachments = [], []
subscriber = sdk.ROS2Subscriber("/bot/cmd_vel", f"geometry_msgs/msg/{command_kind}", twists.append, **link)
pose, scan, battery, command = (
    sdk.ROS2Publisher(f"/bot/{topic}", kind, **link)
    for topic, kind in (
        ("pose", "geometry_msgs/msg/PoseStamped"),
        ("scan", "sensor_msgs/msg/LaserScan"),
        ("battery_state", "sensor_msgs/msg/BatteryState"),
        ("cmd_vel", f"geometry_msgs/msg/{command_kind}"),
    )
)
session = ZenohSession.get_instance()
session.session.declare_subscriber(
    command.keyexpr, lambda sample: attachments.append(len(sample.attachment.to_bytes()))
)


def make(kind, *fields):
    return session.store.types[kind.replace("/", "/msg/")](*fields)


rounds, none = 0, np.zeros(0, np.float32)
for second in range(1, 500):
    header = make("std_msgs/Header", make("builtin_interfaces/Time", second, 0), "map")
    place = make(
        "geometry_msgs/Pose", make("geometry_msgs/Point", 3, 0, 0), make("geometry_msgs/Quaternion", 0, 0, 0, 1)
    )
    pose.publish(header=header, pose=place)
    angles = {"angle_min": -3.14, "angle_max": 3.14, "angle_increment": 0.0628, "time_increment": 0, "scan_time": 0}
    scan.publish(
        header=header, **angles, range_min=0.1, range_max=9, ranges=np.full(100, 2, np.float32), intensities=none
    )
    zeros = "voltage temperature current charge capacity design_capacity present"
    zeros += " power_supply_status power_supply_health power_supply_technology"
    cells = {"cell_voltage": none, "cell_temperature": none, "location": "", "serial_number": ""}
    battery.publish(header=header, percentage=0.5, **dict.fromkeys(zeros.split(), 0), **cells)
    time.sleep(0.1)
    rounds += bool(twists and attachments)
    if rounds == 10:
        break
twist = getattr(twists[0], "twist", twists[0])
tokens = [str(reply.ok.key_expr) for reply in session.liveliness.get("@ros2_lv/7/**")]
token = next(token for token in tokens if "/MP/" in token and "cmd_vel" in token and "patrold" not in token)
print(
    json.dumps({"twist": [twist.linear.x, twist.angular.z], "attachment": attachments[0], "token": token}), flush=True
)
os._exit(0)
