"""The store and the monitor: in virtual time against the simulator's truth, and as a real process."""

import asyncio
import csv
import json
import random
import resource
import shutil
import sqlite3
import subprocess
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from mcap.reader import make_reader

from mapping import InputError
from patrold.cli import main
from patrold.cli.console import _until_relieved
from patrold.operator.core.alert_log import AlertLog
from patrold.operator.core.database import Database
from patrold.operator.core.database_thread import DatabaseThread
from patrold.operator.core.mission_records import read_mission
from patrold.operator.core.monitor import MissionRow, Monitor
from patrold.operator.core.service import Core
from patrold.operator.core.store_server import StoreServer
from patrold.operator.fleet.connection import Operator
from patrold.operator.fleet.core_settings import CoreSettings
from patrold.operator.fleet.enrolment import create_fleet
from patrold.operator.fleet.folder import Fleet, Member
from patrold.operator.fleet.store_client import StoreClient
from patrold.site.bundle import pack
from patrold.site.settings import Settings, SiteFiles
from protocol.fleet.alerts import Alert
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.store_messages import Item
from protocol.messages import Envelope
from protocol.transports.memory import MemoryNetwork
from tests.support.missions import BRISK, mission
from tests.support.orders import KEY
from tests.support.paths import FIXTURES, SCRIPTS
from tests.support.waiting import wait_for

START = 1_700_000_000.0


def monitored(path, deaf=(0, 0), **sim):
    """A simulated mission as a monitor hears it, into a store; and the simulator's own figures."""
    run, database = mission("ring", BRISK, robots=2, **sim), Database(path, writable=True)
    pack(SiteFiles(builtin="ring"), bundle := path.with_suffix(".site"))
    ref = ChunkedFile(bundle).ref
    monitor = Monitor(MissionRow(1, START, None, None, ref.digest, Settings().model_dump_json()), run.site.graph, 1.2)
    live = []

    def hear(key, payload):
        if "/team/" in key and not deaf[0] < run.world.now < deaf[1]:
            monitor.hear(Envelope.model_validate_json(payload), START + run.world.now)

    def each_second(now):
        live[:] = [monitor.overview(START + now)]
        rows.extend(monitor.take_rows())

    rows = []
    run.network.taps.append(hear)
    truth = run.figures(run.run(each_second=each_second))
    database.write(rows)
    database.save(bundle, ref)
    return database, truth, live[0]


def test_the_monitor_agrees_with_the_simulators_truth(tmp_path):
    database, truth, live = monitored(tmp_path / "core.db", duration=200)
    heard = read_mission(database, 1).summary
    # The monitor knows when a robot came to a node, and only to two seconds when it left.
    assert truth["average_idleness"] <= heard["average_idleness"] < truth["average_idleness"] + 1.2
    assert abs(heard["worst_idleness"] - truth["worst_idleness"]) < 2.5
    assert (heard["interferences"], heard["not_listening"]) == (truth["interferences"], [])
    assert abs(live["figures"]["average_idleness"] - truth["average_idleness"]) < 1.5


def test_time_that_was_not_listened_to_is_shown_and_is_no_idleness(tmp_path):
    database, truth, live = monitored(tmp_path / "core.db", deaf=(80, 200), duration=260)
    heard = read_mission(database, 1).summary
    assert np.allclose(heard["not_listening"], [[80, 200]], atol=1)
    assert heard["worst_idleness"] < 1.6 * truth["worst_idleness"] < 60
    assert {time for time, average, _ in live["series"] if average is None} >= {90, 190}
    assert abs(live["figures"]["not_listening"] - 120) < 2


def test_a_store_of_format_1_gives_its_report_and_exports(tmp_path, capsys):
    shutil.copy(FIXTURES / "core-1.db", tmp_path)
    assert main(["report", str(tmp_path / "core-1.db"), "--out", str(tmp_path), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["mission"], len(summary["nodes"]), len(summary["not_listening"])) == (1, 10, 1)
    assert "was not listening" in (page := (tmp_path / "report.html").read_text()) and "<script" not in page
    visits = list(csv.DictReader((tmp_path / "visits.csv").open()))
    assert [row["result"] for row in visits if row["action"]] == ["'=cmd()<script>"]
    with closing(sqlite3.connect(tmp_path / "core-1.db")) as db, (tmp_path / "run.mcap").open("rb") as file:
        messages = list(make_reader(file).iter_messages())
        assert len(visits) == db.execute("SELECT count(*) FROM visits").fetchone()[0]
        poses = [m for schema, _, m in messages if schema and schema.name == "foxglove.PoseInFrame"]
        assert len(poses) == db.execute("SELECT count(*) FROM poses").fetchone()[0] > 50
    assert {channel.topic for _, channel, _ in messages} >= {"/map", "/graph", "/visits", "/alerts", "/team/r1/path"}


def test_a_simulated_run_is_exported_with_the_visits_of_its_trace(tmp_path):
    assert (
        main(["sim", "--scenario=ring", "--robots=1", "--duration=60", "--set=robot.max_speed=1", f"--out={tmp_path}"])
        == 0
    )
    assert main(["report", str(tmp_path)]) == 0
    trace = np.loadtxt(tmp_path / "trace.csv", delimiter=",", skiprows=1, usecols=(0, 2, 3, 4))
    (stay,) = [row for row in csv.DictReader((tmp_path / "visits.csv").open()) if row["node"] == "west-tail"][:1]
    assert trace[np.linalg.norm(trace[:, 1:] - (-2.4, 3.6, 0), axis=1) <= 0.51][0, 0] == pytest.approx(float(stay["t"]))


@pytest.mark.parametrize(
    ("pragma", "complaint"), [("user_version = 99", "newer"), ("application_id = 7", "not a patrold")]
)
def test_a_store_that_is_not_ours_is_refused_and_left_alone(tmp_path, pragma, complaint):
    shutil.copy(FIXTURES / "core-1.db", path := tmp_path / "core.db")
    with closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA {pragma}")
    before = path.read_bytes()
    with pytest.raises(InputError, match=complaint):
        Database(path, writable=True)
    assert path.read_bytes() == before


def test_the_store_stays_within_its_limit_and_keeps_what_was_saved_by_name(tmp_path):
    async def fill():
        database_thread = DatabaseThread(database, CoreSettings(max_megabytes=1, detail_days=1, keep_days=2))
        for hour in range(80):
            at = START + 3600 * hour
            rows = [("messages", (1, at, "key", bytes(500)))] * 200 + [("listening", (1, START, at))]
            assert await database_thread.commit(
                [*rows, ("visits", (1, "r", 0, hour, "a", at, at, 0, None, None, None))], None, at
            )
            assert database.used_bytes < 1.05 * 2**20
        return at

    database = Database(tmp_path / "core.db", writable=True)
    (file := tmp_path / "graph").write_text("kept")
    database.save(file, ChunkedFile(file).ref, Item(kind="graph", name="g", suffix=".json"))
    now = asyncio.run(fill())
    assert now - 48 * 3600 <= database.select("SELECT min(at) FROM visits").fetchone()[0] < now - 40 * 3600
    assert database.select("SELECT min(since) FROM listening").fetchone()[0] >= now - 48 * 3600
    assert database.holds(database.find("graph", "g")[1])


def test_only_the_operators_fresh_request_changes_the_store(tmp_path):
    async def run():
        network, sent = MemoryNetwork(loss=0.05), []
        core, operator, robot = (Operator(network.join(), "f", key) for key in (KEY, KEY, None))
        database_thread = DatabaseThread(Database(tmp_path / "core.db", writable=True), CoreSettings())
        store_server = StoreServer(core, database_thread, tmp_path, lambda: START)
        serving, own, other = asyncio.create_task(store_server.run()), StoreClient(operator), StoreClient(robot)
        name = "x'); DROP TABLE items; /**"
        await own.save("map", name, file)
        assert (await other.load("map", name, tmp_path)).read_bytes() == file.read_bytes()
        with pytest.raises(InputError, match="only the operator"):
            await other.delete("map", name)
        network.taps.append(lambda key, payload: key.endswith("/ask") and sent.append((key, payload)))
        await own.delete("map", name)
        network.taps.clear()
        await own.save("map", name, file)
        store_server._replies.clear()
        for key, payload in sent * 5:
            robot.transport.publish(key, payload)
        await asyncio.sleep(0.2)
        assert [item.name for item in await other.items()] == [name]
        serving.cancel()

    (file := tmp_path / "big.bt").write_bytes(random.Random(0).randbytes(40_000))
    asyncio.run(run())


def test_a_trouble_that_several_robots_tell_of_is_one_alert():
    told, alert = [], Alert(kind="deadline", subject="gate", text="overdue")
    log = AlertLog([], told.append)
    for now in range(40):
        log.update(now, 1, [alert, alert] if now < 10 or 13 < now < 20 else [])
    assert [(each.raised_at, each.cleared_at) for each in told] == [(0, None), (0, 19)]


@pytest.mark.slow
def test_a_full_disk_gives_an_alert_and_no_crash_and_the_core_recovers(tmp_path, capsys):
    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    posted, server = [], HTTPServer(("127.0.0.1", 0), Hook)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    fleet = create_fleet(tmp_path / "fleet", "f")
    roster = fleet.roster.model_dump() | {"robots": {"r1": {"endpoint": "tls/127.0.0.1:1"}}}
    roster["core"] = {"webhook": f"http://127.0.0.1:{server.server_port}/hook"}
    Fleet(fleet.folder, type(fleet.roster).model_validate(roster)).save()
    where, graph = ["--fleet", str(fleet.folder)], str(FIXTURES / "graph-1.json")
    with subprocess.Popen([SCRIPTS / "patrolctl", "core", *where], stderr=subprocess.PIPE) as core:
        try:
            assert b"ready" in core.stderr.readline()
            assert main(["store", "save", "graph", "first", graph, *where]) == 0
            resource.prlimit(core.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
            assert main(["store", "save", "graph", "second", graph, *where]) == 1
            wait_for(lambda: {(each["kind"], each["active"]) for each in posted} == {("silent", True), ("store", True)})
            resource.prlimit(core.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            wait_for(lambda: not posted[-1]["active"])
            assert main(["store", "load", "graph", "first", "--out", str(tmp_path / "g.json"), *where]) == 0
            assert main(["core", *where]) == 1 and "running on it already" in capsys.readouterr().err
        finally:
            core.kill()
            server.shutdown()
    assert (tmp_path / "g.json").read_bytes() == (FIXTURES / "graph-1.json").read_bytes()
    assert ("silent",) in Database(fleet.folder / "core.db").select("SELECT kind FROM alerts").fetchall()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_cores_unit_verifies(tmp_path, capsys):
    create_fleet(tmp_path / "fleet", "f")
    assert main(["core", "--unit", "--fleet", str(tmp_path / "fleet")]) == 0
    (unit := tmp_path / "patrold-core.service").write_text(capsys.readouterr().out)
    done = subprocess.run(["systemd-analyze", "verify", "--recursive-errors=no", unit], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_store_that_is_full_of_old_visits_still_keeps_the_latest_details(tmp_path):
    database = Database(tmp_path / "core.db", writable=True)
    database.write(("visits", (1, "r", 0, k, "a", START + k, START + k, 0, None, None, None)) for k in range(30_000))
    database.write([("messages", (1, START + 30_000, "key", bytes(400)))] * 3000)
    database.prune(START, START - 1, 8 * 2**20 // 3)
    messages, visits = (database.select(f"SELECT count(*) FROM {t}").fetchone()[0] for t in ("messages", "visits"))
    assert 400 < messages < 3000 and visits > 10_000 and database.used_bytes <= 8 * 2**20 // 3


def core_in(folder, network, rows=()):
    create_fleet(folder, "f")
    with closing(Database(folder / "core.db", writable=True)) as database:
        database.write(rows)
    members = {name: Member(endpoint="tls/127.0.0.1:1") for name in ("r1", "r2")}
    fleet = Fleet(folder, Fleet.open(folder).roster.model_copy(update={"robots": members}))
    fleet.save()
    database_thread = DatabaseThread(Database(folder / "core.db", writable=True), CoreSettings())
    return Core(fleet, Operator(network.join(), "f", KEY), database_thread, Settings(), folder)


def test_a_restarted_core_keeps_an_open_alert_of_silence_and_revives_no_cleared_one(tmp_path):
    async def run():
        rows = [("alerts", (None, "silent", name, 1.0, "", "", end)) for name, end in (("r1", 2.0), ("r2", None))]
        return [alert.subject for alert in core_in(tmp_path / "fleet", MemoryNetwork(), rows)._troubles()]

    assert asyncio.run(run()) == ["r2"]


def test_of_two_cores_that_stand_in_one_stays_and_it_makes_way_for_a_real_one(tmp_path):
    async def run():
        network = MemoryNetwork()
        tasks = [
            asyncio.create_task(
                _until_relieved(core_in(tmp_path / name, network), StoreClient(Operator(network.join(), "f", KEY)))
            )
            for name in "ab"
        ]
        _, (staying,) = await asyncio.wait(tasks, timeout=30, return_when=asyncio.FIRST_COMPLETED)
        assert not (await asyncio.wait([staying], timeout=1.5))[0]
        real = asyncio.create_task(core_in(tmp_path / "c", network).run())
        await asyncio.wait_for(staying, 30)
        assert not real.done()

    asyncio.run(run())


def test_a_mission_outlasts_a_radio_gap_of_the_one_robot_that_patrols(tmp_path):
    async def report(states, seconds, until=lambda: False):
        for _ in range(round(seconds / 0.2)):
            for name, state in states.items():
                robots[name].gossip.report(state=state, site=bundle.ref)
            await asyncio.sleep(0.2)
            if until():
                break

    async def run():
        network = MemoryNetwork()
        for name in ("r1", "r2"):
            robots[name] = Operator(network.join(), "f", KEY, name)
            robots[name].transfer.offer = bundle
        core = core_in(tmp_path / "fleet", network)
        running = asyncio.create_task(core.run())
        await report({"r1": "stopped", "r2": "patrolling"}, 60, lambda: "recording" in core.summary)
        await report({"r1": "stopped"}, 5)
        assert core.summary == "recording mission 1"
        await report({"r1": "stopped", "r2": "stopped"}, 30, lambda: "recording" not in core.summary)
        assert core.summary == "no mission" and not running.done()

    pack(SiteFiles(builtin="ring"), tmp_path / "site")
    bundle, robots = ChunkedFile(tmp_path / "site"), {}
    asyncio.run(run())
