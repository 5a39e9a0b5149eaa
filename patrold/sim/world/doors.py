"""Simulated doors. A leaf is a row of thin posts, so that every sensor sees it, and touching it counts as a contact."""

import math
from functools import lru_cache

import numpy as np

from mapping.kernels import Floats
from patrold.sim.world.kinematics import STEP
from planners.building.equipment import Opening
from planners.building.layout import Doorway

_POST, _SPACING, _HEIGHT = 0.03, 0.05, 2.0
_TRAVEL_TIME = 3.0
_SAFETY_GAP, _SAFETY_TIME = 0.08, 0.6
"""A leaf stops this short of a robot, m, and of where the robot could be in this time, s."""


@lru_cache(maxsize=4096)  # each door passes through the same shares again and again
def posts(door: Doorway, share: float) -> Floats:
    """Return the (n, 5) cylinders of a door that is open by this share. A hinged one swings to its left."""
    count = 1 if door.swing > 0.75 * door.width else 2
    length, turn = door.width / count, share * math.pi / 2 if door.swing else 0.0
    reaches = np.arange(0, (min(length, door.swing) if door.swing and share else length * (1 - share)) + 1e-6, _SPACING)
    points = [
        door.point(reach * math.sin(turn), side * (door.width / 2 + _POST * share - reach * math.cos(turn)))
        for side in (-1, 1)[:count]
        for reach in (reaches.tolist() if door.swing or share < 1 else ())
    ]
    return np.reshape([(*point, _POST, _HEIGHT) for point in points], (-1, 5))


def opening_of(share: float) -> Opening:
    return Opening.CLOSED if share <= 0 else Opening.OPEN if share >= 1 else Opening.MOVING


def towards(share: float, is_open: bool) -> float:
    return min(1.0, max(0.0, share + (1 if is_open else -1) * STEP / _TRAVEL_TIME))


class SimulatedDoor:
    def __init__(self, doorway: Doorway) -> None:
        self.doorway, self.share, self.posts = doorway, 0.0, posts(doorway, 0.0)
        self.is_asked_to_open = self.has_a_person = False
        self.faults: list[str] = []
        self.openings = 0

    def advance(self, poses: Floats, radii: Floats, speeds: Floats) -> bool:
        """Return whether it has moved."""
        is_wanted = self.is_asked_to_open or self.has_a_person or "open" in self.faults
        if self.share == float(is_wanted) or "jammed" in self.faults:
            return False
        share = towards(self.share, is_wanted)
        moved = posts(self.doorway, share)
        before, after = (_gaps(each, poses) - radii for each in (self.posts, moved))
        if ((after < _SAFETY_GAP + _SAFETY_TIME * np.abs(speeds)) & (after < before - 1e-4)).any():
            return False
        self.openings += share >= 1
        self.share, self.posts = share, moved
        return True


def _gaps(cylinders: Floats, poses: Floats) -> Floats:
    return np.asarray(np.linalg.norm(poses[:, None, :3] - cylinders[:, :3], axis=2).min(axis=1, initial=math.inf))
