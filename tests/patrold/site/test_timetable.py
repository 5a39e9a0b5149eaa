"""Schedules, read against the clock."""

import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mapping import InputError
from patrold.cli import main
from patrold.site.timetable import hours_at, read_schedule
from planners import read_graph
from planners.graph.files import parse_native
from planners.graph.schedule import Schedule
from tests.support.paths import FIXTURES
from tests.support.sites import write_plan

pytestmark = pytest.mark.quick

ZONES = ["Europe/Berlin", "America/New_York", "Australia/Lord_Howe", "America/Santiago"]


def at(text):
    return datetime.fromisoformat(text).timestamp()


def latest_shown(now, zone):
    """The latest time that the clocks have shown so far. It stands still while an hour is repeated."""
    return max(datetime.fromtimestamp(now - back, zone).replace(tzinfo=None) for back in range(0, 3601, 60))


@given(
    st.sampled_from(ZONES), st.integers(0, 47), st.integers(0, 47), st.sets(st.integers(0, 6), min_size=1), st.data()
)
def test_the_hours_hold_exactly_while_a_clock_on_the_wall_says_so(name, start, end, days, data):
    zone, words = ZoneInfo(name), [f"{half // 2}:{30 * (half % 2):02}" for half in (start, end)]
    names = [["Mon", "tuesday", "we", "thurs", "FRI", "sat", "Sunday"][day] for day in days]
    schedule = Schedule(time_zone=name, hours=[{"days": names, "start": words[0], "end": words[1]}])
    year = [at("2026-01-01T00:00Z") + 86400 * day for day in range(365)]
    changes = [t for t in year if len({datetime.fromtimestamp(t + d, zone).utcoffset() for d in (0, 86400)}) == 2]
    first = data.draw(st.sampled_from(changes)) - 86400
    for now in (first + 1800 * step + 30 for step in range(0, 3 * 48)):
        shown = latest_shown(now, zone)
        midnights = (shown.replace(hour=0, minute=0, second=0) - timedelta(back) for back in (0, 1))
        is_on = any(
            day.weekday() in days and start <= (shown - day) / timedelta(minutes=30) < end + 48 * (end <= start)
            for day in midnights
        )
        assert (hours_at(schedule, now)[0] is not None) == is_on, shown


def test_an_exception_replaces_the_hours_that_start_on_its_date_and_the_first_listed_hours_hold():
    schedule = read_schedule(FIXTURES / "schedule.toml")
    assert hours_at(schedule, at("2026-12-24T05:00+01:00")) == (schedule.hours[1], at("2026-12-24T06:00+01:00"))
    assert hours_at(schedule, at("2026-12-24T15:00+01:00"))[0] == schedule.exceptions[0].hours[0]
    assert hours_at(schedule, at("2026-12-25T01:00+01:00")) == (None, at("2026-12-26T00:00+01:00"))
    assert hours_at(schedule, at("2026-12-22T03:00+01:00"))[0].nodes == ("a",)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("Europe/Berlin", "CEST+1", "no time zone is called"),
        ("mon-fri", "mon-frei", r"hours\[1\].days: 'frei' is no day"),
        ('"22:00"', '"25:00"', r"hours\[1\].start: '25:00' is no time of day"),
        ('"22:00"', "22.30", "write it in quotes"),
        ("2026-12-24", '"2026-02-30"', "is no date"),
        ("2026-12-24", "2026-12-25", "is there twice"),
        ("start =", "begin =", "unknown key 'begin'"),
    ],
)
def test_a_mistake_in_a_schedule_is_named(tmp_path, old, new, complaint):
    (path := tmp_path / "hours.toml").write_text((FIXTURES / "schedule.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=f"hours.toml: .*{complaint}"):
        read_schedule(path)


def test_a_graph_keeps_its_schedule_and_no_edit_leaves_that_naming_a_missing_node(tmp_path, capsys):
    nodes = [{"name": name, "position": [x, 2, 0]} for name, x in (("a", 1.5), ("b", 4))]
    (graph := tmp_path / "g.json").write_text(
        json.dumps({"format": 1, "nodes": nodes, "edges": [["a", "b"]], "schedule": "my note"})
    )
    edit = ["graph", "edit", str(graph), "--map", str(write_plan(tmp_path / "plan.yaml", (6, 4), []))]
    assert main([*edit, "--schedule", str(FIXTURES / "schedule.toml")]) == 0
    assert read_graph(graph).rules.schedule == read_schedule(FIXTURES / "schedule.toml")
    assert json.loads(graph.read_text())["format"] == 3, "a daemon that knows no schedules must refuse it"
    assert main([*edit, "--node", "a", "--remove"]) == 2 and "schedule: hours[0]" in capsys.readouterr().err
    assert main([*edit, "--node", "a", "name=gate"]) == 0 and read_graph(graph).rules.schedule.hours[0].nodes == (
        "gate",
    )
    with pytest.raises(InputError, match="timezone"):
        parse_native(graph.read_text().replace('"format": 3', '"format": 2').replace("time_zone", "timezone"), tmp_path)
    assert main([*edit, "--schedule", "none"]) == 0 and read_graph(graph).rules.schedule is None
