"""`Docking`, which knows whether the base is on its dock, and which goal of a docking action is wanted. No I/O."""

import math
from collections.abc import Iterable
from typing import Any

from patrold.drivers import Problem
from patrold.drivers.ros2.links import Endpoint, Goal
from patrold.drivers.ros2.options import Ros2Options

DOCKED_AGE = 5.0
_RETRY_PERIOD = 3.0
_STEADY_FOR = 0.5
"""A goal is sent only once it has been wanted for this long, s. Some bases lose a cancel that comes at once."""
_CHARGING, _FULL = 1, 4
_ABORTED = "aborted"
"""The word by which the gateway says that the server itself gave a goal up."""
_OFF_THE_DOCK = 0.5
"""A base that reports nothing has left its dock once it has been driven this far by other means, m."""


def nav2_package(endpoints: Iterable[Endpoint]) -> str:
    """Return the package that defines Nav2's docking actions. On Humble they have one of their own."""
    return "opennav_docking_msgs" if any(each.kind.startswith("opennav_docking") for each in endpoints) else "nav2_msgs"


def actions_of(options: Ros2Options, package: str) -> list[tuple[str, str]]:
    """Return the name and the type of the action that docks, and of the one that undocks."""
    if options.docking == "create3":
        names, kinds = ("dock", "undock"), ("irobot_create_msgs/Dock", "irobot_create_msgs/Undock")
    else:
        names, kinds = ("dock_robot", "undock_robot"), (f"{package}/DockRobot", f"{package}/UndockRobot")
    chosen = options.dock_action or names[0], options.undock_action or names[1]
    return [(options.full_name(name), kind) for name, kind in zip(chosen, kinds, strict=True)]


class Docking:
    def __init__(self, options: Ros2Options) -> None:
        self.failure: Problem | None = None
        """Why the last goal failed, until a later one succeeds."""
        self._options = options
        self._is_docked = self._is_plugged_in = self._is_charging = False
        self._reported_at = self._ended_at = -math.inf
        self._docked_after: float | None = None
        self._goal: Goal | None = None
        self._goals, self._is_leaving = 0, False
        self._wanted_since: float | None = None

    @property
    def is_docked(self) -> bool | None:
        """`None` for a base that only stands on a pad.

        A base counts as docked until its undocking has ended, although it leaves the contacts at the start.
        """
        if not (self._options.docking or self._options.dock_topic):
            return None
        return self._is_docked or (self._goal is not None and self._is_leaving)

    @property
    def is_at_dock(self) -> bool:
        return bool(self.is_docked) or self._goal is not None

    def is_silent(self, now: float) -> bool:
        return bool(self._options.docked_state_topic) and now - self._reported_at > DOCKED_AGE

    def on_docked(self, message: Any, now: float) -> None:
        self._is_docked = bool(message.is_docked if hasattr(message, "is_docked") else message.data)
        self._reported_at = now

    def on_battery(self, message: Any, travelled: float) -> None:
        """Nav2 has no topic that says whether the base is docked. Its results, the battery and the odometry tell."""
        if self._options.docked_state_topic:
            return
        self._is_charging = message.power_supply_status == _CHARGING
        was_plugged_in, self._is_plugged_in = self._is_plugged_in, message.power_supply_status in (_CHARGING, _FULL)
        if self._is_plugged_in and not was_plugged_in:
            self._is_docked, self._docked_after = True, None
        if self._docked_after is None or self._goal or not self._is_docked:
            self._docked_after = travelled
        elif travelled - self._docked_after > _OFF_THE_DOCK:
            self._is_docked = False

    def goal_for(self, dock: str | None, package: str, now: float) -> Goal | None:
        """Return the goal that takes the base onto `dock`, or with `None` off it. There may be nothing to do now."""
        is_leaving = dock is None
        if self._is_leaving != is_leaving:
            self.interrupt(now)
        if self._wanted_since is None:
            self._wanted_since, self._is_leaving = now, is_leaving
        is_due = now - self._wanted_since >= _STEADY_FOR and now - self._ended_at > _RETRY_PERIOD
        if self._goal is None and self._is_docked == is_leaving and is_due:
            fields: dict[str, Any] = {}
            if self._options.docking == "nav2":
                to_dock = {"use_dock_id": True, "dock_id": dock, "navigate_to_staging_pose": False}
                fields = {"dock_type": self._options.dock_type} if is_leaving else to_dock
            self._goals += 1
            self._goal = Goal(self._goals, *actions_of(self._options, package)[is_leaving], fields)
        return self._goal

    def interrupt(self, now: float) -> None:
        self._ended_at = now if self._goal else self._ended_at
        self._goal = self._wanted_since = None

    def on_goal_ended(self, number: int, failure: str | None, now: float) -> None:
        if not ((goal := self._goal) and goal.id == number):
            return
        self._goal, self._ended_at, self.failure = None, now, None
        if failure is None:
            self._is_docked, self._docked_after = not self._is_leaving, None
        elif self._is_leaving and _ABORTED in failure and not (self._options.docked_state_topic or self._is_charging):
            self._is_docked = False  # Nav2 refuses to undock a robot that it does not see on a dock
        else:
            cure = "try that action by hand with `ros2 action send_goal`, from the dock's position in the graph"
            self.failure = Problem(f"the action {goal.action} failed: {failure}", cure)
