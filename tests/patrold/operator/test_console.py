"""The console in a real browser, against real daemons."""

import http.client
import json
import math
import time

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from patrold.operator.core.database import Database
from patrold.operator.core.mission_records import read_mission
from patrold.runtime.endpoints import free_endpoints
from tests.support.console import NAME, address_of, browser_page, patrolctl, pixel_of, state_of
from tests.support.fleet import Fleet, in_a_thread
from tests.support.waiting import wait_for


@pytest.fixture
def page():
    with browser_page() as page:
        yield page


def test_a_mission_is_planned_by_clicking_run_stopped_and_kept_through_kills_of_core_and_console(tmp_path, page):
    with Fleet(tmp_path, 2, site="multi-floor-ramp") as fleet:
        where, port = ["--fleet", str(fleet.fleet.folder)], free_endpoints(1)[0].rpartition(":")[2]
        with patrolctl("core", *where) as core, patrolctl("console", *where, "--port", port) as console:
            fleet.up()
            assert (
                in_a_thread(["store", "save", "site", "depot", "--builtin", "multi-floor-ramp", "--timeout=60", *where])
                == 0
            )
            page.goto(address_of(console) + "#plan")
            expect(page.locator("#stored")).to_contain_text("site: depot")
            page.click("#open")
            expect(page.locator("#counts")).to_contain_text("11 waypoints")
            expect(page.locator("#view-controls")).to_be_visible()
            page.click("text=Clear")
            page.click("#above")
            # The first two are the same pixel, nearly: the top floor lies over the ground floor there.
            for count, (storey, point) in enumerate([(0, (2, 4, 2.6)), (1, (2, 4, 0)), (1, (1, 1, 0))], 1):
                page.select_option("#storey", index=storey)
                page.mouse.click(*pixel_of(page, point))
                expect(page.locator("#counts")).to_contain_text(f"{count} waypoints")
            page.fill("[name=name]", NAME)
            page.fill("[name=priority]", "2")
            page.click("text=Keep >> nth=0")
            wait_for(lambda: state_of(page, "plan.graph")["nodes"][2]["name"] == NAME)
            page.mouse.move(*pixel_of(page, (1, 1, 0)))
            page.mouse.down()
            page.mouse.move(*pixel_of(page, (3, 1, 0)), steps=3)
            page.mouse.up()
            wait_for(lambda: state_of(page, "plan.graph")["nodes"][2]["position"][0] > 2.7)
            page.click("text=Build the graph")
            expect(page.locator("#problems")).to_contain_text("Every waypoint is connected")
            nodes = state_of(page, "plan.graph")["nodes"]
            for node, point in zip(nodes, [(2, 4, 2.6), (2, 4, 0), (3, 1, 0)], strict=True):
                assert math.dist(node["position"], point) < 0.25

            page.click("#start-draft")
            expect(page.locator("#last-order")).to_have_text("start: 2 of 2 acknowledged")
            first = wait_for(lambda: [state_of(page, f"robot.{name}")["pose"] for name in fleet.names])
            wait_for(
                lambda: any(
                    math.dist(state_of(page, f"robot.{n}")["pose"][:3], p[:3]) > 1
                    for n, p in zip(fleet.names, first, strict=True)
                )
            )
            expect(page.locator("#figures")).to_contain_text("mission 1")
            page.locator(".robot").first.press("Tab")
            expect(page.locator(".robot").first).not_to_be_focused()
            wait_for(
                lambda: Database(fleet.fleet.folder / "core.db").select("SELECT count(*) FROM visits").fetchone()[0]
            )
            core.kill()
        before = Database(fleet.fleet.folder / "core.db").select("SELECT node, at FROM visits").fetchall()
        expect(page.locator("#offline")).to_be_visible()
        fleet.moves(max(fleet.names, key=lambda name: fleet.status(name)["goal"] is not None))

        with patrolctl("console", *where, "--port", port):  # this one brings its own core
            expect(page.locator("#offline")).to_be_hidden()
            expect(page.locator("#core-state")).to_have_text("")
            expect(page.locator("#figures")).to_contain_text("mission 1")
            page.click("#estop")
            expect(page.locator("#last-order")).to_have_text("estop: 2 of 2 acknowledged")
            assert fleet.stays_still(seconds=1)
            page.click("#mission >> text=Stop")
            expect(page.locator("#figures")).to_contain_text("no mission")
            page.click("text=Replay")
            expect(page.locator("#missions")).to_contain_text("1: ")
            page.click("#open-run")
            expect(page.locator("#about-run")).to_contain_text("mission 1: 2 robots")
    run = read_mission(database := Database(fleet.fleet.folder / "core.db"), 1)
    assert set(run.site.graph.nodes) == {"wp1", "wp2", NAME} and len(run.summary["not_listening"]) == 1
    assert set(before) <= set(database.select("SELECT node, at FROM visits"))
    assert fleet.recorder.figures()["collisions"] == 0


def test_a_simulated_run_is_replayed_and_no_other_page_can_drive_the_console(tmp_path, page):
    assert in_a_thread(["sim", "--scenario=ring", "--robots=2", "--duration=40", f"--out={tmp_path}"]) == 0
    truth = next(line for line in (tmp_path / "trace.csv").read_text().splitlines() if line.startswith("30.0,r2"))
    with patrolctl("console", "--replay", tmp_path, "--port", 0, "--fleet", tmp_path / "none") as console:
        page.goto(address := address_of(console))
        page.fill("#time", "30")
        expect(page.locator("#clock")).to_have_text("0:30 of 0:40")
        frame = page.evaluate("async () => (await (await import('./connection.js')).call('frame', {at: 30})).result")
        assert math.dist(frame["robots"]["r2"]["pose"][:3], map(float, truth.split(",")[2:5])) < 0.02
        host = address.split("/")[2]
        for origin in ("http://127.0.0.1:1", "http://example.org", "null", None):
            with pytest.raises(InvalidStatus, match="403"):
                connect(f"ws://{host}/socket", origin=origin, proxy=None)
        for path, name, status in (("/", "rebound.example", 403), ("/../session.py", host, 404), ("/", host, 200)):
            line = http.client.HTTPConnection(host)
            line.request("GET", path, headers={"Host": name})
            assert (reply := line.getresponse()).status == status
        assert "frame-ancestors 'none'" in reply.getheader("Content-Security-Policy")

        with connect(f"ws://{host}/socket", origin=f"http://{host}", proxy=None) as socket:
            assert "replay.scene" in json.loads(socket.recv())["state"]
            time.sleep(1.2)
            assert json.loads(socket.recv())["state"].keys() == {"second"}, "only changes follow"
            for rubbish in ("{", json.dumps({"id": 1, "action": "frame", "arguments": {"at": "never"}})):
                socket.send(rubbish)
            assert "at" in next(m for text in socket if "id" in (m := json.loads(text)))["problem"]
            socket.send(json.dumps({"id": 2, "action": "order", "arguments": {"verb": "release"}, "second": 0}))
            assert "s late" in next(m for text in socket if "id" in (m := json.loads(text)))["problem"]
