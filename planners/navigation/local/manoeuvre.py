"""Executes a manoeuvre by handing the controller one leg at a time: forwards, backwards, or a turn on the spot."""

import math
from dataclasses import replace

import numpy as np

from mapping.kernels import Floats
from planners.motion.reading import Pose
from planners.navigation.plan import Plan
from planners.search.hybrid_astar import GEAR, YAW, X, Y
from planners.search.polyline import Polyline

SPEED = 0.35
"""The forward speed limit where there is little clearance, m/s."""
_SNUG, _FASTER_WITH_EACH_METRE = 0.1, 2.5
_BACKING_SPEED = 0.25
_LEG_DONE, _TURN_DONE = 0.03, math.radians(2.5)
_ASTRAY, _ASKEW = 0.08, math.radians(20)
_RUN_OUT = 0.4
"""A leg's path is extended straight on by this much, so that the tracker has a direction up to the leg's end, m."""


class Manoeuvre:
    def __init__(self, poses: Floats, *, ends_in_the_open: bool) -> None:
        self.ends_in_the_open = ends_in_the_open
        self.poses = poses
        """The pose that was passed last, followed by those still to come."""

    @property
    def gear(self) -> int:
        return int(self.poses[1, GEAR])

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.poses[:, :2], axis=0), axis=1).sum())

    def advance(self, pose: Pose) -> bool:
        """Drop the poses already passed. Return False if the manoeuvre is finished or the robot has strayed from it."""
        while len(self.poses) > 1:
            leg = self._leg()
            if self.gear:
                line = Polyline.through(leg[:, :3])
                arc, aside = line.locate((pose.x, pose.y, float(leg[0, 2])), 0.0, math.inf)
                passed, is_done = int(np.searchsorted(line.arcs, arc, "right")) - 1, line.length - arc < _LEG_DONE
                is_on_it = aside < _ASTRAY and abs(math.remainder(leg[passed, YAW] - pose.yaw, math.tau)) < _ASKEW
            else:
                errors = abs((leg[:, YAW] - pose.yaw + math.pi) % math.tau - math.pi)
                passed, is_done = min(int(errors.argmin()), len(leg) - 2), errors[-1] < _TURN_DONE
                is_on_it = math.hypot(leg[0, X] - pose.x, leg[0, Y] - pose.y) < _ASTRAY
            self.poses = self.poses[len(leg) - 1 if is_done else passed :]
            if not is_done or not is_on_it:
                return is_on_it
        return False

    def carry_out(self, plan: Plan, pose: Pose, gap: float) -> Plan:
        """Return the plan with the current leg as its path. `gap` is the body's least clearance just ahead, m."""
        leg, gear = self._leg(), self.gear
        if not gear:  # aim less than half a turn ahead, or the controller would turn the other way
            return replace(plan, path=None, heading=float(leg[min(len(leg) - 1, 30), YAW]))
        course = gear * np.array([math.cos(leg[-1, YAW]), math.sin(leg[-1, YAW]), 0.0])
        line = Polyline.through(np.concatenate([leg[:, :3], [leg[-1, :3] + _RUN_OUT * course]]))
        done, _ = line.locate(pose.position, 0.0, _RUN_OUT)
        limit = min(
            plan.speed_limit, SPEED + _FASTER_WITH_EACH_METRE * max(0.0, gap - _SNUG) if gear > 0 else _BACKING_SPEED
        )
        rolls_on = self.ends_in_the_open and gear > 0 and len(leg) == len(self.poses)
        return replace(
            plan,
            path=line,
            clear=min(line.length - _RUN_OUT * (not rolls_on), done + plan.clear),
            gear=gear,
            speed_limit=limit,
        )

    def _leg(self) -> Floats:
        changes = np.flatnonzero(self.poses[1:, GEAR] != self.gear)
        return self.poses[: changes[0] + 1] if len(changes) else self.poses
