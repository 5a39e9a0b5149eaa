"""Finds from three scans how the sensor itself has moved, which shows whether it is mounted as the driver believes."""

import math

import numpy as np
from scipy.spatial import cKDTree

from mapping.kernels import Floats
from patrold.drivers import Problem
from planners import Pose

_FEWEST_POINTS, _MOST_POINTS = 20, 1000
_SIGMA = 0.05
_WORSE = 0.05
"""One alignment is clearly worse than another if it matches this much less of the scan."""
_ASKEW = math.radians(10)
_ELSEWHERE = "repeat it within 3 m of a corner or of furniture"
_CURE = "correct the sensor's mounting, in the robot's URDF or in driver.sensor_rotation"


def check_scan_motion(start: Floats, moved: Floats, turned: Floats, step: Pose) -> Problem | str:
    """The scans are from before and after a straight `step`, and from after a left turn on the spot that followed."""
    start, moved, turned = (scan[:: 1 + len(scan) // _MOST_POINTS, :2] for scan in (start, moved, turned))
    if min(map(len, (start, moved, turned))) < _FEWEST_POINTS:
        return f"not judged, since the sensor sees too little here; {_ELSEWHERE}"
    directions, before = np.radians(np.arange(-180, 180, 2)), cKDTree(start)
    fits = np.array([_fit(before, _turned(moved, step.yaw) + _turned(np.array(step[:2]), way)) for way in directions])
    if fits[abs(directions) <= _ASKEW].max() < fits.max() - _WORSE:
        error = -math.degrees(directions[fits.argmax()])
        return Problem(f"the sensor is turned by {error:.0f} degrees more than its mounting says", _CURE)
    angles, before = np.radians(np.arange(10, 90, 0.5)), cKDTree(moved)
    left, right = (max(_fit(before, _turned(turned, side * angle)) for angle in angles) for side in (1, -1))
    if left < right - _WORSE:
        return Problem("the scan turns the wrong way, so the sensor is upside down against its mounting", _CURE)
    if fits[abs(directions) > math.pi / 2].max() > fits.max() - _WORSE / 2:
        return f"judged only in part, since this place looks the same ahead and behind; {_ELSEWHERE}"
    return f"{fits.max():.0%} of it matches after the drive, and {left:.0%} after the turn"


def _turned(points: Floats, angle: float) -> Floats:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.asarray(points @ np.array([[cos, sin], [-sin, cos]]))


def _fit(tree: cKDTree, points: Floats) -> float:
    """Return about the share of the points that lie on those in the tree."""
    distances, _ = tree.query(points)
    return float(np.exp(-0.5 * (distances / _SIGMA) ** 2).mean())
