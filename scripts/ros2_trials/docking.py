"""The action servers that take a simulated base onto a dock and off it, in the manners of Create 3 and of Nav2."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any

from geometry_msgs.msg import Twist
from irobot_create_msgs.action import Dock, Undock
from nav2_msgs.action import DockRobot, UndockRobot
from rclpy.action import ActionServer, CancelResponse, GoalResponse

from ros2_trials.layout import DOCK_DISTANCE, DOCKS
from ros2_trials.world import Body, Pose, compose, inverse

Steps = Generator[tuple[float, float], None, bool]
"""A manoeuvre yields a speed and a turn rate for each tick, and returns whether it has succeeded."""
_DOCKING_SPEED, _UNDOCKING_SPEED, _TURN_RATE = 0.07, 0.15, 1.0
_ON_THE_CONTACTS, _IN_SIGHT = 0.04, 1.2


class Docking(ABC):
    def __init__(self, node: Any, body: Body) -> None:
        self.node, self._body = node, body
        self.manoeuvre = ""
        """Either "dock" or "undock" while a goal is running."""
        self.cancellations = self.failures = 0
        self._goal: tuple[Any, Steps] | None = None
        self._has_succeeded = False

    def tick(self) -> None:
        if self._goal is None:
            return
        handle, steps = self._goal
        self._has_succeeded = False
        try:
            if not handle.is_cancel_requested:
                self._move(*next(steps))
                return
        except StopIteration as end:
            self._has_succeeded = end.value
        self._move(0.0, 0.0)
        self._goal, self.manoeuvre = None, ""
        handle.execute()

    def _serve(self, manoeuvre: str, kind: Any, name: str) -> None:
        """A goal is carried out by `tick`, and is executed in rclpy's sense only to send its result."""

        def on_goal(_: Any) -> Any:
            is_refused = bool(self._goal) or self._refuses(manoeuvre)
            self.failures += is_refused
            return GoalResponse.REJECT if is_refused else GoalResponse.ACCEPT

        def on_accepted(handle: Any) -> None:
            self.manoeuvre = manoeuvre
            self._goal = handle, self._dock(self._dock_of(handle.request)) if manoeuvre == "dock" else self._undock()

        def finish(handle: Any) -> Any:
            if handle.is_cancel_requested:
                self.cancellations += 1
                handle.canceled()
            elif self._has_succeeded:
                handle.succeed()
            else:
                self.failures += 1
                handle.abort()
            return self._result(kind)

        callbacks = {"goal_callback": on_goal, "handle_accepted_callback": on_accepted}
        ActionServer(self.node, kind, name, finish, cancel_callback=lambda _: CancelResponse.ACCEPT, **callbacks)

    def _dock(self, dock: Pose | None) -> Steps:
        while dock and not self._body.is_docked:
            x, y, _ = compose(inverse(self._body.pose), compose(dock, (DOCK_DISTANCE, 0.0, 0.0)))
            if math.hypot(x, y) > _IN_SIGHT:
                return False
            self._body.is_docked = math.hypot(x, y) < _ON_THE_CONTACTS
            bearing = math.atan2(y, x)
            yield _DOCKING_SPEED * (abs(bearing) < 0.3), max(-_TURN_RATE, min(_TURN_RATE, 2 * bearing))
        return self._body.is_docked

    def _back_off(self, distance: float) -> Steps:
        if not self._body.is_docked:
            return False
        start = self._body.pose[:2]
        while (moved := math.dist(start, self._body.pose[:2])) < distance:
            self._body.is_docked = moved < _ON_THE_CONTACTS
            yield -_UNDOCKING_SPEED, 0.0
        return True

    def _refuses(self, manoeuvre: str) -> bool:
        return False

    @abstractmethod
    def _dock_of(self, request: Any) -> Pose | None: ...

    @abstractmethod
    def _undock(self) -> Steps: ...

    @abstractmethod
    def _move(self, speed: float, turn_rate: float) -> None: ...

    @abstractmethod
    def _result(self, kind: Any) -> Any: ...


class Create3Docking(Docking):
    """It looks for the nearest dock, turns round after leaving it, and drives the wheels itself."""

    def __init__(self, node: Any, body: Body) -> None:
        super().__init__(node, body)
        self._serve("dock", Dock, "dock")
        self._serve("undock", Undock, "undock")

    def _refuses(self, manoeuvre: str) -> bool:
        return self._body.is_docked == (manoeuvre == "dock")

    def _dock_of(self, request: Any) -> Pose | None:
        return min(DOCKS.values(), key=lambda dock: math.dist(dock[:2], self._body.pose[:2]))

    def _undock(self) -> Steps:
        away = self._body.pose[2] + math.pi
        has_left = yield from self._back_off(0.4)
        while has_left and abs(math.remainder(away - self._body.pose[2], math.tau)) > 0.2:
            yield 0.0, _TURN_RATE
        return has_left

    def _move(self, speed: float, turn_rate: float) -> None:
        self._body.command = speed, turn_rate

    def _result(self, kind: Any) -> Any:
        return kind.Result(is_docked=self._body.is_docked)


class Nav2Docking(Docking):
    """It knows docks by name, and publishes on the base's command topic, where anybody else's zeros would fight it."""

    def __init__(self, node: Any, body: Body) -> None:
        super().__init__(node, body)
        self._commands = node.create_publisher(Twist, "cmd_vel", 1)
        self._serve("dock", DockRobot, "dock_robot")
        self._serve("undock", UndockRobot, "undock_robot")

    def _dock_of(self, request: Any) -> Pose | None:
        # Going to the staging pose would need Nav2's navigator, which does not run beside patrold.
        return DOCKS.get(request.dock_id) if request.use_dock_id and not request.navigate_to_staging_pose else None

    def _undock(self) -> Steps:
        return self._back_off(DOCK_DISTANCE)

    def _move(self, speed: float, turn_rate: float) -> None:
        message = Twist()
        message.linear.x, message.angular.z = speed, turn_rate
        self._commands.publish(message)

    def _result(self, kind: Any) -> Any:
        return kind.Result(success=self._has_succeeded, error_code=0 if self._has_succeeded else kind.Result.UNKNOWN)
