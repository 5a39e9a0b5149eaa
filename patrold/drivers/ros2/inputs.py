"""The topics that the driver subscribes to, with what has come on each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from patrold.drivers.ros2 import message_types as types
from patrold.drivers.ros2.fusion import Fusion
from patrold.drivers.ros2.options import Ros2Options

_CLOCK_PERIOD = 0.02


@dataclass
class Input:
    key: str
    """The key of `[driver]` that names the topic."""
    topic: str
    kinds: tuple[str, ...]
    take: Callable[[Any, float], None]
    take_latched: Callable[[Any, float], None] | None = None
    """Given for a topic whose publisher may have sent its last message before the driver started."""
    period: float = 0.0
    heard_at: float = -math.inf
    fault: str = ""
    """Why the last message was of no use."""

    @property
    def was_heard(self) -> bool:
        return self.heard_at > -math.inf

    def receive(self, message: Any, at: float, is_latched: bool) -> None:
        self.heard_at, self.fault = at, ""
        try:
            if message is None:
                raise ValueError(f"they cannot be read as {' or '.join(self.kinds)}")
            (self.take_latched if is_latched and self.take_latched else self.take)(message, at)
        except ValueError as error:
            self.fault = str(error)
        except Exception as error:  # the link's thread must outlive it, or the robot would be deaf to all topics
            self.fault = f"the driver fails on them with {error!r}"


def inputs_of(options: Ros2Options, fusion: Fusion) -> dict[str, Input]:
    """Return the inputs by purpose, and each range sensor's by its topic as configured."""
    pose, stops, found = fusion.pose, fusion.stops, {}
    on_static, on_latched_pose = partial(fusion.on_transforms, is_static=True), partial(pose.on_pose, is_latched=True)
    pose_key = "covariance_topic" if pose.follows_tf else "pose_topic"
    for purpose, each in {
        "static": Input("tf_topic", f"{options.tf_topic}_static", (types.TRANSFORMS,), on_static, on_static),
        "tf": Input("tf_topic", options.tf_topic * options.tf, (types.TRANSFORMS,), fusion.on_transforms),
        "odometry": Input("odometry_topic", options.odometry_topic, (types.ODOMETRY,), pose.on_odometry),
        "fix": Input(pose_key, getattr(options, pose_key), types.POSES, pose.on_pose, on_latched_pose),
        "initial pose": Input("", "initialpose" * pose.uses_fixes, types.POSES[:1], pose.on_initial_pose),
        "imu": Input("imu_topic", options.imu_topic, (types.IMU,), pose.on_imu),
        "clock": Input("", "/clock", (types.CLOCK,), fusion.clock.on_clock, period=_CLOCK_PERIOD),
        "battery": Input(
            "battery_topic", options.battery_topic, (types.BATTERY,), fusion.on_battery, fusion.on_battery
        ),
        "docked": Input("docked_topic", options.docked_state_topic, types.DOCKED_STATES, fusion.docking.on_docked),
        "estop": Input("estop_topic", options.estop_topic, types.ESTOPS, stops.on_estop, stops.on_estop),
        "bumper": Input("bumper_topic", options.bumper_topic, types.BUMPERS, stops.on_bumper),
    }.items():
        if each.topic:
            found[purpose] = each
    plural = "s" * bool(options.cloud_topics or options.scan_topics)
    for topic in options.clouds:
        found[f"sensor {topic}"] = Input(f"cloud_topic{plural}", topic, (types.CLOUD,), fusion.sensors[topic].on_cloud)
    for topic in options.lasers:
        found[f"sensor {topic}"] = Input(f"scan_topic{plural}", topic, (types.LASER,), fusion.sensors[topic].on_laser)
    for each in found.values():
        each.topic = options.full_name(each.topic)
    return found
