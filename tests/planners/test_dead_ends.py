"""Robots that all want the far end of one dead end, and so must keep making way for each other."""

import math

import numpy as np
import pytest

from planners.navigation.plan import TeammatePath
from planners.navigation.traffic import rules
from planners.navigation.traffic.rules import Distances, Rank
from planners.search.polyline import Polyline
from planners.settings import RobotSettings
from protocol.messages import Path, Way
from tests.support.missions import figures_of, mission_in

NODES = {"a": (1.2, 1), "b": (7, 3), "c": (1.2, 5), "d": (1, 3)}
ROUTES = [["b", "a"], ["b", "c"], ["d", "b"]]
FIELD = {"realism": "field", "field": {"people": 0, "clutter": 0}}


def rectangle(length, width, **more):
    x, y = length / 2, width / 2
    return {"footprint": [[x, y], [-x, y], [-x, -y], [x, -y]], "max_turn_rate": 2.0} | more


def dead_end(width):
    return [(3, 0, 8, 3 - width / 2), (3, 3 + width / 2, 8, 6)]


def contest(folder, walls, robot, robots=2, nodes=NODES, **sim):
    """Return the fewest waypoints that any robot reached, and the number of interferences."""
    run = mission_in(folder, walls, nodes, robot, robots=robots, routes=ROUTES[:robots], **sim)
    run.world.poses[:] = [(*NODES[name], 0, 0) for name in "acd"[:robots]]
    figures = figures_of(run)
    assert figures["collisions"] == 0
    return min(each["waypoints_reached"] for each in figures["robots"].values()), figures["interferences"]


@pytest.mark.parametrize(("width", "world"), [(1.5, {}), (1.8, {}), (2.0, {}), (2.0, FIELD)])
def test_a_rectangle_does_not_give_way_into_a_corner_that_it_does_not_fit(tmp_path, width, world):
    fewest, interferences = contest(tmp_path, dead_end(width), rectangle(0.52, 0.44), duration=100, **world)
    assert fewest >= 4 and interferences == 0


def test_a_robot_that_shuttles_along_the_way_of_others_lets_them_through(tmp_path):
    robot = rectangle(1.0, 0.66, safety_distance=1.6, max_speed=0.4, max_turn_rate=1.0)
    assert contest(tmp_path, dead_end(1.2), robot, robots=3, duration=200)[0] >= 1


@pytest.mark.parametrize("width", [1.2, 2.0])
def test_where_nobody_can_pass_the_robot_in_front_goes_on_to_the_goal_that_both_want(tmp_path, width):
    nodes = {"a": (1, width / 2), "c": (8, width / 2), "b": (11, width / 2)}
    sim = {"size": (12, width), "robots": 2, "routes": [["b", "a"], ["b", "c"]], "duration": 150}
    run = mission_in(tmp_path, [], nodes, {"radius": 0.45, "max_speed": 0.8, "max_turn_rate": 2.0}, **sim)
    run.world.poses[:] = (*nodes["a"], 0, 0), (*nodes["c"], 0, 0)
    at_the_end = []
    figures_of(run, lambda now: run.world.poses[1, 0] > 10.4 and at_the_end.append(now))
    assert np.diff([0, *at_the_end, 150]).max() < 25


@pytest.mark.parametrize("seed", [1, 2])
def test_a_manoeuvre_does_not_swing_towards_a_waiting_teammate(tmp_path, seed):
    room = [(4.5, 0, 4.65, 2.53), (4.5, 3.47, 4.65, 6), (4.5, 0, 8, 2), (4.5, 4, 8, 6)]
    robot = rectangle(0.76, 0.54, safety_distance=1.33, max_speed=0.4)
    fewest, interferences = contest(tmp_path, room, robot, 3, NODES | {"b": (6.5, 3)}, duration=200, seed=seed, **FIELD)
    assert fewest >= 2 and interferences < 5


def test_a_robot_that_is_blind_behind_reverses_all_the_way_out_of_an_aisle(tmp_path):
    nodes = NODES | {"b": (6.5, 3)}
    assert contest(tmp_path, dead_end(1.0), rectangle(0.76, 0.54), 1, nodes, duration=80, **FIELD)[0] >= 3


@pytest.mark.parametrize("bearing", range(0, 71, 10))
def test_a_robot_that_waits_too_close_to_a_teammate_does_not_creep_closer(bearing):
    way = Way(ticket=1, root="r2", depth=0, lease=0.0, clear=0.0, waited=0)
    teammate = TeammatePath("r2", Path(points=[(1, 0, 0)], cost=0, radius=0.3, way=way), 0.0)
    near = rules.neighbours((teammate,), (0, 0, 0), 5.0, RobotSettings())
    end = (2 * math.cos(math.radians(bearing)), 2 * math.sin(math.radians(bearing)), 0)
    path = Polyline.through(np.array([(0, 0, 0), end]))
    assert rules.free_length(path, 3.0, near, Rank(2, "r1", 0, "r1"), Distances.around(1.2))[0] == 0


@pytest.mark.parametrize(("x", "restart"), [(6.3, 5), (6.9, 6), (6.9, 7)])
def test_a_robot_gives_room_to_a_teammate_that_has_restarted_and_cannot_turn(tmp_path, x, restart):
    """r1 has squeezed in front of the dead r2, which wakes up having seen nothing behind itself."""
    nodes, routes = {"a": (1, 1), "b": (x + 0.6, 0.6), "c": (1.2, 5)}, [["b", "a"], ["a", "c"]]
    sim = FIELD | {"robots": 2, "routes": routes, "events": [{"at": 0.1, "until": restart, "kill": "r2"}]}
    run = mission_in(tmp_path, [(0, 2, 6, 2.3)], nodes, rectangle(0.52, 0.44), duration=50, **sim)
    run.world.poses[:] = (7.5, 4, 0, -math.pi / 2), (x, 0.9, 0, 0)
    figures = figures_of(run)
    assert figures["collisions"] == 0 and all(each["waypoints_reached"] for each in figures["robots"].values())
