"""The driver for ROS 2 robots. The daemon needs no ROS installation for it.

`links` reaches the robot's ROS graph, through the node in `gateway` or directly over Zenoh. `fusion` combines what
`sensing` makes of the messages into readings, and `diagnosis` says what is wrong when there are none.
"""

import asyncio
import math
import re
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from patrold.drivers import Driver, DriverSetup, Finding
from patrold.drivers.ros2.camera import take_picture
from patrold.drivers.ros2.diagnosis import Diagnosis
from patrold.drivers.ros2.docking import nav2_package
from patrold.drivers.ros2.fusion import Fusion
from patrold.drivers.ros2.graph import Graph
from patrold.drivers.ros2.inputs import Input, inputs_of
from patrold.drivers.ros2.links import Outlet, Subscription
from patrold.drivers.ros2.links.opening import open_link
from patrold.drivers.ros2.message_types import TWIST_STAMPED, TWISTS
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.sensing.range_sensor import load_kernels
from planners import Pose, Reading, Twist
from planners.motion.reading import STOP

_QUIET_AFTER = 1.0
"""With nothing to do, the driver commands a stop for this long, and then leaves the topic to others, s."""
_REVIEW_PERIOD = 0.5


class Ros2Driver(Driver):
    Options = Ros2Options

    def __init__(self, setup: DriverSetup) -> None:
        options: Ros2Options = setup.options
        load_kernels(options, setup.robot)
        self._options, self._node_name = options, re.sub(r"\W", "_", f"patrold_{setup.name}")
        self.has_camera = bool(options.image_topic)
        self._fusion = Fusion(options, setup.robot, daemon_localizes=setup.daemon_localizes)
        self._inputs = inputs_of(options, self._fusion)
        self._outlet = Outlet(options.full_name(options.command_topic), bool(options.stamped), options.base_frame)
        self._graph, self._reviewed_at = Graph(options, ()), -math.inf
        self._reading: Reading | None = None
        self._findings: list[Finding] = []
        self._quiet_at: float | None = None
        self._sensing, self._docking = threading.Lock(), threading.Lock()
        subscriptions = [
            Subscription(
                each.topic, each.kinds, partial(self._receive, each), partial(self._wants_latched, each), each.period
            )
            for each in self._inputs.values()
        ]
        self._link = open_link(options, self._node_name, subscriptions, self._on_goal_ended)

    def read(self) -> Reading | None:
        self._unless_busy(self._update_reading)
        return self._reading

    def drive(self, twist: Twist, valid_for: float) -> None:
        self._interrupt_docking()
        self._quiet_at = None
        self._command(twist, valid_for)

    def stand_by(self, valid_for: float) -> None:
        self._interrupt_docking()
        self._fall_quiet(valid_for)

    def dock(self, name: str, valid_for: float) -> None:
        self._hand_over(name, valid_for)

    def undock(self, valid_for: float) -> None:
        self._hand_over(None, valid_for)

    async def picture(self, timeout: float) -> bytes:  # noqa: ASYNC109
        return await asyncio.to_thread(take_picture, self._options, f"{self._node_name}_camera", timeout)

    async def enter_level(self, level: str, pose: Pose) -> None:
        if command := self._options.level_command:
            words = *command, level, f"{pose.x:.3f}", f"{pose.y:.3f}", f"{pose.yaw:.4f}"
            process = await asyncio.create_subprocess_exec(*words, stdin=asyncio.subprocess.DEVNULL)
            try:
                if status := await process.wait():
                    raise OSError(f"driver.level_command ended with status {status}")
            finally:
                if process.returncode is None:
                    process.kill()

    def diagnose(self) -> list[Finding]:
        if problem := self._link.problem:
            return [Finding.of("link", problem)]
        self._review_graph()
        self._unless_busy(self._update_findings)
        if self._reading is None and not all(finding.passed for finding in self._findings):
            self._link.explore()
        return [Finding.of("link", self._link.about), *self._findings]

    async def close(self) -> None:
        await asyncio.to_thread(self._link.close)

    def _interrupt_docking(self) -> None:
        with self._docking:
            self._fusion.docking.interrupt(time.monotonic())

    def _fall_quiet(self, valid_for: float) -> None:
        if self._quiet_at is None and not self._link.problem:
            self._quiet_at = time.monotonic() + _QUIET_AFTER
        if self._quiet_at is None or time.monotonic() < self._quiet_at:
            self._command(STOP, valid_for)
        else:
            self._review_graph()
            self._link.go_quiet()

    def _command(self, twist: Twist, valid_for: float) -> None:
        self._review_graph()
        stamp = self._fusion.clock.time(self._fusion.pose.odometry.latest, time.monotonic(), time.time())
        self._link.drive(self._outlet, twist, stamp, valid_for)

    def _hand_over(self, dock: str | None, valid_for: float) -> None:
        """Have the base dock, or with `None` undock. No velocity is sent meanwhile, so as not to fight it."""
        options = self._options
        self._review_graph()
        if options.dock_topic:
            self._quiet_at = None
            self._link.say(options.full_name(options.dock_topic), f"dock {dock}" if dock else "undock", valid_for)
            return
        with self._docking:
            package = nav2_package(self._graph.endpoints)
            goal = self._fusion.docking.goal_for(dock, package, time.monotonic()) if options.docking else None
        if goal:
            self._quiet_at = None
            self._link.pursue(goal, valid_for)
        else:
            self._fall_quiet(valid_for)

    def _review_graph(self) -> None:
        """Unless the configuration says which, velocities are sent as the type that the base subscribes to."""
        if time.monotonic() - self._reviewed_at > _REVIEW_PERIOD:
            self._graph, self._reviewed_at = Graph(self._options, self._link.endpoints), time.monotonic()
            kinds = self._graph.kinds(self._outlet.topic, "subscriber") & set(TWISTS)
            if self._options.stamped is None and len(kinds) == 1:
                self._outlet = self._outlet._replace(stamped=TWIST_STAMPED in kinds)
        self._link.advertise(self._outlet)

    def _unless_busy(self, job: Callable[[], None]) -> None:
        """The loop must not wait while a cloud is being processed, so it then makes do with the last result."""
        if self._sensing.acquire(timeout=0.002):
            try:
                with self._docking:
                    job()
            finally:
                self._sensing.release()

    def _update_reading(self) -> None:
        self._reading = self._fusion.reading()

    def _update_findings(self) -> None:
        diagnosis = Diagnosis(self._options, self._fusion, self._inputs, self._graph, time.monotonic())
        self._findings = list(diagnosis.findings(self._outlet))

    def _wants_latched(self, source: Input) -> bool:
        """Static transforms have several publishers, and the bridge passes a latched fix off as new the first time."""
        return source.take_latched is not None and (self._reading is None or not source.was_heard)

    def _receive(self, source: Input, message: Any, at: float, is_latched: bool) -> None:
        with self._sensing:
            source.receive(message, at, is_latched)

    def _on_goal_ended(self, number: int, failure: str | None) -> None:
        with self._docking:
            self._fusion.docking.on_goal_ended(number, failure, time.monotonic())
