"""Driving through a node on an arc."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from patrold.sim.world.kinematics import World
from planners import Pose
from planners.motion.controller import Controller
from planners.navigation.cornering import Cornering
from planners.search import overlay
from planners.search.path_finder import PathFinder
from planners.settings import RobotSettings
from tests.support.missions import mission_in, track_of
from tests.support.planning import following
from tests.support.sites import TUNING, hall

pytestmark = pytest.mark.quick

FAST = RobotSettings(max_speed=1.0, max_turn_rate=2.0)
SQUARE = {"a": (2, 2), "b": (7, 2), "c": (7, 7), "d": (2, 7)}
ANGLES = st.floats(0, math.tau)


def test_a_robot_drives_round_a_square_of_nodes_without_stopping_and_visits_each_sooner(tmp_path, monkeypatch):
    def patrol():
        robot = {"max_speed": 1.0, "max_turn_rate": 2.0}
        figures, track = track_of(mission_in(tmp_path, [], SQUARE, robot, size=(9, 9), duration=80))
        return figures["worst_idleness"], abs(track[200:, 4]).min()

    worst, slowest = patrol()
    monkeypatch.setattr(Cornering, "rounded", lambda _, route, *__: route)
    worst_with_stops, slowest_with_stops = patrol()
    assert slowest > 0.7 > 0.3 > slowest_with_stops
    assert worst < 0.92 * worst_with_stops


@given(arriving=ANGLES, leaving=ANGLES, post=st.tuples(st.floats(5, 9), st.floats(2, 6)))
def test_a_rounded_route_reaches_its_goal_and_keeps_clear_of_things_beyond_it_too(arriving, leaving, post):
    start, aim = ((7 + 3 * math.cos(angle), 4 + 3 * math.sin(angle), 0.0) for angle in (arriving, leaving))
    goal, finder = replace(hall().goal("d"), aim=aim), PathFinder(hall().surface, TUNING.planner)
    in_the_way, cornering = overlay.around(np.array([(*post, 0.0)]), 0.6), Cornering(finder, FAST)
    route = finder.to_goal_region(start, *goal.target(0.0), aim, in_the_way)
    if route is not None and (
        through := cornering.with_run_out(route := cornering.rounded(route, goal, 0, in_the_way))
    ):
        assert goal.is_reached(route.at(route.length), 0.0)
        assert through.length > route.length + 0.3
        assert through.locate((*post, 0.0), route.length - 0.5, math.inf)[1] > 0.6


@pytest.mark.parametrize("degrees", range(20, 50, 5))
def test_a_fast_robot_that_meets_its_path_at_an_angle_does_not_weave(degrees):
    angle = math.radians(degrees)
    start = (4 - 2 * math.cos(angle), 4 - 2 * math.sin(angle))
    world, controller = World(hall().surface, FAST, [Pose(*start, 0, angle)], 3.0), Controller(hall().surface, FAST)
    approach, onward, offsets = following(start, (6, 4 + 2 * math.tan(angle))), following((3.9, 4), (13, 4)), []
    for step in range(1, 90):
        plan = onward if offsets or world.poses[0, 0] > 4 else approach
        world.command(0, controller.step(world.now, world.sense(0), plan), world.now + 0.3)
        world.advance(step / 10)
        offsets += [world.poses[0, 1] - 4] * (plan is onward)
    sides = np.sign([offset for offset in offsets if abs(offset) > 0.02])
    assert np.count_nonzero(np.diff(sides)) <= 2 and abs(offsets[-1]) < 0.01
