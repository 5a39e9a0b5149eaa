"""The proof of patrol: journals that a core fetches late, judged by where the robots really were."""

import csv
import json
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

from patrold.cli import main
from patrold.onboard.journal.files import JournalFiles
from patrold.operator.core.database import Database
from patrold.operator.fleet.enrolment import create_fleet
from protocol.fleet.journal import Entry, json_of
from tests.support import fleet as rig
from tests.support.missions import mission, ring_with
from tests.support.paths import FIXTURES, SCRIPTS
from tests.support.recording import START, recorded, report, seconds_of
from tests.support.waiting import wait_for

GATE = '=cmd("x"),<script>'


def patrol(folder, robots, core_starts, duration, wall_error=lambda robot, now: 9e6, key_of=str, reboots=True, **sim):
    create_fleet(folder, "sim")
    keys = ring_with(folder, {"n": {"every_minutes": 1.2}, "sw": {"action": "look"}})
    (graph := folder / "graph.json").write_text(graph.read_text().replace('"n"', json.dumps(GATE)))
    run = mission("ring", keys, robots=robots, duration=duration, **sim)
    return run, recorded(folder, run, core_starts, wall_error, key_of, reboots=reboots)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """No core hears the first four minutes. The wall clocks are months off, and r2's is set anew when it restarts."""
    events = [{"at": 50, "kill": "r2", "until": 60}, {"at": 120, "order": "pause"}, {"at": 200, "order": "resume"}]
    folder = tmp_path_factory.mktemp("night")
    run, tracks = patrol(folder, 2, 240, 270, lambda _, now: 9e6 + 5e3 * (now > 55), events=events, loss=0.05)
    return folder, run, tracks


@pytest.fixture
def copy(night, tmp_path):
    return shutil.copytree(night[0], tmp_path / "fleet")


def test_the_report_has_every_visit_at_its_true_time_though_no_core_heard_it(night, capsys):
    folder, run, tracks = night
    summary, rows = report(folder, capsys)
    assert summary["incomplete"] == [] and {row["time_is_exact"] for row in rows} == {"1"}
    assert {row["time"][-6:] for row in rows} == {"+01:00", "+02:00"}
    for k, node in enumerate(run.site.graph):
        distances = np.linalg.norm(tracks - run.site.positions[k], axis=2)
        for robot, distance in zip(run.names, distances.T, strict=True):
            told = [seconds_of(row) for row in rows if (row["node"].lstrip("'"), row["robot"]) == (node.name, robot)]
            arrivals = np.flatnonzero(np.diff((distance < 0.47).astype(int)) == 1) / 10
            arrivals = arrivals[(arrivals < 119.5) | (arrivals > 200)]  # a paused robot claims no visit
            assert all(distance[round(10 * at) - 5 : round(10 * at) + 15].min() < 0.51 for at in told)
            assert [at for at in arrivals if 4 < at < 238 and abs(np.subtract(told, at)).min(initial=9) > 4] == []
    assert len(rows) == summary["visits"] > 30
    assert {(row["node"], row["result"]) for row in rows if row["action"]} == {("sw", "simulated")}


def test_a_missed_deadline_has_its_cause_and_names_stay_text(night, capsys):
    summary, rows = report(night[0], capsys)
    ((miss,),) = [each["misses"] for each in summary["checkpoints"].values() if each["misses"]]
    assert miss["start"] < START + 121 and miss["end"] > START + 200
    assert miss["end"] - miss["start"] == pytest.approx(summary["checkpoints"][GATE]["longest_gap"], abs=0.1)
    assert miss["cause"].startswith("r1 was paused for 1 min") and "r2 was paused" in miss["cause"]
    page = (night[0] / "out" / "report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and "1 of 1 places with a deadline missed it" in page
    assert f"'{GATE}" in {row["node"] for row in rows}


def test_the_log_has_the_orders_that_no_core_heard(night, capsys):
    assert main(["log", "--json", f"--fleet={night[0]}"]) == 0
    orders = json.loads(capsys.readouterr().out)["orders"]
    assert [(each["verb"], each["acknowledged"]) for each in orders] == [
        ("pause", ["r1", "r2"]),
        ("resume", ["r1", "r2"]),
    ]
    assert [seconds_of(each) for each in orders] == pytest.approx([120, 200], abs=2)


@pytest.mark.parametrize(
    ("change", "sign"),
    [
        ("DELETE FROM entries WHERE {one}", "of its journal are missing"),
        ("DELETE FROM entries WHERE robot = 'r1' AND uptime > 100", "last entries are missing"),
        ("DELETE FROM entries WHERE robot = 'r1' AND uptime < 100", "no longer kept"),
        ("DELETE FROM journals WHERE robot = 'r1'", "never fetched"),
        ("UPDATE entries SET node = 'ne!' WHERE {one}", "1 of the entries of r1 were changed"),
        ("UPDATE entries SET node = 'x', line = replace(line, '\"' || node || '\"', '\"x\"') WHERE {one}", "changed"),
        ("UPDATE entries SET at = at + 90 WHERE {one}", "times of r1 jump"),
    ],
)
def test_an_edit_or_a_gap_shows(copy, capsys, change, sign):
    one = "rowid = (SELECT min(rowid) FROM entries WHERE robot = 'r1' AND kind = 'visit' AND uptime > 30)"
    with closing(sqlite3.connect(copy / "core.db")) as database, database:
        database.execute(change.format(one=one))
    (sentence,) = report(copy, capsys)[0]["incomplete"]
    assert sign in sentence


def test_the_report_says_where_the_record_ends_and_an_extract_gives_the_same_report(copy, capsys):
    whole = report(copy, capsys, 100, 400)
    assert ["has not heard it since" in sentence for sentence in whole[0]["incomplete"]] == [True, True]
    whole = report(copy, capsys, 70, 180)
    with closing(Database(copy / "core.db")) as database:
        database.extract_record(START - 2, START + 190, copy / "part.db")
    for path in copy.glob("core.db*"):
        path.unlink()
    (copy / "part.db").rename(copy / "core.db")
    assert report(copy, capsys, 70, 180) == whole


def test_a_lone_robot_that_restarted_unheard_is_dated_by_its_wall_clock_less_its_error(tmp_path, capsys):
    patrol(tmp_path, 1, 70, 85, events=[{"at": 40, "kill": "r1", "until": 50}])
    summary, rows = report(tmp_path, capsys, 2, 70)
    assert {(row["time_is_exact"], seconds_of(row) < 41) for row in rows} == {("0", True), ("1", False)}
    assert ["are estimates" in sentence for sentence in summary["incomplete"]] == [True]


def test_a_daemon_that_restarted_unheard_is_dated_exactly_by_the_kernels_clock(tmp_path, capsys):
    patrol(tmp_path, 1, 70, 85, reboots=False, events=[{"at": 40, "kill": "r1", "until": 50}])
    summary, rows = report(tmp_path, capsys, 2, 70)
    assert {(row["time_is_exact"], seconds_of(row) < 41) for row in rows} == {("1", True), ("1", False)}
    assert summary["incomplete"] == []


def test_a_robot_cannot_write_a_teammates_journal(tmp_path, capsys):
    patrol(tmp_path, 2, 10, 30, key_of=lambda _: "r1")
    summary, rows = report(tmp_path, capsys, 2, 20)
    assert {row["robot"] for row in rows} == {"r1"} and "r2 has no record" in summary["incomplete"][0]


@pytest.mark.quick
def test_the_journal_on_disk_is_bounded_and_survives_a_cut_in_the_middle_of_a_line(tmp_path):
    files = JournalFiles(tmp_path, 2**19)
    for first in range(0, 4000, 100):
        files.append([b"%d %s" % (number, b"x" * 300) for number in range(first, first + 100)])
    with max(tmp_path.iterdir()).open("ab") as file:
        file.write(b"4000 half a li")
    (reopened := JournalFiles(tmp_path, 2**19)).append([b"4000 whole"])
    assert reopened.id == files.id and sum(path.stat().st_size for path in tmp_path.iterdir()) < 1.2 * 2**19
    (start, lines), numbers = reopened.read(0, 9000), []
    assert start > 2000
    while lines:
        numbers += [(int(line.split()[0]), number) for number, line in enumerate(lines, start)]
        last, (start, lines) = lines[-1], reopened.read(start + len(lines), 9000)
    assert numbers == [(number, number) for number in range(numbers[0][0], 4001)] and last == b"4000 whole"


@pytest.mark.quick
def test_a_store_of_format_1_is_read_as_it_is_and_is_upgraded_whole(tmp_path, capsys):
    def contents():
        with closing(sqlite3.connect(path)) as database:
            return {table: database.execute(f"SELECT * FROM {table}").fetchall() for table in tables}

    create_fleet(tmp_path, "f")
    path = shutil.copy(FIXTURES / "core-1.db", tmp_path / "core.db")
    with closing(sqlite3.connect(path)) as database:
        tables = [name for (name,) in database.execute("SELECT name FROM sqlite_schema WHERE type = 'table'")]
    before = contents()
    assert report(tmp_path, capsys)[0]["visits"] == 0 and path.read_bytes() == (FIXTURES / "core-1.db").read_bytes()
    with closing(Database(path, writable=True)) as database:
        assert database.select("PRAGMA user_version").fetchone() == (2,)
    assert contents() == before and main(["report", str(path), f"--out={tmp_path / 'old'}", "--no-mcap"]) == 0


def test_real_daemons_hand_a_late_core_their_visits_and_a_stop_though_one_was_killed(tmp_path, capsys):
    def is_complete():
        assert rig.in_a_thread(["report", *span, *where, f"--out={tmp_path}", "--json"]) == 0
        return not json.loads(capsys.readouterr().out)["incomplete"]

    def whole_log():
        """From a machine that has no database, so it asks the core."""
        assert rig.in_a_thread(["log", "--json", f"--fleet={elsewhere}", "--timeout=30"]) == 0
        orders = json.loads(capsys.readouterr().out)["orders"]
        return [each["acknowledged"] for each in orders] == [["r1", "r2"]] * 2 and orders

    with rig.Fleet(tmp_path, 2, {"mission.resume_after_restart": True}) as fleet:
        where = [f"--fleet={fleet.fleet.folder}"]
        fleet.up()
        began = time.time()
        fleet.order("mission start --builtin ring")
        wait_for(lambda: any('"visit"' in path.read_text() for path in tmp_path.rglob("r2/state/journal/*")))
        fleet.kill("r2")
        killed_at = time.time()
        fleet.up("r2")
        fleet.order("estop")
        span = [
            f"--{flag}={datetime.fromtimestamp(at).astimezone().isoformat()}"
            for flag, at in (("from", began), ("to", time.time()))
        ]
        with subprocess.Popen([SCRIPTS / "patrolctl", "core", *where], stderr=subprocess.PIPE) as core:
            try:
                assert b"ready" in core.stderr.readline()
                wait_for(is_complete)
                elsewhere = shutil.copytree(
                    fleet.fleet.folder, tmp_path / "laptop", ignore=shutil.ignore_patterns("core.db*", "robots")
                )
                logged = wait_for(whole_log)
            finally:
                core.kill()
    rows = list(csv.DictReader((tmp_path / "visits.csv").open()))
    assert any(row["robot"] == "r2" and seconds_of(row) + START < killed_at for row in rows)
    assert [(each["verb"], "@" in each["by"]) for each in logged] == [("start", True), ("estop", True)]


@pytest.mark.quick
def test_a_journal_and_a_store_of_this_release_open_whole(tmp_path, capsys):
    files = JournalFiles(FIXTURES / "journal-1", 2**20)
    entries = [Entry.model_validate_json(json_of(line)) for line in files.read(0, 2**20)[1]]
    assert [entry.number for entry in entries] == list(range(files.end))
    assert {entry.kind for entry in entries} >= {"clock", "state", "places", "visit"}

    create_fleet(tmp_path, "sim")
    shutil.copy(FIXTURES / "core-2.db", tmp_path / "core.db")
    shutil.copy(FIXTURES / "core-2.ca.pem", tmp_path / "ca.pem")
    summary, rows = report(tmp_path, capsys)
    assert summary["incomplete"] == [] and len(rows) > 80 and summary["checkpoints"][GATE]["missed"] == 1
