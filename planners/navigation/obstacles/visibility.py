"""Visibility tests against a scan's *horizon*: the range up to which it saw free space in each direction."""

import math

import numpy as np

from mapping.kernels import Floats, Point, kernel
from planners.motion.local_map import blind_array
from planners.motion.reading import Pose, Reading

_SECTORS = 60
_SLACK = 0.1
_SAME_STOREY = 1.0


def horizon_of(reading: Reading) -> Floats:
    return _horizon(reading.scan, float(reading.sensor_range), float(reading.field_of_view), blind_array(reading))


@kernel
def in_sight(point: Point, radius: float, horizon: Floats, pose: Pose) -> bool:
    """Whether the scan reaches the near side of a sphere. With a negative radius, it must see that far past `point`."""
    dx, dy = point[0] - pose.x, point[1] - pose.y
    reach = horizon[_sector(math.atan2(dy, dx) - pose.yaw)]
    return bool(abs(point[2] - pose.z) < _SAME_STOREY and math.hypot(dx, dy) - radius - _SLACK < reach)


@kernel
def _sector(bearing: float) -> int:
    return math.floor(bearing / math.tau * _SECTORS) % _SECTORS


@kernel
def _horizon(scan: Floats, sensor_range: float, field_of_view: float, blind: Floats) -> Floats:
    """Return the free range in each sector. A point also limits the adjacent sectors, as rays miss objects' edges."""
    ranges = np.full(_SECTORS, sensor_range - 0.2)
    seen = math.floor(field_of_view / math.tau * _SECTORS / 2 + 0.1)
    ranges[seen : _SECTORS - seen] = -math.inf
    for k in range(len(blind)):
        for step in range(math.ceil(2 * blind[k, 1] / math.tau * _SECTORS) + 1):
            ranges[_sector(blind[k, 0] - blind[k, 1] + step * math.tau / _SECTORS)] = -math.inf
    for i in range(len(scan)):
        sector = _sector(math.atan2(scan[i, 1], scan[i, 0]))
        for k in (sector - 1, sector, (sector + 1) % _SECTORS):
            ranges[k] = min(ranges[k], math.hypot(scan[i, 0], scan[i, 1]))
    return ranges
