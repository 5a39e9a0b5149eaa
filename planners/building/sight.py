"""What a robot's own sensor says about a door or a lift's car."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from planners.building.equipment import Opening, Reports
from planners.building.layout import Doorway, Landing, Layout, Shaft
from planners.motion.reading import Reading, in_map
from planners.navigation.obstacles.visibility import horizon_of, in_sight

_LEAF = 0.2
"""A point this near the line of a shut door is taken to be its leaf, m."""
_FRAME = 0.2
"""A point this near a door's frame or a car's wall may be part of it, m."""


def without_leaves(reading: Reading, shut: Iterable[Doorway], swinging: Iterable[Doorway]) -> Reading:
    """Hide these doors from the path planner, which would take them for obstacles. The proximity stop sees them."""
    reaches = dict.fromkeys(shut, _LEAF) | {door: _LEAF + door.swing for door in swinging}
    if not reaches:
        return reading
    points, kept = in_map(reading.scan, reading.pose), np.ones(len(reading.scan), np.bool_)
    for door, reach in reaches.items():
        kept &= door.distances(points) > reach
    return replace(reading, scan=reading.scan[kept])


def sees_open(reading: Reading, door: Doorway) -> bool | None:
    """Whether the scan passes through a doorway, or ends on it. Return `None` if the robot cannot tell from here."""
    left, along = door.offsets(in_map(reading.scan, reading.pose))
    if np.count_nonzero((np.abs(left) < _LEAF) & (np.abs(along) < max(door.width / 2 - _FRAME, 0.1))) > 1:
        return False
    (side,), (aside,) = door.offsets(np.array([reading.pose.position]))
    is_in_front = abs(aside) < door.width / 2 + abs(side) / 2
    beyond = door.point(-np.copysign(2 * _LEAF, side))
    return True if is_in_front and in_sight(beyond, 0.0, horizon_of(reading), reading.pose) else None


def with_seen_doors(reports: Reports, layout: Layout, reading: Reading) -> Reports:
    """Judge by the sensor each door in view that has no controller, or whose controller is silent."""
    near = (door for door in layout.near(reading.pose.position, reading.sensor_range) if not isinstance(door, Landing))
    looks = {door.name: sees_open(reading, door) for door in near if reports.opening(door.name) is Opening.UNKNOWN}
    seen = {name: Opening.OPEN if is_open else Opening.CLOSED for name, is_open in looks.items() if is_open is not None}
    return reports._replace(seen=seen)


def sees_empty_car(reading: Reading, shaft: Shaft, landing: Landing, radius: float) -> bool:
    """Whether the scan reaches through the open door to where a robot would stand, and shows nothing in the car.

    A 3D sensor that finds no floor in the car puts points there too.
    """
    points = in_map(reading.scan, reading.pose)
    is_empty = np.count_nonzero(shaft.contains(points, _FRAME + min(reading.map_error, _FRAME))) < 2
    is_seen = in_sight(landing.middle_of_car, radius - 0.2, horizon_of(reading), reading.pose)
    return bool(is_empty and is_seen and sees_open(reading, landing))
