"""Global localization: finds where in a map a scan was taken.

A wrong pose is worse than none, so a pose is accepted only if it fits well and no other place fits nearly as well.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from mapping import se3
from mapping.kernels import Floats, Mask, kernel
from mapping.locate.segments import Segments, match_segments
from mapping.locate.walls import WallImage
from mapping.pointmap import PointMap
from mapping.registration import Surfels, Target, make_surfels
from mapping.voxels import downsample, slot, voxel_at
from mapping.wall_faces import plan_faces

_RANGE = 40.0
_FEWEST_POINTS = 60
_LEAST_FIT, _SEE_THROUGH_PENALTY = 0.5, 3.0
"""The lowest acceptable `Fix.fit`, and the weight in it of the penalty for rays that pass through the map."""
_THROUGH_GLASS = 0.3
"""Replaces `_SEE_THROUGH_PENALTY` on a drawn map when a rough pose is given, since a wall seen through may be glass."""
_MARGIN, _LEAST_MARGIN = 0.1, 0.03
"""The lead in fit that the best place needs over the next. It falls towards `_LEAST_MARGIN` as the fit nears 1."""
_WELL_EXPLAINED = 0.8
"""With at least this fit, the floor points may break a near tie between two places."""
MIN_CONSTRAINT = 0.015
"""A scan constrains the position along a direction only if at least this share of its planes face that way."""
_CHECKED = 12
_POSITION_PRIOR = np.diag([1e-3] * 3 + [5.0] * 3)
"""A prior that keeps the pose from sliding in directions that the scan does not constrain."""
_SAME_PLACE, _SAME_HEADING = 0.5, math.radians(8)
_HINT_REACH, _HINT_ANGLE = 2.0, math.radians(45)


@dataclass(frozen=True)
class Fix:
    pose: Floats | None
    """The transform from the scan's frame to the map's, or `None` if the result is uncertain."""
    fit: float
    """The best candidate's score.

    It is the share of upright points that match the map, minus a penalty (normally threefold) for the share whose rays
    pass through mapped structure.
    """
    doubt: str = ""


class Locator:
    def __init__(self, site: PointMap | Floats, voxel: float = 0.25) -> None:
        """A bare array of points is matched as it is. If the map is a floor plan, only its visible faces are used."""
        faces = plan_faces(site) if isinstance(site, PointMap) else None
        points = faces.points if faces else site.points if isinstance(site, PointMap) else site
        self._may_hold_glass = isinstance(site, PointMap) and site.is_drawn
        self.height = faces.height + voxel / 2 if faces else math.inf
        """The height above the floor up to which the map reaches. Higher scan points are ignored."""
        self.origin: Floats = np.median(points, axis=0).round()
        """The offset subtracted from the map's points in `target`, so that large coordinates lose no precision."""
        points = points - self.origin
        kept = np.abs(points).max(axis=1) < 5e5 * voxel
        self.target = Target(points[kept], voxel, faces.facing[kept] if faces else None)
        upright = _upright(self.target.fine)
        self._segments, self._walls = Segments(upright, voxel), WallImage(upright, self.target.fine)

    def locate(self, scan: Floats, *, level: bool = False, hint: Floats | None = None) -> Fix:
        """Find the pose of a scan, whose origin must be at the sensor.

        `level` says that the scan's z axis already points up. `hint` is a rough pose to search near.
        """
        voxel, scan = self.target.fine.size, scan[np.linalg.norm(scan, axis=1) < _RANGE]
        righting = (
            np.eye(4) if level or len(scan) < _FEWEST_POINTS else _levelling_rotation(make_surfels(scan, 2 * voxel))
        )
        scan = downsample(se3.apply(righting, scan), voxel)
        if len(scan):
            scan = scan[scan[:, 2] < np.quantile(scan[:, 2], 0.05) + self.height]
        surfels = make_surfels(scan, voxel)
        upright, floor = _upright(surfels), surfels.centres[~_is_upright(surfels)]
        if len(upright) < _FEWEST_POINTS:
            return Fix(None, 0.0, "the scan shows too little upright structure")
        if hint is None:
            guesses = [*match_segments(Segments(upright, voxel), self._segments), *self._walls.match(upright, scan)]
        else:
            hint = se3.shifted(hint[:3, 3] - self.origin, math.atan2(hint[1, 0], hint[0, 0]))
            guesses = [hint, *self._walls.match(upright, scan, (hint, _HINT_REACH, _HINT_ANGLE))]
        sample, structure = (points[:: 1 + len(points) // 1200] for points in (scan, upright))
        guesses.sort(key=lambda pose: -self.target.rough_fit(structure, pose))
        found = [self.target.register(sample, guess) for guess in guesses[:_CHECKED]]
        if hint is not None:
            found.append(self.target.register(sample, hint, prior=_POSITION_PRIOR))
            found = [each for each in found if not _differ(each.pose, hint, 1.5 * _HINT_REACH, 1.5 * _HINT_ANGLE)]
        weight = _THROUGH_GLASS if self._may_hold_glass and hint is not None else _SEE_THROUGH_PENALTY
        rated = [(self._rating(structure, each.pose, weight), each) for each in found if each.pose[2, 2] > 0.95]
        fit, best = max(rated, key=lambda item: item[0], default=(0.0, None))
        if best is None or fit < _LEAST_FIT:
            return Fix(None, fit, "the scan fits nowhere in the map" if hint is None else "the scan does not fit there")
        rivals = [(other, each) for other, each in rated if _differ(each.pose, best.pose, _SAME_PLACE, _SAME_HEADING)]
        if hint is not None:  # among places that fit equally well, take the one closest to the hint
            alike = [each for other, each in rated if other > fit - _LEAST_MARGIN]
            best = min(alike, key=lambda each: sum(se3.difference(each.pose, hint)))
        elif best.weakest_constraint < MIN_CONSTRAINT:
            return Fix(None, fit, "nothing in sight fixes the position along this corridor")
        elif not all(self._beats(floor, best.pose, fit, each.pose, other) for other, each in rivals):
            return Fix(None, fit, "another place in the map looks the same")
        best = self.target.register(scan, best.pose, near=True, prior=_POSITION_PRIOR)
        return Fix(se3.shifted(self.origin) @ best.pose @ righting, fit)

    def _beats(self, floor: Floats, pose: Floats, fit: float, rival: Floats, rival_fit: float) -> bool:
        """Whether one place fits clearly better than its rival.

        People and clutter can cause a small lead in the fit of the walls, but they add no floor. So a small lead is
        enough if the floor points confirm it.
        """
        if fit - rival_fit >= min(_MARGIN, _LEAST_MARGIN + 1 - fit):
            return True
        if fit - rival_fit < _LEAST_MARGIN or fit < _WELL_EXPLAINED or len(floor) < _FEWEST_POINTS:
            return False
        here, there = (self.target.check(floor, each).fit for each in (pose, rival))
        return here > _WELL_EXPLAINED and here - there >= _LEAST_MARGIN

    def _rating(self, structure: Floats, pose: Floats, contradiction: float) -> float:
        blocked = _blocked_share(self.target.fine, pose[:3, 3].copy(), se3.apply(pose, structure))
        return self.target.check(structure, pose).fit - contradiction * blocked


def _differ(a: Floats, b: Floats, distance: float, angle: float) -> bool:
    apart, turned = se3.difference(a, b)
    return apart > distance or turned > angle


def _upright(surfels: Surfels) -> Floats:
    return np.asarray(surfels.centres[_is_upright(surfels)])


def _is_upright(surfels: Surfels) -> Mask:
    """Select the surfels of upright structure, which removes the ground, ramps and ceilings."""
    return np.asarray((np.abs(surfels.normals[:, 2]) < 0.7) & _is_stacked(surfels))


@kernel
def _is_stacked(surfels: Surfels) -> Mask:
    """Select surfels that have another above or below them.

    This rejects a lone ring of returns on the floor, which has no normal by which to recognize it.
    """
    stacked = np.zeros(len(surfels.centres), np.bool_)
    for i, (x, y, z) in enumerate(surfels.centres):
        for rise in (-3, -2, -1, 1, 2, 3):
            row = slot(surfels.table, voxel_at(x, y, z, surfels.size) + rise)
            stacked[i] |= (
                surfels.table[row, 0] != 0 and abs(surfels.centres[surfels.table[row, 1], 2] - z) > 0.6 * surfels.size
            )
    return stacked


def _levelling_rotation(surfels: Surfels) -> Floats:
    """Return the rotation that levels a scan which is tilted by at most 35 degrees.

    It makes the normals of floors vertical, and those of walls horizontal.
    """
    normals, up = surfels.normals, np.array([0.0, 0.0, 1.0])
    for degrees in (40, 25, 15, 8, 5):
        along = np.abs(normals @ up)
        floors, walls = (
            normals[along > math.cos(math.radians(degrees))],
            normals[along < math.sin(math.radians(degrees))],
        )
        vector = np.linalg.eigh(floors.T @ floors - walls.T @ walls + np.outer(up, up))[1][:, 2]
        up = vector * np.sign(vector[2])
    return se3.from_parts(np.zeros(3), Rotation.align_vectors([(0, 0, 1)], [up])[0])


@kernel
def _blocked_share(surfels: Surfels, sensor: Floats, points: Floats) -> float:
    """Return the share of rays that would have had to pass through something on the map.

    Unlike an unmatched point, such a ray is evidence against a pose even where the map is incomplete.
    """
    blocked, size = 0, surfels.size
    for x, y, z in points:
        dx, dy, dz = x - sensor[0], y - sensor[1], z - sensor[2]
        length = math.sqrt(dx * dx + dy * dy + dz * dz)
        for step in range(4, int(length / size * 2 * 0.9) - 4):
            share = step * size / 2 / length
            x, y, z = sensor[0] + share * dx, sensor[1] + share * dy, sensor[2] + share * dz
            row = slot(surfels.table, voxel_at(x, y, z, size))
            k = surfels.table[row, 1]
            ox, oy, oz = surfels.centres[k, 0] - x, surfels.centres[k, 1] - y, surfels.centres[k, 2] - z
            if surfels.table[row, 0] and ox * ox + oy * oy + oz * oz < (0.4 * size) ** 2:
                blocked += 1
                break
    return blocked / max(1, len(points))
