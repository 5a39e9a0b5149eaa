"""Robots ride a simulated lift, and meet each way in which it, or they, can fail."""

import numpy as np
import pytest

from patrold.sim.world.bases import WorldDriver
from planners.building.equipment import LiftMode, LiftRequest, LiftState, Opening, Reports
from planners.building.rides import RidePlanner
from planners.building.sessions import SessionWatch
from tests.support.buildings import alerts_of, building_mission, in_the_car, watched, when, write_building

HALLS = {"hall": (4.5, 1.2), "corner": (1.0, 1.0)}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_building(tmp_path_factory.mktemp("building"), nodes=HALLS)


def lift_of(run):
    return run.environment.building.lifts["main"]


def has_patrolled_both_levels(track, since):
    return set(track[10 * since :, :, 2][~in_the_car(track[10 * since :])].round(1)) == {0, 3.5}


@pytest.mark.parametrize(
    "settings",
    [
        {"patrol.style": "guard"},
        {"patrol.strategy": "cc"},
        {"sim.realism": "field", "robot.footprint": [[0.25, 0.2], [-0.25, 0.2], [-0.25, -0.2], [0.25, -0.2]]},
    ],
)
def test_one_robot_patrols_both_levels_and_its_base_is_told_of_each(site, settings, monkeypatch):
    async def enter_level(_driver, level, pose):
        told.append((level, pose.z, abs(pose.y - 5) < 0.4))

    told = []
    monkeypatch.setattr(WorldDriver, "enter_level", enter_level)
    figures, _ = watched(building_mission(site, settings, duration=200))
    assert figures["unvisited"] == figures["alerts"] == []
    assert told[:2] == [("first", 3.5, True), ("ground", 0, True)]


def test_each_level_keeps_a_robot_and_one_rides_across_when_the_other_is_withdrawn(site):
    events = [{"at": 100, "order": "withdraw", "robots": ["r2"]}]
    figures, track = watched(
        building_mission(site, robots=2, starts=["ground-hall", "ground-corner"], duration=220, events=events)
    )
    assert sorted(track[600, :, 2]) == [0, 3.5] and not in_the_car(track[600:1000]).any()
    assert has_patrolled_both_levels(track[:, :1], since=100) and figures["alerts"] == []


@pytest.mark.parametrize("network", [{"network": {"loss": 0}}, {"isolate": ["r1"]}])
def test_robots_that_all_want_the_lift_take_turns_even_if_they_cannot_hear_each_other(site, network):
    routes = [["ground-corner", "first-corner"]] * 2 + [["first-hall", "ground-hall"]]
    run = building_mission(site, robots=3, routes=routes, duration=260, events=[{"at": 0} | network])
    figures, track = watched(run)
    assert in_the_car(track).sum(axis=1).max() == 1
    assert all(np.ptp(track[:, robot, 2]) == 3.5 for robot in range(3)) and figures["building"]["rides"] >= 5


@pytest.mark.parametrize("fault", ["full", "stuck-shut", "fire", "called-away", "silent", "wrong-level"])
def test_a_robot_stays_out_of_a_lift_that_is_not_fit_and_rides_once_it_is(site, fault):
    run = building_mission(site, duration=330, events=[{"at": 0, "until": 110, "lift": "main", "fault": fault}])
    figures, track = watched(run)
    assert not in_the_car(track[:1100]).any() and has_patrolled_both_levels(track, since=110)
    assert figures["building"]["longest_hold"] < 75
    if fault in ("full", "stuck-shut", "fire", "silent"):
        assert alerts_of(figures) == [("lift", "main")] and figures["alerts"][0]["cleared_at"]


@pytest.mark.parametrize("fault", ["fire", "called-away", "wrong-level", "jammed"])
@pytest.mark.slow
def test_a_robot_whose_lift_fails_under_way_gets_out_and_knows_its_level(site, fault):
    def step():
        begin()
        if (reading := run.robots["r1"].reading if run.robots else None) and not in_the_car(run.world.poses[0]):
            assert reading.pose.z == pytest.approx(run.world.poses[0, 2], abs=0.01)

    run = building_mission(site, duration=300)
    begin = when(
        run,
        lambda: lift_of(run).is_moving and run.environment.building.riders,
        {"until": 70, "lift": "main", "fault": fault},
    )
    _, track = watched(run, step)
    boarded = in_the_car(track[:, 0]).argmax()
    assert fault in ("jammed", "called-away") or not in_the_car(track[boarded : boarded + 750]).all()
    assert has_patrolled_both_levels(track, since=110)


@pytest.mark.parametrize(
    "trouble", [[{"kill": "r1", "until": 30}], [{"order": "pause"}, {"at": 40, "order": "resume"}]]
)
def test_a_robot_that_restarts_or_is_paused_inside_comes_out(site, trouble):
    run = building_mission(site, duration=200, events=[{"at": 0, "order": "resume"}])
    _, track = watched(run, when(run, lambda: run.world.poses[0, 1] > 4.7, *trouble))
    assert in_the_car(track).sum() > 300 and has_patrolled_both_levels(track, since=90)


@pytest.mark.parametrize("is_inside", [False, True])
@pytest.mark.slow
def test_a_lift_that_a_dead_robot_held_is_freed_and_nobody_joins_it_in_the_car(site, is_inside):
    def step():
        begin()
        sessions.append(lift_of(run).session)

    routes, sessions = [["ground-hall", "first-hall"], ["ground-corner", [4.5, 1.0, 0]]], []
    run = building_mission(site, robots=2, routes=routes, starts=["ground-hall", "ground-corner"], duration=150)
    begin = when(run, lambda: run.world.poses[0, 1] > 4.8 if is_inside else lift_of(run).session, {"kill": "r1"})
    watched(run, step)
    assert 700 < sessions.count("patrold/sim/r1") < 1100 and sessions[-1] != "patrold/sim/r1"


def test_a_robot_that_cannot_get_out_rides_back_and_frees_the_lift(site):
    run = building_mission(site, duration=260, events=[{"at": 0, "obstacle": [2, 3.3, 3.5], "radius": 0.45}])
    figures, track = watched(run)
    arrived = (track[:, 0, 2] == 3.5).argmax()
    assert arrived and not in_the_car(track[arrived : arrived + 700]).all()
    assert figures["building"]["longest_hold"] < 100 and ("lift", "main") in alerts_of(figures)


def test_an_abandoned_session_is_ended_although_the_doors_keep_moving(site):
    layout, watch, ended = building_mission(site).site.layout, SessionWatch("sim", "r2"), []
    for now in range(400):
        state = LiftState("ground", False, list(Opening)[now // 10 % 3], LiftMode.IN_SERVICE, "patrold/sim/r1", now)
        watch.review(layout, Reports(now, {}, {"main": state}), [], None)
        ended += [now] * (watch.requests == [LiftRequest("main", "patrold/sim/r1", None)])
    assert ended == list(range(361, 400))


def test_a_robot_rides_to_a_dock_on_another_level(tmp_path):
    docks = [{"name": "dock", "position": [4.8, 5, 3.5]}]
    site = write_building(tmp_path, nodes=HALLS, docks=docks)
    run = building_mission(site, routes=[["ground-hall", "ground-corner"]], charge=0.17, duration=90)
    assert watched(run)[0]["robots"]["r1"]["charges"] == 1


def test_the_world_counts_a_step_into_a_shaft_and_a_second_robot_in_the_car(site):
    run = building_mission(site, robots=2)
    building, z = run.environment.building, lift_of(run).z
    run.world.poses[:, :3] = (1.5, 5, z), (2.5, 5, z)
    building.advance(0.1)
    run.world.poses[1, 2] = 3.5 - z
    building.advance(0.2)
    assert (building.counts["shared_car"], building.counts["shaft_entries"], run.world.off_surface) == (1, 1, 2)


@pytest.mark.parametrize("settings", [{}, {"patrol.style": "guard"}, {"patrol.strategy": "cc"}])
def test_a_robot_waits_elsewhere_if_something_stands_on_the_waiting_place(site, settings):
    plain = building_mission(site).site
    place = RidePlanner(plain).waiting_place(plain.layout.landings[0], ()).position
    events = [
        {"at": 0, "obstacle": list(place), "radius": 0.3, "height": 1.0},
        {"at": 4, "until": 75, "lift": "main", "fault": "silent"},
    ]
    _, track = watched(building_mission(site, settings, starts=["ground-corner"], duration=180, events=events))
    assert place[2] == 0 and track[:, 0, 2].max() == 3.5
