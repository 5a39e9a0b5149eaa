"""`Mapper`, which estimates a trajectory from scans: in a sliding window as they arrive, then with loop closures."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import Field

from mapping import se3
from mapping.kernels import Floats
from mapping.registration import Registration, Target
from mapping.settings import Section
from mapping.slam.pose_graph import WORLD, Constraint, errors, optimize
from mapping.voxels import downsample

_POINT_NOISE = 0.5
"""The noise assumed for a scan point, m. Point errors are strongly correlated, so it is well above a sensor's."""
_LEAST_FIT, _LEAST_LOOP_FIT, _LEAST_LOOP_HOLD = 0.3, 0.6, 0.03
_KEY_DISTANCE, _KEY_ANGLE = 0.3, math.radians(10)
_FREE_POSES = 3
_FEWEST_POINTS = 50


class SlamSettings(Section):
    """Scan matching and the pose graph."""

    voxel: float = Field(0.25, ge=0.02, le=5, description="Scans are thinned to this, and planes fitted around it, m")
    window: int = Field(12, ge=1, le=100, description="A scan is matched against this many key scans before it")
    odometry_noise: tuple[float, float] = Field(
        (0.05, 0.1), description="The odometry's error in one step, in rad and in m"
    )
    loop_radius: float = Field(
        8.0, ge=0, description="Places this close on the trajectory are tried as loops, m; 0: none"
    )


class Mapper:
    def __init__(self, settings: SlamSettings) -> None:
        self.poses: Floats = np.empty((0, 4, 4))
        self.loops = 0
        self.unmatched: list[int] = []
        """The indices of the scans that could not be matched, whose poses come from odometry alone."""
        self._settings = settings
        self._constraints: list[Constraint] = []
        self._keys: dict[int, Floats] = {}
        """The downsampled key scans, by index. One is kept whenever the sensor has moved or turned a little."""
        self._target: Target | None = None
        self._odometry: Floats | None = None

    def add(self, points: Floats, odometry: Floats | None = None) -> Floats:
        """Add a scan in the sensor's frame, and return its pose. Without odometry, the last motion is extrapolated."""
        k, scan = len(self.poses), downsample(points, self._settings.voxel)
        before, self._odometry = self._odometry, odometry
        if k == 0:
            self.poses = (np.eye(4) if odometry is None else odometry)[None].copy()
            self._constraints.append(Constraint(WORLD, 0, self.poses[0].copy(), np.eye(6) * 1e12))
        else:
            measured = odometry is not None and before is not None
            start, end = (
                (before, odometry) if before is not None and odometry is not None else self.poses[[max(0, k - 2), -1]]
            )
            motion = se3.inverse(start) @ end
            trust = np.diag(np.repeat(np.array(self._settings.odometry_noise) * (1 if measured else 10), 3) ** -2.0)
            self.poses = np.concatenate([self.poses, se3.rigid(self.poses[-1] @ motion)[None]])
            self._constraints.append(Constraint(k - 1, k, motion, trust))
            self._match(k, scan, trust, measured)
        self._keep_if_new(k, scan)
        return np.array(self.poses[k])

    def close_loops(self, advance: Callable[[float], None] = lambda _: None) -> None:
        """Match key scans against older parts of the map that lie near them, and optimize the whole."""
        keys, window = list(self._keys), self._settings.window
        for place in range(window + 1, len(keys), 2):
            advance(place / len(keys))
            k, older = keys[place], keys[: place - window]
            gaps = np.linalg.norm(self.poses[older, :3, 3] - self.poses[k, :3, 3], axis=1)
            if gaps.min() < self._settings.loop_radius:
                closest = int(gaps.argmin())
                self._try_loop(older[closest], k, older[max(0, closest - window // 2) : closest + window // 2 + 1])
        self.poses = optimize(self.poses, self._constraints)

    def _match(self, k: int, scan: Floats, trust: Floats, measured: bool) -> None:
        found, anchor = None, next(reversed(self._keys), 0)
        if self._target is not None and len(scan) >= _FEWEST_POINTS:
            guess, prior = se3.inverse(self.poses[anchor]) @ self.poses[k], trust * _POINT_NOISE**2
            found = self._target.register(scan, guess, prior=prior)
            # A motion model is only a guess. Where it fits badly, try other headings and speeds.
            for x, yaw in _ALTERNATIVES if not measured and found.fit < 0.75 else ():
                other = self._target.register(scan[::4], guess @ se3.planar(x, 0, 0, yaw), prior=prior)
                found = (
                    self._target.register(scan, other.pose, near=True, prior=prior)
                    if other.fit > found.fit + 0.03
                    else found
                )
        if found is None or found.fit < _LEAST_FIT:
            self.unmatched.append(k)
            return
        self._constraints.append(_constraint(anchor, k, found))
        self.poses[k] = se3.rigid(self.poses[anchor] @ found.pose)
        self.poses = optimize(self.poses, self._constraints[-2 * _FREE_POSES :], max(1, k + 1 - _FREE_POSES))

    def _keep_if_new(self, k: int, scan: Floats) -> None:
        distance, angle = (
            se3.difference(self.poses[next(reversed(self._keys))], self.poses[k]) if self._keys else (math.inf, 0)
        )
        if len(scan) >= _FEWEST_POINTS and (distance > _KEY_DISTANCE or angle > _KEY_ANGLE):
            self._keys[k] = scan.astype(np.float32)
            self._target = self._submap(k, list(self._keys)[-self._settings.window :])

    def _submap(self, anchor: int, members: Sequence[int]) -> Target:
        to_anchor = se3.inverse(self.poses[anchor])
        parts = [se3.apply(to_anchor @ self.poses[k], self._keys[k]) for k in members]
        return Target(np.concatenate(parts), self._settings.voxel)

    def _try_loop(self, anchor: int, k: int, members: Sequence[int]) -> None:
        """Try to close a loop between scan `k` and the submap around `anchor`.

        It is accepted if it fits well, constrains the position in every direction, and does not raise the pose graph's
        error too much.
        """
        guess = se3.inverse(self.poses[anchor]) @ self.poses[k]
        found = self._submap(anchor, members).register(self._keys[k], guess)
        if found.fit < _LEAST_LOOP_FIT or found.weakest_constraint < _LEAST_LOOP_HOLD:
            return
        trial = [*self._constraints, _constraint(anchor, k, found)]
        if se3.difference(guess, found.pose)[0] > self._settings.voxel:
            bent = optimize(self.poses, trial)
            if errors(bent, trial).sum() - errors(self.poses, self._constraints).sum() > 1000:
                return
            self.poses = bent
        self._constraints, self.loops = trial, self.loops + 1


_ALTERNATIVES = [(0.0, math.radians(degrees)) for degrees in (-15, 15, -30, 30, -45, 45)] + [(-1.0, 0.0), (1.0, 0.0)]


def _constraint(start: int, end: int, found: Registration) -> Constraint:
    return Constraint(start, end, found.pose, found.information / _POINT_NOISE**2 + 1e-6 * np.eye(6))
