"""Robots with corners take turns beside a neighbour that they cannot hear."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planners.navigation.obstacles.people_tracking import Track
from planners.navigation.traffic.close_quarters import SilentNeighbour
from planners.settings import RobotSettings
from tests.support.planning import following

pytestmark = pytest.mark.quick

BOX = RobotSettings(footprint=[[0.38, 0.27], [-0.38, 0.27], [-0.38, -0.27], [0.38, -0.27]])
HERE, TIMES = (0.0, 0.0, 0.0), np.arange(0, 20, 0.2)


def times_of_driving(bearing, robot=BOX, distance=0.65, radius=0.4, stops_at=0.0):
    """When a robot may drive beside something that rocks to and fro until `stops_at`."""
    neighbour, track, times = SilentNeighbour(robot), Track(HERE, radius, 0.0), []
    for step, now in enumerate(TIMES):
        away = distance + 0.08 * (step % 2) * (now < stops_at)
        track.position = (away * math.cos(bearing), away * math.sin(bearing), 0.0)
        if neighbour.restrain(replace(following((0, 0), (1, 0)), made_at=now), HERE, [track]).path:
            times.append(now)
    return times


@given(bearing=st.floats(-math.pi, math.pi), error=st.floats(-0.5, 0.5))
def test_of_two_robots_that_stand_side_by_side_one_starts_well_before_the_other(bearing, error):
    first, second = times_of_driving(bearing)[0], times_of_driving(bearing + math.pi + error)[0]
    assert abs(first - second) > 1.3 and max(first, second) < 4.5


@given(bearing=st.floats(-math.pi, math.pi))
def test_a_robot_waits_while_its_neighbour_moves_and_then_has_time_to_get_away(bearing):
    times = times_of_driving(bearing, stops_at=10.0)
    assert times[0] > 9.7 and times[18] - times[0] < 3.7


@pytest.mark.parametrize("keys", [{"robot": RobotSettings(radius=0.47)}, {"distance": 1.0}, {"radius": 0.2}])
def test_a_round_robot_does_not_wait_and_nor_does_any_for_a_person_or_for_what_is_out_of_reach(keys):
    assert len(times_of_driving(3.0, stops_at=math.inf, **keys)) == len(TIMES)
