"""The local map: a short-term memory of scans, for a sensor that does not see all round.

It records the obstacles that are now out of view, and which of the space out of view was seen to be free. It is kept in
the odometry frame, so that localization corrections do not smear it.
"""

import math
from typing import NamedTuple

import numpy as np

from mapping.footprint import Footprint, gap_to
from mapping.kernels import Floats, inlined, kernel
from planners.motion.reading import FULL_CIRCLE, Pose, Reading

FREE_SPACE_MAX_AGE = 30.0
"""Space that was seen to be free this recently may be reversed or turned into, s."""
BODY_SLACK = 0.03
"""Space this close to where the body is or was counts as seen, m."""
ALWAYS_REMEMBERED = 0.1
"""Points out of view never expire while they are this close to the robot's turning circle, m."""
_SECTORS = 90
_SWEEPS = 32
_SWEEP_DISTANCE, _SWEEP_TURN = 0.15, 0.25
"""A scan is stored, as a "sweep", each time that the robot has driven forwards or turned this far, m and rad."""
_RANGE_SLACK = 0.06
_REACH = 1.5
"""Points are remembered this far beyond the robot's radius, m."""
_POINT_SPACING, _POINT_MEMORY, _MOST_POINTS = 0.03, 5.0, 400
_FRINGE = 2
"""For a robot with corners, points this many sectors from the edge of the view are kept like those beyond it.

Otherwise each scan would replace them before a slow motion had carried any of them out of view.
"""
_TELEPORT = 1.0
_NO_SECTORS = np.empty((0, 2))


class LocalView(NamedTuple):
    """A snapshot of the local map that another thread may read. Queries are in the robot's frame at that moment."""

    odometry: Pose
    hidden: Floats
    """(n, 3) points that were seen, and are now outside the field of view."""
    sweeps: Floats
    """(k, 6) earlier scans, the latest first: x, y and yaw of the robot, the time, and x and y of the sensor."""
    ranges: Floats
    """(k, sectors) the free range of each sweep in each sector. There are no rows if the sensor sees all round."""

    @property
    def sees_all_round(self) -> bool:
        return not len(self.sweeps)


ALL_ROUND = LocalView(Pose(0.0, 0.0, 0.0, 0.0), np.empty((0, 3)), np.empty((0, 6)), np.empty((0, _SECTORS)))


class LocalMap:
    def __init__(self, footprint: Footprint) -> None:
        self.view = ALL_ROUND
        self._radius, self._fringe = footprint.radius, 0 if footprint.is_round else _FRINGE
        self._points: Floats = np.empty((0, 4))
        """(n, 4) remembered points: x and y in the odometry frame, z, and the time at which each was seen."""
        self._kept_at = ALL_ROUND.odometry

    def update(self, reading: Reading) -> None:
        view = self.view
        if reading.field_of_view >= FULL_CIRCLE and not reading.blind:
            self.view = ALL_ROUND
            return
        pose = Pose(*map(float, reading.odometry_pose or reading.pose))
        if view.sees_all_round or math.dist(pose[:2], view.odometry[:2]) > _TELEPORT:
            view, self._points = ALL_ROUND, self._points[:0]
        keeps_last = self._is_time_for_a_sweep(pose)
        sensor = float(reading.sensor_position[0]), float(reading.sensor_position[1])
        ranges = _ranges(
            reading.scan, sensor, float(reading.sensor_range), float(reading.field_of_view), blind_array(reading)
        )
        now = float(reading.scan_at)
        self.view, self._points = _advance(
            view, self._points, pose, reading.scan, sensor, ranges, now, keeps_last, self._radius, self._fringe
        )
        if len(self.view.hidden) > _MOST_POINTS:
            self._forget_the_furthest()

    def _is_time_for_a_sweep(self, pose: Pose) -> bool:
        """Reversing does not count, since new sweeps would push out those that show the way back."""
        kept = self._kept_at
        dx, dy = pose.x - kept.x, pose.y - kept.y
        is_due = abs(math.remainder(pose.yaw - kept.yaw, math.tau)) > _SWEEP_TURN
        if math.hypot(dx, dy) > _SWEEP_DISTANCE:
            is_due = is_due or dx * math.cos(pose.yaw) + dy * math.sin(pose.yaw) > 0
            self._kept_at = pose._replace(yaw=kept.yaw)
        if is_due:
            self._kept_at = pose
        return is_due

    def _forget_the_furthest(self) -> None:
        """Keep only the nearest hidden points. They are also the first rows of `_points`, in the same order."""
        hidden = self.view.hidden
        kept = np.argsort(np.hypot(hidden[:, 0], hidden[:, 1]), kind="stable")[:_MOST_POINTS]
        self.view = self.view._replace(hidden=hidden[kept])
        self._points = np.concatenate([self._points[kept], self._points[len(hidden) :]])


def blind_array(reading: Reading) -> Floats:
    return np.array(reading.blind, np.float64) if reading.blind else _NO_SECTORS


@inlined
def unseen_for(view: LocalView, footprint: Footprint, x: float, y: float) -> float:
    """Seconds since a place was last seen to be free, or was under the robot; infinite if it never was."""
    pose, sweeps = view.odometry, view.sweeps
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    x, y = pose.x + cos * x - sin * y, pose.y + sin * x + cos * y
    for k in range(len(sweeps)):
        dx, dy, cos, sin = x - sweeps[k, 0], y - sweeps[k, 1], math.cos(sweeps[k, 2]), math.sin(sweeps[k, 2])
        ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
        dx, dy = ahead - sweeps[k, 4], aside - sweeps[k, 5]
        is_seen = math.sqrt(dx * dx + dy * dy) < view.ranges[k, _sector(math.atan2(dy, dx))] + _RANGE_SLACK
        if is_seen or gap_to(footprint, ahead, aside) < BODY_SLACK:
            return float(sweeps[0, 3] - sweeps[k, 3])
    return math.inf if len(sweeps) else 0.0


@inlined
def _sector(bearing: float) -> int:
    return math.floor(bearing / math.tau * _SECTORS) % _SECTORS


@inlined
def _is_at_the_edge(ranges: Floats, sector: int, fringe: int) -> bool:
    """Whether a sector is out of view, or within `fringe` sectors of one that is."""
    nearest = math.inf
    for k in range(sector - fringe, sector + fringe + 1):
        nearest = min(nearest, ranges[k % _SECTORS])
    return nearest < 0


@inlined
def _is_among(points: Floats, x: float, y: float) -> bool:
    nearest = math.inf
    for i in range(len(points)):
        nearest = min(nearest, abs(points[i, 0] - x) + abs(points[i, 1] - y))
    return nearest < _POINT_SPACING


@kernel
def _ranges(scan: Floats, sensor: tuple[float, float], reach: float, field_of_view: float, blind: Floats) -> Floats:
    ranges = np.full(_SECTORS, reach)
    for sector in range(_SECTORS):
        bearing = ((sector + 0.5) / _SECTORS + 0.5) % 1 * math.tau - math.pi
        is_hidden = abs(bearing) > field_of_view / 2 - math.pi / _SECTORS + 1e-6
        for k in range(len(blind)):
            is_hidden |= abs((bearing - blind[k, 0] + math.pi) % math.tau - math.pi) < blind[k, 1]
        if is_hidden:
            ranges[sector] = -math.inf
    for i in range(len(scan)):
        dx, dy = scan[i, 0] - sensor[0], scan[i, 1] - sensor[1]
        sector = _sector(math.atan2(dy, dx))
        ranges[sector] = min(ranges[sector], math.sqrt(dx * dx + dy * dy))
    return ranges


@kernel
def _advance(
    view: LocalView,
    old: Floats,
    pose: Pose,
    scan: Floats,
    sensor: tuple[float, float],
    ranges: Floats,
    now: float,
    keeps_last: bool,
    radius: float,
    fringe: int,
) -> tuple[LocalView, Floats]:
    """Add a scan to the local map. Return the new view and the new remembered points.

    Within the field of view, the scan replaces what was remembered. Points outside it expire, except those so close
    that the robot could hit them by turning on the spot.
    """
    points, hidden, count = np.empty((len(old) + len(scan), 4)), np.empty((len(old), 3)), 0
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    for i in range(len(old)):
        dx, dy = old[i, 0] - pose.x, old[i, 1] - pose.y
        ahead, aside, beyond = cos * dx + sin * dy, cos * dy - sin * dx, math.sqrt(dx * dx + dy * dy) - radius
        is_believed = beyond < (_REACH if now - old[i, 3] < _POINT_MEMORY else ALWAYS_REMEMBERED)
        dx, dy = ahead - sensor[0], aside - sensor[1]
        sector = _sector(math.atan2(dy, dx))
        is_seen_past = ranges[sector] > math.sqrt(dx * dx + dy * dy) + _RANGE_SLACK
        if is_believed and _is_at_the_edge(ranges, sector, fringe) and not is_seen_past:
            hidden[count, 0], hidden[count, 1], hidden[count, 2] = ahead, aside, old[i, 2]
            points[count, 0], points[count, 1], points[count, 2], points[count, 3] = (
                old[i, 0],
                old[i, 1],
                old[i, 2],
                old[i, 3],
            )
            count += 1
    hidden, last_x, last_y = hidden[:count], math.inf, math.inf
    for i in range(len(scan)):
        ahead, aside = scan[i, 0], scan[i, 1]
        is_near = ahead * ahead + aside * aside < (radius + _REACH) ** 2
        is_apart = abs(ahead - last_x) + abs(aside - last_y) > _POINT_SPACING
        if not is_near or not is_apart:
            continue
        sector = _sector(math.atan2(aside - sensor[1], ahead - sensor[0]))
        if ranges[sector] >= 0 and not (_is_at_the_edge(ranges, sector, fringe) and _is_among(hidden, ahead, aside)):
            points[count, 0], points[count, 1] = pose.x + cos * ahead - sin * aside, pose.y + sin * ahead + cos * aside
            points[count, 2], points[count, 3] = scan[i, 2], now
            count, last_x, last_y = count + 1, ahead, aside

    first = 0 if keeps_last or len(view.sweeps) < 2 else 1
    rows = 1 + min(len(view.sweeps) - first, _SWEEPS - 1)
    sweeps, all_ranges = np.empty((rows, 6)), np.empty((rows, _SECTORS))
    latest = pose.x, pose.y, pose.yaw, now, sensor[0], sensor[1]
    for k in range(rows):
        for column in range(6):
            sweeps[k, column] = view.sweeps[first + k - 1, column] if k else latest[column]
        for sector in range(_SECTORS):
            all_ranges[k, sector] = view.ranges[first + k - 1, sector] if k else ranges[sector]
    return LocalView(pose, hidden, sweeps, all_ranges), points[:count]
