"""Robots that follow a schedule by themselves, judged by where they really were. Berlin's 02:00 is 120 s in."""

from datetime import UTC, datetime

import numpy as np
import pytest
from structlog.testing import capture_logs

from patrold.operator.fleet.enrolment import create_fleet
from tests.support.missions import WEST_DOCK, mission, ring_with
from tests.support.recording import START, recorded, report, seconds_of

NORTH_SHUT = {"name": "north", "polygon": [[2.5, 5], [4.5, 5], [4.5, 9], [2.5, 9]]}
SCHEDULE = {
    "time_zone": "Europe/Berlin",
    "hours": [
        {"days": "sat", "start": "22:00", "end": "02:30"},  # it ends when the clocks skip that time
        {"days": "sun", "start": "03:02", "end": "03:04", "nodes": ["sw", "se", "n"], "zones": [NORTH_SHUT]},
    ],
}


def scheduled(folder, robots, duration, schedule=SCHEDULE, **sim):
    keys = ring_with(folder, {"sw": {"every_minutes": 1.2}}, docks=[WEST_DOCK], schedule=schedule)
    return mission("ring", keys, robots=robots, duration=duration, start_time=datetime.fromtimestamp(START, UTC), **sim)


def states_of(run):
    return [daemon.supervisor.mission.state for daemon in run.daemons.values()]


def moved(tracks, start, end):
    return np.ptp(tracks[10 * start : 10 * end], axis=0).max(axis=1) > 0.01


def test_robots_patrol_in_their_hours_and_dock_or_park_outside_them_and_the_report_agrees(tmp_path, capsys):
    def note(now):
        seen[round(now)] = states_of(run), [base.battery.is_docked for base in run.environment.bases.values()]

    create_fleet(tmp_path, "sim")
    events = [{"at": 190, "kill": "r1", "until": 195}, {"at": 260, "kill": "r2", "until": 262}]
    run, seen = scheduled(tmp_path, 2, 420, events=events), {}
    tracks = recorded(tmp_path, run, 380, also=note)
    assert [seen[now][0] for now in (110, 180, 230, 300, 410)] == [
        [state] * 2 for state in ("patrolling", "off-hours", "off-hours", "patrolling", "off-hours")
    ]
    assert (
        not moved(tracks, 170, 190).any()
        and not moved(tracks, 215, 239).any()
        and sorted(seen[235][1]) == [False, True]
    )
    assert seen[270][1] == [False, False], "a charged robot leaves its dock when the hours start"
    late = tracks[2600:3600].reshape(-1, 3)
    assert not ((abs(late[:, 0] - 3.5) < 1.3) & (late[:, 1] > 4.7)).any(), "the zone of those hours was entered"
    assert run.environment.figures()["collisions"] == 0

    summary, rows = report(tmp_path, capsys, 2, 400)
    assert np.ravel(summary["off_hours"]) - START == pytest.approx([120, 240, 360, 400], abs=2.5)
    assert summary["checkpoints"]["sw"]["missed"] == 0 and summary["incomplete"] == []
    assert {row["node"] for row in rows if 121 < seconds_of(row) < 240} == set()
    assert {row["node"] for row in rows if seconds_of(row) > 240} == {"sw", "se"}
    assert "Outside the patrol's hours" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("order", ["estop", "stop", "pause"])
def test_neither_the_end_nor_the_start_of_the_hours_lifts_a_stop(tmp_path, order):
    run, tracks = scheduled(tmp_path, 1, 260, events=[{"at": 10, "order": order}]), []
    run.run(each_second=lambda _: tracks.append(run.world.poses[0, :3].copy()))
    assert np.ptp(tracks[:10], axis=0).max() > 1 and np.ptp(tracks[13:], axis=0).max() == 0


def test_a_robot_says_that_its_clock_is_wrong_and_stays_off_patrol_if_it_was_never_set(tmp_path):
    def note(now):
        if round(now) == 1:
            run.daemons["r1"].wall_clock = lambda: run.world.now
            run.daemons["r2"].wall_clock = lambda: START + run.world.now - 1800
        if round(now) in (30, 60):
            alerts = [daemon.supervisor.alerts.active.get(("clock", name)) for name, daemon in run.daemons.items()]
            seen.append((states_of(run)[0], [alert and alert.cause for alert in alerts]))
            run.daemons["r1"].wall_clock = run.daemons["r2"].wall_clock = run.daemons["r3"].wall_clock

    run, seen = scheduled(tmp_path, 4, 61), []
    run.run(each_second=note)
    (state, (unset, behind, *right)), mended = seen
    assert state == "off-hours" and "never set" in unset and "30 minutes behind" in behind and right == [None, None]
    assert mended == ("patrolling", [None] * 4)


@pytest.mark.parametrize("fault", ["switched off", "a wrong clock"])
def test_a_robot_that_sleeps_through_its_hours_has_missed_them(tmp_path, capsys, fault):
    def set_the_clock(_now):
        run.daemons["r1"].wall_clock = lambda: START + run.world.now + 7200 * (fault == "a wrong clock")

    create_fleet(tmp_path, "sim")
    events = [{"at": 160, "kill": "r1", "until": 370}] * (fault == "switched off")
    recorded(tmp_path, run := scheduled(tmp_path, 1, 400, events=events), 380, also=set_the_clock)
    summary, _ = report(tmp_path, capsys, 200, 365)
    (miss,) = summary["checkpoints"]["sw"]["misses"]
    assert (miss["start"] - START, miss["end"] - START) == (240, 360)
    assert ("switched off" if fault == "switched off" else "by its own clock") in miss["cause"]


def test_a_robot_rests_through_hours_that_it_cannot_patrol_and_can_be_sent_to_a_node_that_they_leave_out(tmp_path):
    def note(now):
        seen[round(now)] = (
            states_of(run)[0],
            set(run.daemons["r1"].supervisor.alerts.active),
            run.world.poses[0, :2].copy(),
        )

    walled_in = (
        {"name": "z", "polygon": [[1.7, 1.3], [2, 1.3], [1.7, 1.6]]},
        {"name": "y", "polygon": [[1.4, 1], [1.1, 1], [1.4, 0.7]]},
    )
    hours = {"time_zone": "UTC", "hours": [{"nodes": ["sw"], "zones": walled_in}]}
    with capture_logs() as logs:
        run, seen = (
            scheduled(tmp_path, 1, 70, hours, starts=["n"], events=[{"at": 45, "order": "goto", "place": "ne"}]),
            {},
        )
    assert any("schedule: hours[0]: no node can be reached" in line["event"] for line in logs)
    run.run(each_second=note)
    assert seen[44][:2] == ("off-hours", {("setup", "r1")}) and seen[44][2][0] < -2
    assert seen[69][0] == "arrived"
