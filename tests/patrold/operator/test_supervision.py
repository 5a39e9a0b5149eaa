"""A supervisor's night at the console: over TLS, with logins, in a real browser, against real daemons.

Set SCREENSHOTS to a folder to keep pictures of the pages.
"""

import json
import os
import ssl
import time
from http.client import HTTPSConnection
from urllib.parse import urlencode

from playwright.sync_api import expect
from websockets.sync.client import connect

from patrold.operator.console.command_handler import ACTIONS
from patrold.operator.fleet import users
from patrold.runtime import credentials
from tests.support.console import NAME, address_of, browser_page, patrolctl, pixel_of, state_of
from tests.support.fleet import Fleet, in_a_thread
from tests.support.waiting import wait_for

PASSWORD = "correct horse"
SLOW_READER = "() => { confirm = () => { for (const end = Date.now() + 3300; Date.now() < end; ); return true; }; }"
ANY_CERTIFICATE = ssl._create_unverified_context()


def look(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def log_in(page, name, password=PASSWORD):
    page.fill("[name=name]", name)
    page.fill("[name=password]", password)
    page.click("text=Log in")


def ask(host, method, path, body=None, **headers):
    (line := HTTPSConnection(host, context=ANY_CERTIFICATE)).request(method, path, body, headers)
    return line.getresponse()


def socket_of(host, name):
    form = {"Origin": f"https://{host}", "Content-Type": "application/x-www-form-urlencoded"}
    cookie = ask(host, "POST", "/login", urlencode({"name": name, "password": PASSWORD}), **form).getheader(
        "Set-Cookie"
    )
    assert all(mark in cookie for mark in ("HttpOnly", "Secure", "SameSite=Strict"))
    headers = {"Cookie": cookie.partition(";")[0]}
    return connect(
        f"wss://{host}/socket",
        origin=f"https://{host}",
        additional_headers=headers,
        ssl=ANY_CERTIFICATE,
        proxy=None,
        max_queue=None,
    )


def call(socket, action, **arguments):
    socket.send(json.dumps({"id": 1, "action": action, "arguments": arguments}))
    return next(message for text in socket if "id" in (message := json.loads(text)))


def on_a_phone(page, fleet, address):
    page.goto(address)
    log_in(page, "night", "a wrong guess")
    expect(page.locator("[role=alert]")).to_contain_text("wrong")
    look(page, "phone-login")
    log_in(page, "Night ")
    expect(page.locator("#verdict b")).to_have_text("All is well.")
    expect(page.locator("#place option")).not_to_have_count(0)
    look(page, "phone-well")
    fleet.kill("r2")
    page.select_option("#place", "ne")
    page.tap("#dispatch")
    expect(page.locator("#toasts")).to_contain_text("r1 is on its way")
    page.evaluate("() => document.querySelector('main').scrollTo(0, 0)")
    expect(page.locator("#alerts")).to_contain_text("r2 does not answer")
    for part in ("#verdict", "#estop", "#alerts li:has-text('r2 does not answer') button"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert page.evaluate("() => [...document.querySelectorAll('html, main')].every((e) => e.scrollWidth <= 390)")
    page.tap("#alerts li:has-text('r2 does not answer') button")
    page.fill("#acknowledgement input", NAME)
    look(page, "phone-alert")
    page.tap("#acknowledgement .main")
    expect(page.locator("#alerts .seen")).to_have_text(f"Acknowledged by night: {NAME}")
    expect(page.locator("#photos img")).to_have_js_property("naturalWidth", 480)
    page.tap("#estop")
    expect(page.locator("#verdict b")).to_have_text("The emergency stop is on, but a robot may still drive.")
    assert fleet.stays_still("r1", seconds=0.5)
    look(page, "phone-stopped")


def open_the_report(page, name):
    with page.context.expect_page() as opened:
        page.click("text=Open the report")
    expect(opened.value.locator("body")).to_contain_text(f"night: {NAME}")
    look(opened.value, name)
    return opened.value


def test_a_supervisor_runs_a_night_from_a_phone_and_a_desk_and_a_viewer_orders_nothing(tmp_path, capsys):
    with Fleet(tmp_path, 2, {"driver.camera": True}) as fleet:
        folder, tls = fleet.fleet.folder, (tmp_path / "web.pem", tmp_path / "web.key")
        credentials.issue_certificate("web", folder / "ca.pem", folder / "ca.key", *tls)
        users.set_person(folder, "night", "operator", PASSWORD)
        users.set_person(folder, "client", "viewer", PASSWORD)
        token, where = users.set_alarm(folder, "panel"), f"--fleet={folder}"
        hours_east = (27 - time.gmtime().tm_hour + 12) % 24 - 12  # it is about three at night there
        with (folder / "fleet.toml").open("a") as file:
            file.write(f'[core]\ntime_zone = "Etc/GMT{-hours_east:+}"\n')
        flags = "--port=0", "--login", "--certificate", tls[0], "--key", tls[1]
        with (
            patrolctl("console", where, *flags) as console,
            browser_page(390, 750, ignore_https_errors=True, has_touch=True) as page,
        ):
            fleet.up()
            fleet.order("mission start --builtin ring")
            host = (address := address_of(console)).split("/")[2]
            on_a_phone(page, fleet, address)
            report = open_the_report(page, "phone-report")
            expect(report.locator("tr:has-text('dispatch r1 to ne')")).to_contain_text("night")
            expect(report.locator("figcaption")).to_contain_text("ne, ")
            report.close()

            page.set_viewport_size({"width": 1280, "height": 800})
            with socket_of(host, "night") as socket:
                assert "needs a login as admin" in call(socket, "start_draft")["problem"]
            page.evaluate(SLOW_READER)
            page.click("#release")
            wait_for(lambda: state_of(page, "robot.r1")["state"] == "patrolling", 120)
            page.click("#above")
            page.click("#dispatch-here")
            page.mouse.click(
                *pixel_of(page, next(n["position"] for n in state_of(page, "live.graph")["nodes"] if n["name"] == "n"))
            )
            expect(page.locator("#last-order")).to_have_text("dispatch: 1 of 1 acknowledged")
            look(page, "desk")
            open_the_report(page, "desk-report").close()
            wait_for(lambda: state_of(page, "robot.r1")["state"] == "patrolling", 120)
            body = json.dumps({"place": "ne", "look": 1})
            assert ask(host, "POST", "/api/dispatch", body, Authorization="Bearer guess").status == 401
            assert ask(host, "POST", "/api/dispatch", "{", Authorization=f"Bearer {token}").status == 400
            assert json.load(ask(host, "POST", "/api/dispatch", body, Authorization=f"Bearer {token}"))["robot"] == "r1"

            users.remove_user(folder, "night")
            expect(page.locator("#login")).to_be_visible()
            log_in(page, "client")
            expect(page.locator("#verdict b")).to_contain_text("attention")
            page.click(".robot >> nth=0")
            assert set(page.locator("button:visible").all_inner_texts()) == {
                "Log out",
                "Fit",
                "From above",
                "Open the report",
                "Visits as CSV",
            }
            look(page, "desk-viewer")
            with socket_of(host, "client") as socket:
                for action in ACTIONS.keys() - {"items", "frame"}:
                    assert "needs a login as" in call(socket, action, verb="estop")["problem"], action
            cookie = "; ".join(f"{each['name']}={each['value']}" for each in page.context.cookies())
            assert ask(host, "POST", "/api/dispatch", body, Cookie=cookie).status == 401
            assert b"needs a login as" in ask(host, "POST", "/estop", Cookie=cookie, Origin=f"https://{host}").read()
            table = ask(host, "GET", "/visits.csv", Cookie=cookie).read()
            assert table.startswith(b"time,node,robot") and b"dispatch" not in table
            paths = "/", "/report", "/visits.csv", "/app.js", "/map/1", f"/photos/{'0' * 64}.jpg"
            assert [ask(host, "GET", path, Cookie=cookie[:-3]).status for path in paths] == [
                303,
                303,
                401,
                401,
                401,
                401,
            ]

            capsys.readouterr()
            assert in_a_thread(["log", "--json", where]) == 0
            orders = [(each["verb"], each["by"]) for each in json.loads(capsys.readouterr().out)["orders"]]
            assert orders[1:] == [(verb, "night") for verb in ("dispatch", "estop", "release", "dispatch")] + [
                ("dispatch", "panel")
            ]
