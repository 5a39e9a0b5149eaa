"""Who is at the other end of a request to the console, and the limit on wrong guesses."""

import asyncio
import hashlib
import secrets
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

import structlog
from itsdangerous import BadData, URLSafeTimedSerializer

from mapping import InputError
from patrold.operator.fleet.users import FILE_NAME, Role, User, Users, normal_name, read_users

SESSION_SECONDS = 24 * 3600
_RANKS: tuple[Role, ...] = "alarm", "viewer", "operator", "admin"
_WINDOW = 900.0
_GUESSES = {"pair": 5, "address": 20, "name": 50, "token": 20}
"""How many wrong guesses within `_WINDOW` seconds are allowed: for one name from one address, from one address, and for
one name. That one is the highest, so that no single stranger can lock a user out. Tokens are counted apart."""
_MOST_TRACKED, _MOST_AT_ONCE = 10_000, 4


class Visitor(NamedTuple):
    name: str | None
    """`None` on a console that has no login."""
    role: Role

    def may(self, role: Role) -> bool:
        return _RANKS.index(self.role) >= _RANKS.index(role)


class TooManyGuessesError(Exception):
    pass


class Logins:
    def __init__(self, folder: Path | None, *, is_required: bool) -> None:
        """`folder` is the fleet's. Where no login is required, everyone is an admin, and only tokens are checked."""
        self.is_required, self._folder = is_required, folder
        self._stamp: tuple[int, int] | None = None
        self._stored = read_users(folder) if folder else Users()
        self._guesses: dict[tuple[str, ...], deque[float]] = {}
        self._logged_out: deque[str] = deque(maxlen=_MOST_TRACKED)
        self._checking = 0
        if is_required and all(user.role == "alarm" for user in self._users.users.values()):
            raise InputError("this console needs a login, and the fleet has no user; add one with `patrolctl user add`")

    def visitor(self, cookie: str | None) -> Visitor | None:
        """A cookie counts only while its user still has the same password, so ask again before each command."""
        if not self.is_required:
            return Visitor(None, "admin")
        login = self._login(cookie)
        user = self._users.users.get(login[0]) if login else None
        return Visitor(login[0], user.role) if login and user and _fingerprint(user) == login[1] else None

    def renewed(self, cookie: str | None) -> str | None:
        return self._cookies.dumps(login) if (login := self._login(cookie)) else None

    def log_out(self, cookie: str | None) -> None:
        """End this login on every page that has it. A restart of the console forgets that it has ended."""
        if login := self._login(cookie):
            self._logged_out.append(login[2])

    async def log_in(self, name: str, password: str, address: str) -> str | None:
        """Return a cookie, or `None` if the name or the password is wrong."""
        name, users = normal_name(name)[:65], self._users
        keys = [("pair", name, address), ("address", address), ("name", name)]
        guessed_at = self._count_guess(keys)  # it counts at once, so that many at a time cannot pass the limit
        self._checking += 1
        try:
            user = await asyncio.to_thread(users.with_password, name, password)
        finally:
            self._checking -= 1
        if user is None:
            structlog.get_logger().warning(f"a wrong login from {address}")
            return None
        self._take_back(keys, guessed_at)
        return self._cookies.dumps([name, _fingerprint(user), secrets.token_hex(8)])

    def alarm_system(self, token: str, address: str) -> str | None:
        """Return whose token this is. The right token always works, since one cannot be guessed."""
        if (name := self._users.holder_of(token)) is None:
            self._count_guess([("token", address)])
        return name

    def _login(self, cookie: str | None) -> list[str] | None:
        """Return a genuine cookie's user, the fingerprint of their password, and the login's own id."""
        try:
            login: list[str] = self._cookies.loads(cookie or "", max_age=SESSION_SECONDS)
        except (BadData, UnicodeError):
            return None
        return None if login[2] in self._logged_out else login

    @property
    def _cookies(self) -> URLSafeTimedSerializer:
        return URLSafeTimedSerializer(self._users.cookie_key)

    @property
    def _users(self) -> Users:
        """The file is read again when it has changed. While it is missing or damaged, nobody is a user."""
        try:
            facts = (self._folder / FILE_NAME).stat() if self._folder else None
            if self._folder and facts and (stamp := (facts.st_ino, facts.st_mtime_ns)) != self._stamp:
                self._stamp, self._stored = stamp, Users()
                self._stored = read_users(self._folder)
        except InputError as error:
            structlog.get_logger().warning(f"nobody can log in: {error}")
        except OSError:
            self._stamp, self._stored = None, Users()
        return self._stored

    def _count_guess(self, keys: list[tuple[str, ...]]) -> float:
        now = time.monotonic()
        self._guesses = {key: times for key, times in self._guesses.items() if times and now - times[-1] < _WINDOW}
        recent = {key: self._guesses.get(key, deque(maxlen=_GUESSES[key[0]])) for key in keys}
        is_used_up = any(len(times) == times.maxlen and now - times[0] < _WINDOW for times in recent.values())
        if is_used_up or self._checking >= _MOST_AT_ONCE or len(self._guesses) > _MOST_TRACKED:
            raise TooManyGuessesError
        for key, times in recent.items():
            times.append(now)
            self._guesses[key] = times
        return now

    def _take_back(self, keys: list[tuple[str, ...]], guessed_at: float) -> None:
        for times in (self._guesses.get(key, deque()) for key in keys):
            if guessed_at in times:
                times.remove(guessed_at)


def _fingerprint(user: User) -> str:
    return hashlib.sha256(user.hash.encode()).hexdigest()[:24]
