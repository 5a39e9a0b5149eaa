"""A simulated lift, which takes sessions as Open-RMF's do. People call it now and then while it is free."""

import math

import numpy as np

from mapping.kernels import Floats
from patrold.sim.world.doors import opening_of, posts, towards
from patrold.sim.world.kinematics import STEP
from planners.building.equipment import LiftMode, LiftRequest, LiftState
from planners.building.layout import Shaft

_SPEED, _ACCELERATION = 1.0, 0.8
_DWELL, _CALL_PERIOD = 5.0, 150.0
"""How long the doors stay open for people, and the mean time between their calls, s."""
_CURTAIN = 0.1
"""The doors do not close while a robot is within this of them, m."""
_STAFF = "staff"
_TROLLEY = 0.35, 1.0


class SimulatedLift:
    def __init__(self, shaft: Shaft, rng: np.random.Generator) -> None:
        self.shaft, self._rng = shaft, rng
        self.elevations = {each.level: each.a[2] for each in sorted(shaft.landings, key=lambda each: each.a[2])}
        self.level = self._destination = str(rng.choice(list(self.elevations)))
        self.z, self.share = self.elevations[self.level], 0.0
        self.session, self.held_since = "", 0.0
        self.faults: list[str] = []
        self._speed = self._reported_share = self._open_until = self._now = 0.0
        self._next_call = rng.exponential(_CALL_PERIOD)
        self._has_trolley = False

    @property
    def is_moving(self) -> bool:
        return self.z != self.elevations[self.level]

    def state(self, at: float) -> LiftState:
        mode = LiftMode.FIRE if "fire" in self.faults else LiftMode.IN_SERVICE
        return LiftState(self.level, self.is_moving, opening_of(self._reported_share), mode, self.session, at)

    def request(self, request: LiftRequest) -> None:
        if self.session in ("", request.session) and not {"fire", "silent"} & {*self.faults}:
            if request.level is None:
                self._hand_to("")
            elif request.level in self.elevations:
                self._hand_to(request.session)
                self._destination = request.level

    def cylinders(self) -> Floats:
        leaves = [posts(each, self.share * (each.level == self.level)) for each in self.shaft.landings]
        return np.concatenate(
            [*leaves, np.reshape([(*self.shaft.lift.position, self.z, *_TROLLEY)] * self._has_trolley, (-1, 5))]
        )

    def advance(self, now: float, poses: Floats, radii: Floats) -> bool:
        """Return whether anything that a sensor sees has moved."""
        self._now, before = now, (self.share, self._has_trolley, self.z * self._has_trolley)
        self._follow_others(now)
        if "jammed" not in self.faults:
            target = self._target()
            is_there = self.z == self.elevations[target]
            is_wanted = is_there and (bool(self.session) or "fire" in self.faults or now < self._open_until)
            is_held = self.share > 0 and not is_wanted and self._is_in_doorway(poses, radii)
            self._reported_share = towards(self._reported_share, is_wanted or is_held)
            is_stuck = "stuck-shut" in self.faults and self.share == 0
            self.share = 0.0 if is_stuck else min(self._reported_share, towards(self.share, True))
            if not is_there and self._reported_share == 0:
                self._travel(target)
        if self.share == 0 and self._has_trolley != ("full" in self.faults):
            self._has_trolley = "full" in self.faults and not self.shaft.contains(poses[:, :3]).any()
        return before != (self.share, self._has_trolley, self.z * self._has_trolley)

    def _hand_to(self, session: str) -> None:
        if session != self.session:
            self.session, self.held_since, self._open_until = session, self._now, self._now + _DWELL / 2

    def _follow_others(self, now: float) -> None:
        levels = list(self.elevations)
        if "fire" in self.faults:
            self._hand_to("")
            self._destination = levels[0]
        elif ("called-away" in self.faults) != (self.session == _STAFF):
            self._hand_to(_STAFF if "called-away" in self.faults else "")
            self._destination = levels[levels.index(self.level) - 1] if self.session else self._destination
        elif now > self._next_call:
            self._next_call = now + self._rng.exponential(_CALL_PERIOD)
            if not self.session:
                self._destination, self._open_until = str(self._rng.choice(levels)), now + _DWELL

    def _target(self) -> str:
        levels, is_wrong = list(self.elevations), "wrong-level" in self.faults and "fire" not in self.faults
        return levels[levels.index(self._destination) - 1] if is_wrong else self._destination

    def _is_in_doorway(self, poses: Floats, radii: Floats) -> bool:
        doors = self.shaft.landings_at(self.level)
        return any((door.distances(poses[:, :3]) < radii + _CURTAIN).any() for door in doors)

    def _travel(self, target: str) -> None:
        rest = self.elevations[target] - self.z
        wanted = math.copysign(min(_SPEED, math.sqrt(_ACCELERATION * abs(rest))), rest)
        self._speed = min(max(wanted, self._speed - _ACCELERATION * STEP), self._speed + _ACCELERATION * STEP)
        self.z += self._speed * STEP
        self.level = min(self.elevations, key=lambda level: abs(self.elevations[level] - self.z))
        if abs(self.elevations[target] - self.z) < 0.02:
            self.z, self._speed, self._open_until = self.elevations[target], 0.0, self._now + _DWELL + 3
