"""Alerts in words, to servers on loopback that stand in for Slack, Teams, ntfy and mail."""

import asyncio
import base64
import email
import email.policy
import json
import socket
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from zoneinfo import ZoneInfo

import pytest
from aiosmtpd.controller import Controller
from apprise.plugins.slack import NotifySlack

from mapping import InputError
from patrold.analysis.local_time import parse_time
from patrold.cli import main
from patrold.operator.core.alert_log import AlertLog, latest_alerts
from patrold.operator.core.database import Database
from patrold.operator.fleet.core_settings import CoreSettings
from patrold.operator.fleet.enrolment import create_fleet
from patrold.operator.notifications.channels import Service
from patrold.operator.notifications.notifier import Notifier
from patrold.operator.notifications.outbox import Outbox
from patrold.operator.notifications.wording import notice_of
from patrold.sim.world.virtual_time import run_in_virtual_time
from protocol.fleet.store_messages import Acknowledgement, LoggedAlert, PlacedAlert

pytestmark = pytest.mark.quick

BERLIN = ZoneInfo("Europe/Berlin")
NIGHT = 1_772_409_600.0  # 01:00 on Monday, 2 March 2026, in Berlin
MARKUP = "<!channel> <at>boss</at> [pay](http://x) <b>"
STUCK_NOW = PlacedAlert(kind="stuck", subject="r2", robot="r2", text="no progress", place=MARKUP)
STUCK = LoggedAlert(**dict(STUCK_NOW), raised_at=NIGHT)


@contextmanager
def http_server(tls=None, status=200):
    """Yield its port, and the path, headers and JSON of each post."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append((self.path, self.headers, json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(b"ok")

    posts, server = [], HTTPServer(("127.0.0.1", 0), Handler)
    server.socket = tls.wrap_socket(server.socket, server_side=True) if tls else server.socket
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server.server_port, posts
    finally:
        server.shutdown()


def send(address):
    assert Service(address, 0).send(notice_of(STUCK, "depot", BERLIN)) == ""


def test_a_notice_says_what_who_where_when_and_what_to_do_and_a_clearing_says_that_it_is_one():
    title, body, _ = notice_of(STUCK, "depot", BERLIN)
    assert title == "depot: r2 is stuck"
    assert [line.partition(":")[0] for line in body.splitlines()] == ["What", "Robot", "Where", "When", "What to do"]
    assert "Mon 02 Mar 01:00:00 CET" in body
    title, body, _ = notice_of(STUCK.model_copy(update={"cleared_at": NIGHT + 200}), "depot", BERLIN)
    assert title == "depot: cleared: r2 is moving again" and "(3 min 20 s)" in body and "This is over" in body


def test_ntfy_gets_a_title_and_plain_text_with_the_credentials_of_its_address():
    with http_server() as (port, posts):
        send(f"ntfy://guard:secret@127.0.0.1:{port}/night")
    ((path, headers, sent),) = posts
    assert (path.strip("/"), sent["topic"], sent["title"]) == ("", "night", "depot: r2 is stuck")
    assert MARKUP in sent["message"] and not sent.get("markdown") and not headers["X-Markdown"]
    assert base64.b64decode(headers["Authorization"].removeprefix("Basic ")) == b"guard:secret"


def test_slack_gets_text_in_which_a_name_cannot_call_the_channel(monkeypatch):
    with http_server() as (port, posts):
        monkeypatch.setattr(NotifySlack, "webhook_url", f"http://127.0.0.1:{port}/services")
        send("slack://T0AAAAAAA/B0AAAAAAA/aaaaaaaaaaaaaaaaaaaaaaaa")
    ((path, _, sent),) = posts
    assert path == "/services/T0AAAAAAA/B0AAAAAAA/aaaaaaaaaaaaaaaaaaaaaaaa"
    assert "r2 is stuck" in (text := json.dumps(sent)) and "&lt;" in text and "<!channel" not in text


def test_teams_gets_an_adaptive_card_in_which_a_name_makes_no_link_and_no_mention(tmp_path):
    folder, tls = create_fleet(tmp_path, "f").folder, ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "operator-link.pem", folder / "operator-link.key")
    with http_server(tls, 202) as (port, posts), pytest.warns(match="Unverified HTTPS"):
        send(f"workflows://127.0.0.1:{port}/flow/signature?verify=no")
    ((_, _, sent),) = posts
    (attachment,) = sent["attachments"]
    assert (sent["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    title, body = (block["text"] for block in attachment["content"]["body"])
    assert title == "depot: r2 is stuck" and "[pay](" not in body and "entities" not in json.dumps(sent)


def test_mail_has_the_title_as_its_subject_and_no_markup_of_the_users():
    class Inbox:
        async def handle_DATA(self, _server, _session, envelope):
            mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as free:
        mails, port = [], free.getsockname()[1]
    (server := Controller(Inbox(), hostname="127.0.0.1", port=port)).start()
    try:
        send(f"mailto://127.0.0.1:{port}?from=patrol@example.org&to=guard@example.org")
    finally:
        server.stop()
    (mail,) = mails
    assert (mail["Subject"], mail["To"]) == ("depot: r2 is stuck", "guard@example.org")
    assert all("<b>" not in part.get_content() for part in mail.walk() if part.get_content_type() == "text/html")


@pytest.mark.parametrize(
    ("user", "key", "header"),
    [("a:p%40ss@", "", "Basic YTpwQHNz"), ("", 'webhook_authorization = "Bearer t"', "Bearer t")],
)
def test_the_test_message_reaches_the_webhook_with_its_credentials_and_a_failure_is_named(
    tmp_path, capsys, user, key, header
):
    fleet = create_fleet(tmp_path, "depot")
    assert main(["alerts", "test", f"--fleet={tmp_path}"]) == 2
    with http_server() as (port, posts), http_server(status=403) as (refusing, _):
        with (fleet.folder / "fleet.toml").open("a") as file:
            file.write(f'[core]\nwebhook = "http://{user}127.0.0.1:{port}/"\n{key}\n')
            file.write(f'notify = ["ntfy://127.0.0.1:{refusing}/secret-topic"]\n')
        assert main(["alerts", "test", f"--fleet={tmp_path}"]) == 1
    ((_, headers, sent),), out = posts, capsys.readouterr().out
    assert headers["Authorization"] == header
    assert sent.keys() >= {"fleet", "kind", "subject", "text", "cause", "active", "raised_at", "cleared_at", "message"}
    assert "core.webhook: sent" in out and "(ntfy): it cannot be reached, or it refused" in out and "secret" not in out


def test_an_address_that_names_no_service_is_refused_without_repeating_it():
    with pytest.raises(InputError, match=r"^core.notify\[0\] is not the address of one service; see"):
        Notifier(CoreSettings(notify=["pigeon://secret"]), "f")


def test_a_flood_is_held_back_and_summed_up_and_a_dead_channel_is_tried_five_times():
    async def run():
        clock = asyncio.get_running_loop().time
        working = Outbox("a", lambda message: sent.append((round(clock()), message)) or "", sum)
        dead = Outbox("b", lambda message: tried.append(message) or "refused")
        tasks = [asyncio.create_task(outbox.run()) for outbox in (working, dead)]
        dead.put("x")
        for _ in range(100):
            working.put(1)
            await asyncio.sleep(1)
        await asyncio.sleep(3600)
        assert not any(task.done() for task in tasks)

    sent, tried = [], []
    run_in_virtual_time(run())
    assert [at for at, _ in sent] == [0, 1, 2, 3, 4, 60, 120] and sum(count for _, count in sent) == 100
    assert tried == ["x"] * 5


def test_an_urgent_alert_is_repeated_until_it_is_acknowledged_and_that_survives_a_restart(tmp_path, monkeypatch):
    async def run():
        notifier = Notifier(CoreSettings(notify=["ntfy://127.0.0.1:1/t"]), "f")
        log, task = AlertLog([], notifier.tell), asyncio.create_task(notifier.run())
        for now in range(0, 4000, 5):
            database.write(log.update(now, None, [STUCK_NOW, STUCK_NOW.model_copy(update={"kind": "blocked"})]))
            if now == 1500:
                database.write(log.acknowledge(seen, now))
            notifier.remind(now, log.active)
            await asyncio.sleep(5)
        assert not task.done()

    titles, database = [], Database(tmp_path / "core.db", writable=True)
    seen = Acknowledgement(kind="stuck", subject="r2", raised_at=0, user="night", note=MARKUP)
    monkeypatch.setattr(Service, "send", lambda _, notice: titles.append(notice.title) or "")
    run_in_virtual_time(run())
    assert titles == ["f: r2 is stuck", "f: A way is blocked", *["f: still not acknowledged: r2 is stuck"] * 2]
    restarted = AlertLog(latest_alerts(database), print)
    assert {(alert.acknowledged_by, alert.note) for alert in restarted.active} == {("night", MARKUP), (None, None)}
    with pytest.raises(InputError, match="night has already"):
        restarted.acknowledge(seen, 0)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("now", 0),
        ("Yesterday 22:00", -3),
        ("yesterday at 10 pm", -3),
        ("yesterday 24:00", -1),
        ("today", -1),
        ("6:00", 5),
        ("saturday 23.30", -25.5),
        ("8 hours ago", -8),
        ("2026-03-01", -25),
        ("2026-03-01 22:00", -3),
        ("2026-03-01T22:00Z", -2),
        ("2026-03-29T03:00", 27 * 24 + 1),
    ],
)
def test_times_are_read_in_the_sites_zone(text, hours):
    assert parse_time(text, NIGHT, BERLIN) == NIGHT + 3600 * hours


@pytest.mark.parametrize(
    "text", ["", "01/02/2026", "last night", "25:00", "13 pm", "2026-03-29T02:30", "2026-10-25 02:30"]
)
def test_a_time_that_is_unclear_or_that_the_clocks_skip_or_repeat_is_refused(text):
    with pytest.raises(InputError, match=r"write it as|with its offset"):
        parse_time(text, NIGHT, BERLIN)
