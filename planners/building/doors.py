"""Gets a robot through doors: it asks for one, waits clear of its swing, passes, and lets it close."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mapping.kernels import Point, as_point
from planners.building.equipment import DoorRequest, Opening, Reports
from planners.building.failures import Failures, Trouble
from planners.building.layout import Doorway, Landing, Layout
from planners.navigation.plan import Plan, TeammatePath
from planners.search import overlay
from planners.search.polyline import Polyline
from planners.settings import RobotSettings

_OPENING_TIME = 4.0
"""A door is asked for this long before the robot would have to stop for it, s."""
_PATIENCE, _FIRST_PAUSE = 20.0, 60.0
_CLEARANCE = 0.25
"""A robot waits this far outside a door's swing, m."""
_ROUND_A_CORNER = 4.0
"""A path that comes near a door is about to pass it if it does so within this much more, m."""
_RIGHT_BEHIND = 5.0
"""A door is held for a teammate whose path passes it within this distance, m."""
_FURTHEST_SWING = 4.0
_CLOSING_TIME = 10.0
_LEFT_OPEN, _SEEN_OPEN = 60.0, 2.0
"""A door counts as found open when it has reported so for this long with no robot near, or has looked so, s."""
_SPACING = 0.4


class DoorUser:
    def __init__(self, robot: RobotSettings) -> None:
        self.waits_for: Doorway | None = None
        self.in_the_swing_of: Doorway | None = None
        """The door that the robot must step back from before it can open."""
        self.failures = Failures(_FIRST_PAUSE)
        self._robot = robot
        self._asked_at: dict[str, float] = {}
        """The doors that the robot wants open, each with the time since which it has wanted that in vain."""
        self._held_until: dict[str, float] = {}
        """The doors that it is still answerable for. After that time it stops telling one to close."""
        self._requests: list[DoorRequest] = []
        self._open_since: dict[str, float] = {}
        self._found_open: set[str] = set()

    @property
    def requests(self) -> list[DoorRequest]:
        return self._requests

    @property
    def troubles(self) -> list[Trouble]:
        failed = [
            Trouble("door", name, f"door {name} does not open", why) for name, why in self.failures.causes().items()
        ]
        cause = "it should be shut, and no robot has opened it"
        return failed + [Trouble("open-door", name, f"door {name} is open", cause) for name in sorted(self._found_open)]

    def is_asking_for(self, door: Doorway) -> bool:
        return door.name in self._asked_at

    def reach(self, door: Doorway) -> float:
        """A robot whose centre is nearer to the door than this may be touched by it, m."""
        return door.swing + self._robot.radius

    def obstructions(self, layout: Layout, now: float) -> tuple[Point, ...]:
        doors = [layout.doors[name] for name in self.failures.avoided(now) if name in layout.doors]
        lines = (np.linspace(door.a, door.b, 2 + int(door.width / _SPACING)).round(2) for door in doors)
        return tuple(as_point(point) for line in lines for point in line)

    def hold_back(self, plan: Plan, position: Point, layout: Layout, reports: Reports, *, may_step_back: bool) -> Plan:
        """Ask for the doors that the plan's path is about to pass, and keep the robot short of those that are shut."""
        now, wanted, self.waits_for, self.in_the_swing_of = reports.now, dict[str, float](), None, None
        for arc, door in self._doors_ahead(plan.path, layout) if plan.path else ():
            assert plan.path is not None
            distance, opening = door.distance(position), reports.opening(door.name)
            margin = self.reach(door) + _CLEARANCE
            stop = 0.0 if distance < margin else min(overlay.first_entry(door.capsule(margin), *plan.path, arc)[0], arc)
            if stop > self._notice:
                continue
            is_shut = opening in (Opening.CLOSED, Opening.MOVING) and distance > self._robot.half_width - 0.1
            if is_shut and may_step_back and door.swing and distance < self.reach(door) and not wanted:
                self.in_the_swing_of = door
            else:
                wanted[door.name] = self._asked_at.get(door.name, now) if is_shut and stop < 1 else now
            if is_shut and stop < plan.clear:
                self.waits_for = door if stop < 0.1 else None
                plan = replace(plan, clear=stop, reason=f"waiting for door {door.name}" if stop < 0.1 else plan.reason)
        for name, since in wanted.items():
            if now - since > _PATIENCE:
                self.failures.note(name, f"it was asked to for {_PATIENCE:g} s, and is tried again later", now)
        self._asked_at = {name: since for name, since in wanted.items() if now - since <= _PATIENCE}
        return plan

    def stop_asking(self) -> None:
        self._asked_at, self.waits_for, self.in_the_swing_of = {}, None, None

    def review(self, layout: Layout, reports: Reports, position: Point | None, mates: Sequence[TeammatePath]) -> None:
        """Decide what to tell each door that the robot has opened, and look out for doors that stand open."""
        now, self._requests = reports.now, []
        self._held_until |= dict.fromkeys(self._asked_at, now + _CLOSING_TIME)
        for name, until in list(self._held_until.items()):
            door, opening = layout.doors.get(name), reports.opening(name)
            is_needed = name in self._asked_at or (
                door is not None and opening is not Opening.CLOSED and self._is_in_use(door, layout, position, mates)
            )
            self._requests.append(DoorRequest(name, is_needed))
            if is_needed:
                self._held_until[name] = now + _CLOSING_TIME
            elif now > until or (opening is Opening.CLOSED and now > until - _CLOSING_TIME / 2):
                del self._held_until[name]
        for name in self.failures.causes():
            if name not in layout.doors or reports.opening(name) is Opening.OPEN:
                self.failures.clear(name)
        self._look_for_open_doors(layout, reports, mates)

    @property
    def _notice(self) -> float:
        return 0.5 + _OPENING_TIME * self._robot.max_speed

    def _doors_ahead(self, path: Polyline, layout: Layout) -> list[tuple[float, Doorway]]:
        """Return the doors that a robot on this path would soon touch if they stayed shut, each with its arc length."""
        found = []
        for door in layout.near(path.at(0.0), self._notice + _FURTHEST_SWING):
            leaf = np.array([door.point(along=side * max(door.width / 2 - 0.2, 0.0)) for side in (-1, 1)])
            horizon = 2 * self.reach(door) + _ROUND_A_CORNER + self._notice
            arc, _ = overlay.first_entry(overlay.along(leaf, self._robot.half_width + 0.05), *path, horizon)
            found += [(arc, door)] * (arc < math.inf and not isinstance(door, Landing))
        return sorted(found, key=lambda each: each[0])

    def _is_in_use(self, door: Doorway, layout: Layout, position: Point | None, mates: Sequence[TeammatePath]) -> bool:
        if position is None or door.distance(position) < self.reach(door):
            return True
        for _, path, _ in mates:
            distance = door.distance(path.points[0])
            if distance < door.swing + path.radius:
                return True
            if distance < _RIGHT_BEHIND and len(path.points) > 1:
                ahead = Polyline.through(np.array(path.points)).cut(0.0, _RIGHT_BEHIND + door.swing)
                if any(crossing.doorway == door for crossing in layout.crossings(ahead)):
                    return True
        return False

    def _look_for_open_doors(self, layout: Layout, reports: Reports, mates: Sequence[TeammatePath]) -> None:
        """A door that has no controller is seen only in passing, so it counts as open much sooner."""
        now = reports.now
        self._found_open &= layout.doors.keys()
        for name, door in layout.doors.items():
            opening = reports.opening(name)
            if opening is Opening.CLOSED:
                self._found_open.discard(name)
            if not door.keep_shut or name in self._found_open:
                continue
            if opening in (Opening.CLOSED, Opening.UNKNOWN):
                self._open_since.pop(name, math.inf)
                continue
            is_used = name in reports.doors and (
                name in self._held_until or any(door.distance(path.points[0]) < _RIGHT_BEHIND for _, path, _ in mates)
            )
            if is_used:
                self._open_since.pop(name, math.inf)
            elif now - self._open_since.setdefault(name, now) > (_LEFT_OPEN if name in reports.doors else _SEEN_OPEN):
                self._found_open.add(name)
