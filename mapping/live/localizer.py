"""`Localizer`, which finds the robot in the prior map, tracks its pose, and notices when it is lost."""

import math

import numpy as np

from mapping import se3
from mapping.kernels import Floats, Mask
from mapping.live.cloud import Cloud
from mapping.live.settings import PerceptionSettings
from mapping.locate import MIN_CONSTRAINT, Locator
from mapping.pointmap import PointMap
from mapping.registration import Registration
from mapping.voxels import downsample

_ODOMETRY = np.diag([20.0] * 3 + [5.0] * 3)
"""The information matrix of the odometry's prediction, in units of one matched scan point."""
_MOST_POINTS = 900
_ABOVE_THE_FLOOR = 0.25
_GOOD_FIT, _LEAST_FIT = 0.75, 0.5
_PATIENCE = 3
"""Scans in a row that must fit badly for the robot to be lost, or well for it to be found again."""
_SEARCH_PERIOD = 2.0


class Localizer:
    def __init__(self, prior: PointMap, settings: PerceptionSettings) -> None:
        self.correction: Floats | None = None
        """The latest estimate of the transform from the odometry frame to the map frame."""
        self.doubt = "it is finding itself in the map"
        """Why the pose cannot be trusted, in words for the operator. It is empty while the robot is localized."""
        self._settings = settings
        self._locator = Locator(prior, settings.voxel)
        self._to_local = se3.shifted(-self._locator.origin)
        self._streak = 0
        self._votes: list[Floats] = []
        self._drift = 0.0
        """The possible position error accumulated while scans did not constrain the pose, as in a corridor, m."""
        self._last: Floats = np.eye(4)
        self._next_search = -math.inf

    def update(self, cloud: Cloud, hint: Floats | None) -> None:
        if self.correction is not None and hint is None:
            self._track(cloud, self.correction)
        if hint is not None or (self.doubt and cloud.at >= self._next_search):
            self._next_search = cloud.at + _SEARCH_PERIOD
            self._search(cloud, hint)
        self._last = cloud.odometry

    def _search(self, cloud: Cloud, hint: Floats | None) -> None:
        """Search the map for the robot's pose, near `hint` if one is given.

        Without a hint, several searches in a row must agree, because sooner or later noise favours a wrong place.
        """
        level = se3.planar(0, 0, 0, -math.atan2(cloud.odometry[1, 0], cloud.odometry[0, 0])) @ cloud.odometry
        level[:3, 3] = -level[:3, :3] @ cloud.sensor
        knows_up = bool(cloud.odometry[2, :2].any())  # planar odometry has no roll or pitch
        hint = None if hint is None else hint @ se3.shifted(cloud.sensor)
        fix = self._locator.locate(se3.apply(level, cloud.points), level=knows_up, hint=hint)
        if fix.pose is None:
            self._votes.clear()
            if self.doubt:
                self.doubt = f"it is not sure where it is: {fix.doubt}; `patrolctl robot locate` gives it a rough pose"
            return
        self._votes = [fix.pose, *(vote for vote in self._votes if se3.difference(vote, fix.pose)[0] < 0.3)]
        self._next_search = cloud.at
        if hint is not None or len(self._votes) >= _PATIENCE:
            self.correction, self.doubt = fix.pose @ level @ se3.inverse(cloud.odometry), ""
            self._streak, self._drift, self._votes = 0, 0.0, []

    def _track(self, cloud: Cloud, correction: Floats) -> None:
        scan = downsample(cloud.points[cloud.points[:, 2] < self._locator.height], self._settings.voxel)
        scan, guess = scan[:: 1 + len(scan) // _MOST_POINTS], self._to_local @ correction @ cloud.odometry
        upright = scan[:, 2] > _ABOVE_THE_FLOOR
        found = self._locator.target.register(scan, guess, near=True, prior=_ODOMETRY)
        if _fit(found, upright) < _GOOD_FIT:
            found = max(
                found, self._locator.target.register(scan, guess, prior=_ODOMETRY), key=lambda r: _fit(r, upright)
            )
        fit, is_held = _fit(found, upright), found.weakest_constraint >= MIN_CONSTRAINT
        if fit >= _LEAST_FIT:
            self.correction = se3.inverse(self._to_local) @ _along_odometry(found, guess) @ se3.inverse(cloud.odometry)
        travelled = math.dist(cloud.odometry[:3, 3], self._last[:3, 3])
        self._drift = 0.0 if is_held and fit >= _LEAST_FIT else self._drift + self._settings.drift_rate * travelled

        tells_otherwise = (fit >= _GOOD_FIT and is_held) if self.doubt else fit < _LEAST_FIT
        self._streak = self._streak + 1 if tells_otherwise else 0
        if self._streak >= _PATIENCE:
            self._streak, self.doubt = 0, "" if self.doubt else "it is lost: the scan no longer fits the map"
        elif self._drift > self._settings.max_drift and not self.doubt:
            self.doubt = "it is lost: nothing has fixed its position along this corridor for too long"


def _fit(found: Registration, upright: Mask) -> float:
    """Return the share of the points above the floor that match the map. Floor points would match anywhere.

    If almost only floor is in sight, all points count: such a scan neither contradicts the pose nor constrains it.
    """
    return float(found.on_target[upright].mean()) if upright.sum() >= 10 else found.fit


def _along_odometry(found: Registration, guess: Floats) -> Floats:
    """Return the registered pose, but keep the odometry's position along directions that the scan leaves free."""
    values, directions = np.linalg.eigh(found.matched.T @ found.matched)
    loose, pose = directions[:, values < MIN_CONSTRAINT * max(1.0, values.sum())], found.pose.copy()
    pose[:3, 3] -= loose @ loose.T @ (pose[:3, 3] - guess[:3, 3])
    return pose
