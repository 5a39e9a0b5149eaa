"""Doors that are not where the map has them, real shapes, people, and checkpoints: whole missions on small plans."""

import math

import numpy as np
import pytest

from patrold.sim.virtual import daemons
from planners.navigation.local.path_fitting import PathFitter
from planners.navigation.obstacles.surroundings import Surroundings
from planners.navigation.plan import Situation, TeammatePath
from protocol.messages import Path
from tests.support.missions import crossings, figures_of, mission_in, track_of
from tests.support.planning import following
from tests.support.sites import partition

ROUND = {"radius": 0.33}
LONG = {"footprint": [[0.5, 0.33], [-0.5, 0.33], [-0.5, -0.33], [0.5, -0.33]], "safety_distance": 1.4}
ENDS = {"a": (1.5, 1.2), "b": (6.5, 4.5)}
DOOR = partition((2.5, 3.4))
NOBODY = {"people": 0, "clutter": 0}


def watch_obstructions(run):
    shared = set()
    return shared, lambda _: shared.update(
        point for robot in run.robots.values() if robot.plan for point in robot.plan.obstructions
    )


@pytest.mark.parametrize(
    "built",
    [partition((2.65, 3.55)), partition((2.35, 3.25), x=4.1), partition((2.6, 3.4))],
    ids=["door moved", "wall moved too", "door narrower"],
)
@pytest.mark.parametrize("realism", ["ideal", "field"])
def test_the_opening_that_is_really_there_is_used(tmp_path, built, realism):
    figures, track = track_of(
        mission_in(tmp_path, DOOR, ENDS, ROUND, built, duration=70, realism=realism, field=NOBODY)
    )
    assert (figures["off_surface"], figures["alerts"]) == (0, [])
    assert crossings(track) >= 4


@pytest.mark.parametrize("strategy", ["planned", "cc"])
@pytest.mark.parametrize("realism", ["ideal", "field"])
def test_a_long_robot_uses_a_door_that_its_circle_does_not_fit_and_does_not_turn_in_it(tmp_path, realism, strategy):
    settings = {"patrol.strategy": strategy}
    run = mission_in(tmp_path, DOOR, ENDS, LONG, settings=settings, duration=80, realism=realism, field=NOBODY)
    figures, track = track_of(run)
    assert figures["off_surface"] == 0 and crossings(track) >= 3
    assert abs(np.sin(track[abs(track[:, 0] - 4.075) < 0.3, 3])).max() < 0.4


def test_a_long_robot_backs_out_of_an_aisle_in_which_it_cannot_turn(tmp_path):
    aisle, nodes = [(5, 0, 8, 2.5), (5, 3.45, 8, 6)], {"a": (1.5, 1.2), "b": (6.8, 3.0)}
    figures, track = track_of(mission_in(tmp_path, aisle, nodes, LONG, duration=90, realism="field", field=NOBODY))
    assert (figures["off_surface"], figures["unvisited"]) == (0, []) and crossings(track) >= 3


def test_someone_who_stands_in_a_door_is_waited_for_and_is_no_obstruction(tmp_path):
    person = {"at": 0, "until": 25, "obstacle": [4.1, 2.95, 0], "radius": 0.22, "height": 1.7}
    run = mission_in(tmp_path, DOOR, ENDS, ROUND, duration=40, events=[person], routes=[["a", "b"]])
    shared, watch = watch_obstructions(run)
    sides = []
    figures = figures_of(run, lambda now: (watch(now), sides.append(run.world.poses[0, 0] > 4.075)))
    assert not shared and figures["off_surface"] == 0
    assert 24 <= sides.index(not sides[0]) < 32


def test_people_are_passed_slowly_and_with_room_and_are_never_shared(tmp_path):
    field = {"people": 6, "clutter": 0}
    run = mission_in(tmp_path, DOOR, ENDS, ROUND, duration=150, realism="field", field=field)
    (shared, watch), near = watch_obstructions(run), []

    def note():
        (x, y, _, yaw), people = run.world.poses[0], run.world.obstacles
        ahead = (people[:, 0] - x) * math.cos(yaw) + (people[:, 1] - y) * math.sin(yaw)
        gaps = np.hypot(people[:, 0] - x, people[:, 1] - y) - people[:, 3] - 0.33
        near.extend([run.world.velocities[0, 0]] * bool(((gaps < 0.25) & (ahead > 0.2)).any()))

    run.each_step = note
    figures = figures_of(run, watch)
    assert (figures["off_surface"], figures["unvisited"], shared) == (0, [], set())
    assert near and max(near) < 0.65


def test_someone_who_stands_in_the_open_is_passed_with_room(tmp_path):
    person = {"at": 0, "obstacle": [4, 2.85, 0], "radius": 0.22, "height": 1.7}
    _, track = track_of(mission_in(tmp_path, [], ENDS, ROUND, duration=50, events=[person]))
    assert crossings(track) >= 4
    assert np.hypot(track[:, 0] - 4, track[:, 1] - 2.85).min() > 0.22 + 0.33 + 0.18


@pytest.mark.parametrize("y", [2.7, 3.3], ids=["on the right", "on the left"])
def test_a_long_robot_squeezes_past_a_post_but_not_past_someone_who_may_yet_walk_on(tmp_path, y):
    post = {"at": 0, "obstacle": [4.2, y, 0], "radius": 0.22, "height": 1.7}
    walls, nodes = [(3, 0, 5.5, 2.0), (3, 4.0, 5.5, 6)], {"a": (1.5, 3.0), "b": (7.0, 3.0)}
    run = mission_in(tmp_path, walls, nodes, LONG, duration=60, events=[post], routes=[["b", "a"]])
    run.world.poses[0] = 1.5, 3.0, 0, 0
    figures, track = track_of(run)
    assert np.hypot(track[:150, 0] - 4.2, track[:150, 1] - y).min() > 0.22 + math.hypot(0.5, 0.33)
    assert track[:, 0].max() > 6 and figures["off_surface"] == 0


@pytest.mark.parametrize("side", [1, -1])
def test_a_long_robot_that_makes_room_does_not_swing_a_corner_into_a_teammate(tmp_path, side):
    run = mission_in(tmp_path, [], ENDS, LONG, robots=2)
    run.world.poses[:] = (3, 3, 0, side * 0.9), (4.05, 3, 0, math.pi)
    teammate = TeammatePath("r2", Path(points=[(4.05, 3, 0)], cost=0, radius=0.6), 0.0)
    situation = Situation(0.0, run.world.sense(0), None, (teammate,))
    surroundings = Surroundings(run.site.surface, run.scenario.robot)
    surroundings.update(situation)
    away = following((3, 3), (3, 3 - 2 * side))  # the shorter turn to it is through the teammate
    plan = PathFitter(run.site).fit(away, situation, surroundings.to_get_away_from((3, 3, 0)))
    assert plan.gear or (plan.heading is not None and side * plan.heading > 0.9)


def test_manoeuvres_keep_off_a_teammate_but_not_those_of_the_papers_planner(tmp_path):
    run = mission_in(tmp_path, DOOR, ENDS, LONG, robots=2)
    run.world.poses[:] = (2.7, 3.2, 0, -1.1), (2.4, 1.7, 0, 0)
    teammate = TeammatePath("r2", Path(points=[(2.4, 1.7, 0)], cost=0, radius=0.6), 0.0)
    through_the_door = following((2.7, 3.2), (3.5, 2.95), (6, 2.95))

    def first_leg(fitter, *heard):
        return fitter.fit(through_the_door, Situation(0.0, run.world.sense(0), None, heard), np.empty((0, 3))).path

    def gap(path):
        return np.linalg.norm(path.points[:-1] - (2.4, 1.7, 0), axis=1).min()  # the last point is only aimed at

    alone = first_leg(PathFitter(run.site))
    assert np.array_equal(first_leg(PathFitter(run.site), teammate).points, alone.points)
    assert gap(alone) < LONG["safety_distance"] <= gap(first_leg(PathFitter(run.site, minds_teammates=True), teammate))


def two_long_robots(folder, first, second, robot=LONG, **sim):
    nodes = {"a": (6.5, 1.2), "b": (6.5, 4.8), "c": (1.2, 1.2), "d": (1.2, 4.8)}
    run = mission_in(folder, [], nodes, robot, duration=50, robots=2, routes=[["c", "d"], ["b", "a"]], **sim)
    run.world.poses[:] = [(x, y, 0, yaw) for x, y, yaw in (first, second)]
    return figures_of(run)


@pytest.mark.parametrize("realism", ["ideal", "field"])
@pytest.mark.parametrize(
    ("heading", "other"),
    [
        (-1.3, (4.96, 3.23, 2.29)),
        (1.83, (2.94, 2.9, -1.29)),
        (0.06, (4.3, 1.99, 0.57)),
        (0.07, (4.7, 3.89, 2.69)),
        (-1.3, (4.94, 3.41, -1.14)),
    ],
)
def test_long_robots_inside_each_others_turning_circles_get_apart_untouched(tmp_path, heading, other, realism):
    world = {"realism": "field", "field": NOBODY} if realism == "field" else {}
    figures = two_long_robots(tmp_path, (4, 3, heading), other, **world)
    assert figures["collisions"] == 0 and all(robot["waypoints_reached"] for robot in figures["robots"].values())


@pytest.mark.parametrize("shape", [ROUND, {"footprint": [[0.26, 0.22], [-0.26, 0.22], [-0.26, -0.22], [0.26, -0.22]]}])
@pytest.mark.parametrize("seed", [4, 11, 23, 29])
def test_fast_robots_with_lag_and_no_radio_do_not_collide_at_a_blind_corner(tmp_path, shape, seed):
    nodes, robot = {"a": (0.9, 4.9), "b": (5.1, 0.9)}, shape | {"max_speed": 1.0, "max_turn_rate": 2.0}
    sim = {"robots": 2, "routes": [["b", "a"], ["a", "b"]], "realism": "field", "field": NOBODY, "loss": 1.0}
    run = mission_in(tmp_path, [(0, 0, 4.2, 4.1)], nodes, robot, size=(6, 6), duration=10, seed=seed, **sim)
    run.world.poses[:] = (0.8 + 0.07 * seed, 4.8, 0, 0), (4.9, 1.7, 0, 1.57)
    figures = figures_of(run)
    assert figures["collisions"] == 0 and figures["closest_approach"] < 1.5


def test_long_robots_that_can_neither_turn_nor_reverse_stay_put_and_say_so(tmp_path):
    figures = two_long_robots(tmp_path, (3, 3, 0), (4.1, 3, math.pi), LONG | {"reverse": False})
    assert figures["collisions"] == 0
    assert {alert["subject"] for alert in figures["alerts"] if alert["kind"] == "stuck"} == {"r1", "r2"}


@pytest.mark.parametrize(("doors", "kind"), [([(0.4, 1.3), (12.5, 13.4)], "blocked"), ([(0.4, 1.3)], "unreachable")])
@pytest.mark.parametrize("radius", [0.3, 0.6])
@pytest.mark.slow
def test_a_way_that_stays_blocked_raises_one_alert_which_clears_once_it_is_seen_open(tmp_path, doors, kind, radius):
    walls = [(4, low, 4.15, high) for low, high in np.reshape([0, *np.ravel(doors), 14], (-1, 2))]
    nodes = {"a": (1.2, 1.0), "b": (6.8, 1.0), "c": (1.2, 3.5), "d": (6.8, 3.5)}
    nodes = nodes if kind == "blocked" else {"a": nodes["a"], "b": nodes["b"], "c": nodes["c"]}
    shut = {"at": 0, "until": 330, "obstacle": [4.075, 0.85, 0], "radius": radius}
    run = mission_in(tmp_path, walls, nodes, ROUND, size=(8, 14), duration=600, events=[shut])
    run.world.poses[0, :2] = 1.2, 2.0
    (alert,) = figures_of(run)["alerts"]
    assert alert["kind"] == kind and alert["raised_at"] < 150 and alert["cleared_at"] > 330


@pytest.mark.slow
def test_an_obstruction_goes_with_what_blocked_the_way_although_boxes_beside_it_stay(tmp_path):
    shut = {"at": 0, "until": 60, "obstacle": [4.075, 2.95, 0], "radius": 0.6}
    boxes = [{"at": 0, "obstacle": [2.9, y, 0], "radius": 0.4} for y in (1.4, 4.5)]
    nodes = {"a": (1.0, 2.0), "c": (1.0, 4.0), "b": (6.5, 3.0)}
    run = mission_in(tmp_path, DOOR, nodes, ROUND, duration=170, events=[shut, *boxes])
    run.world.poses[0, :2] = 1.5, 3.0
    shared, watch = watch_obstructions(run)
    figures = figures_of(run, watch)
    assert shared and not run.robots["r1"].plan.obstructions
    assert figures["nodes"]["b"]["worst_idleness"] < 130


@pytest.mark.parametrize("realism", ["ideal", "field"])
@pytest.mark.parametrize(("robot", "strategy"), [(ROUND, "planned"), (LONG, "planned"), (ROUND, "cc")])
@pytest.mark.slow
def test_each_of_three_close_checkpoints_gets_its_action_from_the_very_spot(
    tmp_path, monkeypatch, realism, robot, strategy
):
    spots = {"p": (2.0, 2.0, 0), "q": (2.13, 2.07, 90), "r": (2.6, 2.0, -135)}
    nodes = {name: (x, y, {"action": "look", "heading": heading}) for name, (x, y, heading) in spots.items()}
    errors = {name: [] for name in spots}

    async def perform(request):
        (x, y, heading), pose = spots[request.node], request.pose
        turn = abs(math.remainder(pose.yaw - math.radians(heading), math.tau))
        errors[request.node].append((math.dist(pose[:2], (x, y)), math.degrees(turn)))
        return "done"

    monkeypatch.setattr(daemons, "_simulated_action", perform)
    nodes, settings = nodes | {"far": (6.5, 4.5)}, {"patrol.strategy": strategy}
    figures = figures_of(
        mission_in(tmp_path, [], nodes, robot, settings=settings, duration=130, realism=realism, field=NOBODY)
    )
    assert min(map(len, errors.values())) >= 2
    assert (np.concatenate(list(errors.values())) < (0.1, 5)).all()
    assert len(figures["actions"]) == sum(map(len, errors.values()))


def test_a_checkpoint_that_something_stands_on_fails_its_action(tmp_path):
    box = {"at": 0, "obstacle": [2.3, 2.0, 0], "radius": 0.1}
    nodes = {"gauge": (2.0, 2.0, {"action": "look"}), "far": (6.5, 4.5)}
    figures = figures_of(mission_in(tmp_path, [], nodes, ROUND, duration=70, events=[box]))
    assert {row["ok"] for row in figures["actions"]} == {False}
    assert "action" in {alert["kind"] for alert in figures["alerts"]}


@pytest.mark.parametrize(("place", "radius"), [((7, 3), 0.3), ((4.075, 2.95), 0.6)], ids=["on it", "on the way"])
def test_a_dock_that_cannot_be_reached_raises_one_alert_until_it_is_reached(tmp_path, place, radius):
    box, dock = (
        {"at": 0, "until": 170, "obstacle": [*place, 0], "radius": radius},
        {"name": "home", "position": [7, 3, 0]},
    )
    nodes = {"a": (1.5, 1.2), "b": (1.5, 4.5)}
    run = mission_in(tmp_path, DOOR, nodes, ROUND, docks=[dock], duration=420, charge=0.4, events=[box])
    run.world.poses[0, :2] = 1.5, 3.0
    (alert,) = (alert for alert in figures_of(run)["alerts"] if alert["kind"] == "dock")
    assert alert["text"] == "dock home cannot be reached" and alert["raised_at"] < 170 < alert["cleared_at"]


def test_a_slow_robot_waits_for_someone_who_pauses_in_a_door_where_the_next_door_is_far(tmp_path):
    nodes = {"a": (2.0, 1.0), "b": (6.0, 1.0)}
    robot = ROUND | {"max_speed": 0.2}
    run = mission_in(tmp_path, partition((0.55, 1.45), (2.8, 3.7)), nodes, robot, duration=34, routes=[["b", "a"]])
    run.world.poses[0], furthest = (2.0, 1.0, 0, 0), []

    def walk_into_the_door_and_pause():
        x = np.interp(run.world.now, (3, 5, 12, 14), (6.1, 4.1, 4.1, 6.1))
        run.world.place_obstacle(0, (x, 1.0 + max(0, run.world.now - 14), 0.0), 0.2, 1.7)
        furthest.append(run.world.poses[0, :2].copy())

    run.each_step = walk_into_the_door_and_pause
    assert figures_of(run)["off_surface"] == 0
    x, y = np.max(furthest, axis=0)
    assert x > 5 and y < 1.4
