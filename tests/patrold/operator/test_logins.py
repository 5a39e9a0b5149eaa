"""The console's users, without a browser."""

import asyncio
import io
import shutil

import pytest

from patrold.cli import main
from patrold.operator.console import logins
from patrold.operator.console.logins import Logins, TooManyGuessesError
from patrold.operator.fleet import users
from patrold.operator.fleet.enrolment import create_fleet
from tests.support.paths import FIXTURES

pytestmark = pytest.mark.quick

PASSWORD = "correct horse"


@pytest.fixture
def folder(tmp_path):
    create_fleet(tmp_path, "f")
    shutil.copy(FIXTURES / "users-1.toml", tmp_path / "users.toml")
    return tmp_path


def log_in(door, password, address="a", name="night"):
    return asyncio.run(door.log_in(name, password, address))


def test_wrong_guesses_shut_one_address_out_for_a_while_and_not_the_user(folder, monkeypatch):
    door = Logins(folder, is_required=True)
    assert [log_in(door, f"guess {number}") for number in range(5)] == [None] * 5
    with pytest.raises(TooManyGuessesError):
        log_in(door, PASSWORD)
    assert door.visitor(log_in(door, PASSWORD, "b")) == ("night", "operator")
    monkeypatch.setattr(logins, "_WINDOW", 0.0)
    assert log_in(door, PASSWORD)


def test_a_login_outlasts_the_console_but_not_a_new_password_its_time_or_a_damaged_file(folder, monkeypatch):
    cookie, door = log_in(Logins(folder, is_required=True), PASSWORD), Logins(folder, is_required=True)
    assert door.visitor(cookie) and not door.visitor(cookie[:-4]) and not door.visitor("\udcff")
    with monkeypatch.context() as patch:
        patch.setattr(logins, "SESSION_SECONDS", -1)
        assert not door.visitor(cookie)
    monkeypatch.setattr("sys.stdin", io.StringIO("another one entirely\r\n"))
    assert main(["user", "add", "Night", "--role=viewer", f"--fleet={folder}"]) == 0
    assert not door.visitor(cookie) and door.visitor(cookie := log_in(door, "another one entirely")).role == "viewer"
    assert "entirely" not in (folder / "users.toml").read_text() and not (folder / "users.toml").stat().st_mode & 0o77
    (folder / "users.toml").write_text("[")
    assert not door.visitor(cookie)


def test_a_token_is_no_password_and_a_password_no_token(folder):
    token, door = users.set_alarm(folder, "panel"), Logins(folder, is_required=True)
    assert (door.alarm_system(token, "a"), door.alarm_system(PASSWORD, "a")) == ("panel", None)
    assert log_in(door, token, name="panel") is None
    with pytest.raises(TooManyGuessesError):
        any(door.alarm_system("an old token", "a") for _ in range(30))
    assert door.alarm_system(token, "a") and log_in(door, PASSWORD), "an alarm system locked its neighbours out"


def test_logging_out_ends_that_login_on_every_page_and_no_other(folder):
    door = Logins(folder, is_required=True)
    desk, phone = log_in(door, PASSWORD), log_in(door, PASSWORD)
    door.log_out(door.renewed(desk))
    assert not door.visitor(desk) and not door.renewed(desk) and door.visitor(phone)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--listen=0.0.0.0"], "needs TLS"),
        (["--listen=0.0.0.0", "--certificate=web.pem"], "give both"),
        (["--listen=0.0.0.0", "--certificate=web.pem", "--key=web.key"], "the fleet has no user"),
    ],
)
def test_the_console_refuses_another_address_without_tls_and_a_login(folder, capsys, flags, complaint):
    users.remove_user(folder, "night")
    assert main(["console", f"--fleet={folder}", *flags]) == 2 and complaint in capsys.readouterr().err
