"""The driver for ROS 2 robots. It exchanges ROS messages directly over Zenoh, so it needs no ROS installation.

It opens a Zenoh session of its own, which keeps scans off the fleet's network. `node` handles the ROS wire format,
`fusion` combines the sensor messages into readings, and `options` holds the settings.
"""

import asyncio
import contextlib
import math
import re
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import structlog
import zenoh

from patrold.drivers import Driver, DriverSetup
from patrold.drivers.ros2.fusion import Fusion, load_kernels
from patrold.drivers.ros2.node import RosNode, build, header
from patrold.drivers.ros2.options import Ros2Options
from planners import Reading, Twist
from planners.motion.reading import STOP
from protocol.transports.zenoh import close_in_time, zenoh_config

_POSES = ["geometry_msgs/PoseWithCovarianceStamped", "geometry_msgs/PoseStamped"]
_WATCH_PERIOD, _RETRY_PERIOD, _COMPLAINT_PERIOD = 0.1, 0.5, 30.0


class Ros2Driver(Driver):
    """Reads a ROS 2 robot's sensor topics and publishes its velocity commands.

    A ROS Twist has no expiry time, so a background thread publishes a stop when the last command expires. If the whole
    process dies, the base must stop by its own command timeout.
    """

    Options = Ros2Options

    def __init__(self, setup: DriverSetup) -> None:
        self._options: Ros2Options = setup.options
        self._log = structlog.get_logger().bind(robot=setup.name)
        self._node_name = re.sub(r"\W", "_", f"patrold_{setup.name}")
        self._fusion = Fusion(setup.options, setup.robot)
        self._publish: Callable[[Any], None] | None = None
        self._ask_docking: Callable[[Any], None] | None = None
        self._expires_at = math.inf
        self._complained_at: dict[str, float] = {}
        self._reading: Reading | None = None
        self._sensing, self._commanding, self._closed = threading.Lock(), threading.Lock(), threading.Event()
        load_kernels(setup.options, setup.robot)
        self._thread = threading.Thread(target=self._run, name="ros2", daemon=True)
        self._thread.start()

    def read(self) -> Reading | None:
        if self._sensing.acquire(blocking=False):  # if a message is being processed, reuse the last reading
            try:
                self._reading = self._fusion.reading()
            finally:
                self._sensing.release()
        return self._reading

    def drive(self, twist: Twist, valid_for: float) -> None:
        with self._commanding:
            self._send(twist)
            self._expires_at = time.monotonic() + valid_for

    def dock(self, name: str, valid_for: float) -> None:
        self._hand_over(f"dock {name}", valid_for)

    def undock(self, valid_for: float) -> None:
        self._hand_over("undock", valid_for)

    def _hand_over(self, request: str, valid_for: float) -> None:
        """Ask the base to dock or undock. No velocity is sent meanwhile, so as not to fight its docking controller."""
        if self._ask_docking is None:
            self.drive(STOP, valid_for)
            return
        with self._commanding, contextlib.suppress(zenoh.ZError):
            self._ask_docking(build("std_msgs/String", request))
            self._expires_at = time.monotonic() + valid_for

    async def close(self) -> None:
        self._closed.set()
        await asyncio.to_thread(self._thread.join, 0.9)

    def _run(self) -> None:
        """Connect, then send a stop whenever a command expires, until the driver is closed. This runs in a thread.

        The session is in client mode, because a Zenoh router forwards nothing between peers. After the first
        connection, Zenoh reconnects by itself.
        """
        session = None
        while session is None and not self._closed.is_set():
            try:
                session = zenoh.open(zenoh_config("client", (), self._options.connect))
            except zenoh.ZError:
                self._complain("connect", f"nothing answers at {', '.join(self._options.connect)}")
                self._closed.wait(_RETRY_PERIOD)
        if session is not None:
            node = RosNode(
                session, self._node_name, self._options.domain if self._options.middleware == "rmw_zenoh" else None
            )
            self._join(node)
            next_request = 0.0
            while not self._closed.wait(min(_WATCH_PERIOD, max(0.0, self._expires_at - time.monotonic()))):
                self._stop_if(lambda: time.monotonic() > self._expires_at)
                if self._fusion.wants_a_fix and time.monotonic() > next_request:
                    # Ask for the last pose, since a localizer such as AMCL publishes none while the robot stands still.
                    next_request, topic = time.monotonic() + 2 * _RETRY_PERIOD, self._options.pose_topic
                    receive = partial(self._receive, topic, self._fusion.on_pose)
                    node.fetch_latched(self._options.full_name(topic), _POSES, receive)
            self._stop_if(lambda: True)
            close_in_time(session)

    def _join(self, node: RosNode) -> None:
        options, fusion = self._options, self._fusion
        for topic, kinds, take in (
            (options.odometry_topic, ["nav_msgs/Odometry"], fusion.on_odometry),
            (options.pose_topic, _POSES, fusion.on_pose),
            (options.imu_topic, ["sensor_msgs/Imu"], fusion.on_imu),
            (options.cloud_topic, ["sensor_msgs/PointCloud2"], fusion.on_cloud),
            ("" if options.cloud_topic else options.scan_topic, ["sensor_msgs/LaserScan"], fusion.on_laser),
            (options.battery_topic, ["sensor_msgs/BatteryState"], fusion.on_battery),
            (options.dock_topic and options.docked_topic, ["std_msgs/Bool"], fusion.on_docked),
        ):
            if topic:
                node.subscribe(options.full_name(topic), kinds, partial(self._receive, topic, take))
        if options.dock_topic:
            self._ask_docking = node.publisher(options.full_name(options.dock_topic), "std_msgs/String")
        kind = "geometry_msgs/TwistStamped" if options.stamped else "geometry_msgs/Twist"
        self._publish = node.publisher(options.full_name(options.command_topic), kind)

    def _receive(self, topic: str, take: Callable[[Any, float], None], message: Any) -> None:
        now = time.monotonic()
        try:
            if message is None:
                raise ValueError("it is not of the type expected")
            with self._sensing:
                take(message, now)
        except ValueError as error:
            self._complain(topic, f"a message is ignored: {error}")

    def _stop_if(self, is_due: Callable[[], bool]) -> None:
        with self._commanding:
            if is_due():
                self._send(STOP)
                self._expires_at = time.monotonic() + _RETRY_PERIOD

    def _send(self, twist: Twist) -> None:
        linear, angular = (
            build("geometry_msgs/Vector3", *xyz) for xyz in ((twist.speed, 0, 0), (0, 0, twist.turn_rate))
        )
        message = build("geometry_msgs/Twist", linear, angular)
        if self._options.stamped:
            message = build("geometry_msgs/TwistStamped", header(time.time(), self._options.base_frame), message)
        if self._publish:
            with contextlib.suppress(zenoh.ZError):  # the session has just been closed
                self._publish(message)

    def _complain(self, about: str, problem: str) -> None:
        if time.monotonic() - self._complained_at.get(about, -math.inf) > _COMPLAINT_PERIOD:
            self._complained_at[about] = time.monotonic()
            self._log.warning("ros2", about=about, problem=problem)
