"""Robots pass simulated doors."""

import numpy as np
import pytest

from patrold.sim.world.building import Building
from tests.support.buildings import alerts_of, building_mission, watched, when, write_building
from tests.support.missions import crossings

ROUTE = [["ground-hall", "ground-room"]]


def door_of(run):
    return run.environment.building.doors["ground"]


@pytest.mark.parametrize(("swing", "hall"), [(0, (3.5, 1.2)), (1.3, (3.5, 1.2)), (0.65, (5.6, 1.6))])
def test_a_robot_waits_clear_of_the_swing_passes_and_lets_the_door_close(tmp_path, swing, hall):
    site, shares = write_building(tmp_path, swing, {"hall": hall, "room": (9.2, 5.2)}), []
    run = building_mission(site, routes=ROUTE, starts=[[4.5, 4.5, 0]], duration=60)
    figures, track = watched(run, lambda: shares.append(door_of(run).share))
    gaps = np.hypot(track[1:, 0, 0] - 6.07, np.maximum(abs(track[1:, 0, 1] - 1.65) - 0.65, 0))
    assert gaps[(np.diff(shares) > 0) & (np.array(shares[:-1]) == 0)].min() > swing + 0.3
    assert crossings(track[:, 0], 6.07) >= 3 and 0 in shares[shares.index(1) :] and figures["alerts"] == []


def test_a_door_stays_open_for_a_teammate_that_is_right_behind(tmp_path):
    routes, starts = [[[9, 5, 0]], [[9.2, 1, 0]]], [[4, 1.6, 0], [1, 1.6, 0]]
    run, shares = building_mission(write_building(tmp_path), robots=2, routes=routes, starts=starts, duration=35), []
    _, track = watched(run, lambda: shares.append(door_of(run).share))
    assert (track[-1, :, 0] > 8).all() and door_of(run).openings == 1 and shares[-1] == 0


@pytest.mark.slow
def test_a_door_that_does_not_open_is_one_alert_and_is_tried_again(tmp_path):
    events = [{"at": 0, "until": 130, "door": "ground", "fault": "jammed"}]
    run = building_mission(
        write_building(tmp_path), robots=2, starts=["ground-hall", "first-hall"], duration=330, events=events
    )
    figures, track = watched(run)
    assert alerts_of(figures) == [("door", "ground")] and figures["alerts"][0]["cleared_at"] > 130
    assert (track[1300:, :, 0][track[1300:, :, 2] == 0] > 8).any()


def test_a_shut_door_whose_controller_is_silent_is_named_by_the_alert(tmp_path):
    events = [{"at": 0, "until": 50, "door": "ground", "fault": "silent"}]
    figures, track = watched(building_mission(write_building(tmp_path), routes=ROUTE, duration=110, events=events))
    assert alerts_of(figures)[0] == ("door", "ground") and figures["alerts"][0]["cleared_at"]
    assert crossings(track[:, 0], 6.07)


def test_a_robot_that_loses_its_sensor_beyond_a_door_lets_it_close(tmp_path):
    run = building_mission(write_building(tmp_path), routes=ROUTE, duration=30, events=[{"at": 0, "order": "resume"}])
    watched(run, when(run, lambda: run.world.poses[0, 0] > 6.9, {"blind": "r1"}))
    assert (door_of(run).openings, door_of(run).share) == (1, 0)


@pytest.mark.parametrize("reports", [True, False])
def test_a_door_that_stands_open_is_an_alert_whether_it_reports_or_is_only_seen(tmp_path, reports, monkeypatch):
    if not reports:
        monkeypatch.setattr(Building, "door_states", lambda *_: {})
    events, route = [{"at": 0, "until": 80, "door": "ground", "fault": "open"}], [[[4.2, 1.6, 0]]]
    figures, _ = watched(building_mission(write_building(tmp_path, 0), routes=route, duration=95, events=events))
    assert alerts_of(figures) == [("open-door", "ground")] and 80 < figures["alerts"][0]["cleared_at"] < 90
