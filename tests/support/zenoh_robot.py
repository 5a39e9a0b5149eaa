"""A ROS 2 robot in a room, as rmw_zenoh or the bridge would show it. Its keys and tokens are written out by hand."""

import math
import threading
import time
from dataclasses import dataclass, field

import numpy as np
import zenoh
from PIL import Image

from patrold.drivers.ros2.message_types import build, decode, encode
from patrold.runtime.endpoints import free_endpoints
from protocol.transports.zenoh import close_in_time, direct, zenoh_config
from tests.support import ros_messages as messages

ROOM = np.array([[-2.0, -1.6], [2.6, 2.2]])
"""Its lower left and upper right corners in the map."""
ODOMETRY_ORIGIN = 0.5, -0.25
RAYS = 360
JAZZY_TWIST_HASHES = {
    "Twist": "RIHS01_9c45bf16fe0983d80e3cfe750d6835843d265a9a6c46bd2e609fcddde6fb8d2a",
    "TwistStamped": "RIHS01_5f0fcd4f81d5d06ad9b4c4c63e3ea51b82d6ae4d0558f1d475229b1121db6f64",
}


@dataclass
class ZenohRobot:
    """With the defaults it is set up rightly. Each field is something that may differ, or be wrong."""

    domain: int | None = 0
    """`None` for the bridge's keys."""
    namespace: str = ""
    is_humble: bool = False
    announces: bool = True
    takes: str | None = "Twist"
    scan_topic: str = "scan"
    laser_yaw: float = math.pi / 2
    laser_roll: float = 0.0
    told_yaw: float | None = math.pi / 2
    """What /tf_static says of the laser, if anything."""
    laser_lag: float = 0.0
    laser_reads: float | None = None
    base_frame: str = "base_link"
    map_frame: str | None = "map"
    map_error: float = 0.0
    variance: float = 0.01
    percentage: float | None = 0.8
    is_stopped: bool = False
    clock_offset: float = 0.0
    braking: float = 50.0
    commands: list = field(default_factory=list)
    """The time of arrival and the message of each velocity command."""

    def __enter__(self):
        (self.endpoint,) = free_endpoints(1)
        self.pose, self._speed, self._wanted, self._tokens = np.zeros(3), 0.0, (0.0, 0.0), {}
        self._session, self._done = zenoh.open(zenoh_config("router", [self.endpoint], ())), threading.Event()
        if self.takes:
            kind, digest = f"geometry_msgs/{self.takes}", JAZZY_TWIST_HASHES[self.takes]
            self._session.declare_subscriber(self._key("cmd_vel", kind, "MS", digest), direct(self._on_command))
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        close_in_time(self._session)

    def _on_command(self, sample):
        message = decode(sample.payload.to_bytes(), [f"geometry_msgs/{self.takes}"])
        self.commands.append((time.monotonic(), message))
        if twist := getattr(message, "twist", message):
            self._wanted = twist.linear.x, twist.angular.z

    def _key(self, topic, kind, role, digest="RIHS01_0"):
        name, (package, short) = f"{self.namespace}/{topic}".strip("/"), kind.split("/")
        ending = f"{package}::msg::dds_::{short}_/{'TypeHashNotSupported' if self.is_humble else digest}"
        token = f"@ros2_lv/{self.domain}/a1/0/1/{role}/%/%/base/%{name.replace('/', '%')}/{ending}/::,10:,:,:,,"
        if self.domain is None:
            token = f"@/a1/@ros2_lv/{role}/{name.replace('/', '§')}/{package}§msg§{short}/:1:0:0,10"
        if self.announces and token not in self._tokens:
            self._tokens[token] = self._session.liveliness().declare_token(token)
        return name if self.domain is None else f"{self.domain}/{name}/{ending}"

    def _put(self, topic, message):
        self._session.put(self._key(topic, message.__msgtype__.replace("/msg/", "/"), "MP"), encode(message))

    def _run(self):
        last, tick = time.monotonic(), 0
        while not self._done.wait(0.04):
            elapsed, last, tick = time.monotonic() - last, time.monotonic(), tick + 1
            self._speed = max(self._wanted[0], self._speed - self.braking * elapsed)
            heading = self.pose[2]
            self.pose += elapsed * np.array(
                [self._speed * math.cos(heading), self._speed * math.sin(heading), self._wanted[1]]
            )
            self._publish(time.time() + self.clock_offset, tick)

    def _publish(self, now, tick):
        x, y, yaw = self.pose - (*ODOMETRY_ORIGIN, 0)
        self._put("tf", messages.transform(now, "odom", self.base_frame, x, y, yaw))
        if tick % 2:
            return
        self._put("odom", messages.odometry(now, x=x, y=y, yaw=yaw))
        self._put(self.scan_topic, messages.laser(now - self.laser_lag, self._ranges()))
        if self.map_frame:
            origin = np.add(ODOMETRY_ORIGIN, self.map_error)
            self._put("tf", messages.transform(now + 1, self.map_frame, "odom", *origin))
            x, y, yaw = self.pose
            self._put("amcl_pose", messages.fix(now, self.variance, self.map_frame, x=x, y=y, yaw=yaw))
        if self.told_yaw is not None:
            self._put("tf_static", messages.transform(0, self.base_frame, "laser", yaw=self.told_yaw, z=0.2))
        if self.percentage is not None:
            self._put("battery_state", messages.battery(self.percentage))
        self._put("emergency_stop", build("std_msgs/Bool", self.is_stopped))

    def _ranges(self):
        if self.laser_reads is not None:
            return np.full(RAYS, self.laser_reads)
        angles = (
            (np.arange(RAYS) * math.tau / RAYS - math.pi) * math.cos(self.laser_roll) + self.laser_yaw + self.pose[2]
        )
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) + 1e-12
        return (np.where(directions > 0, *(ROOM[::-1] - self.pose[:2])) / directions).min(axis=1)


def write_plan(folder):
    """Write the room as a floor plan, and return the file."""
    width, height = np.round((ROOM[1] - ROOM[0]) / 0.05).astype(int)
    Image.fromarray(np.pad(np.full((height, width), 254, np.uint8), 2)).save(folder / "room.pgm")
    x, y = ROOM[0] - 0.1
    (folder / "room.yaml").write_text(f"image: room.pgm\nresolution: 0.05\norigin: [{x}, {y}, 0]\n")
    return folder / "room.yaml"
