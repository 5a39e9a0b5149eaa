"""`BaseStops`, the state of the base's own emergency stop and bumpers."""

import math
from typing import Any

from patrold.drivers import Problem

_BUMPED = "the bumper is pressed"
_HAZARDS = {1: _BUMPED, 2: "the base sees a cliff", 3: "the wheels are stalled", 4: "a wheel has lost the floor"}
"""Create 3's hazards by number. The highest is reported, so that a bump at the dock hides no other.

The two that are left out, its limit on reversing and a nearby object, stop nothing.
"""
_AFTER_CONTACT = 2.0
"""The robot stands for this long after a hazard has ended, s. A base may back away by reflex in that time."""


class BaseStops:
    def __init__(self) -> None:
        self._is_stopped = False
        self._hazard, self._cleared_at = "", -math.inf

    def on_estop(self, message: Any, _now: float) -> None:
        self._is_stopped = not message.wheels_enabled if hasattr(message, "wheels_enabled") else bool(message.data)

    def on_bumper(self, message: Any, now: float) -> None:
        found = [each.type for each in message.detections] if hasattr(message, "detections") else [int(message.data)]
        if hazard := _HAZARDS.get(max((number for number in found if number in _HAZARDS), default=0)):
            self._hazard, self._cleared_at = hazard, math.inf
        else:
            self._cleared_at = min(self._cleared_at, now)

    def problem(self, now: float, *, is_at_dock: bool) -> Problem | None:
        """A base touches its dock on purpose, so the bumper does not count there."""
        if self._is_stopped:
            return Problem("the base's own emergency stop is engaged", "release it on the robot")
        if now - self._cleared_at < _AFTER_CONTACT and not (is_at_dock and self._hazard == _BUMPED):
            return Problem(self._hazard, "free the robot")
        return None
