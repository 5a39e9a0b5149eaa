"""The console's users, in the fleet folder's `users.toml`. It holds no password and no token, only their hashes."""

import fcntl
import hashlib
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TypeAlias

import tomli_w
from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from pydantic import Field

from mapping.files import InputError, atomic_binary_file
from mapping.settings import Section
from patrold.runtime.toml import load, read_toml
from protocol.fleet.orders import UserName

FILE_NAME = "users.toml"
Role: TypeAlias = Literal["viewer", "operator", "admin", "alarm"]
SHORTEST_PASSWORD, LONGEST_PASSWORD = 10, 256


class User(Section):
    role: Role
    hash: str = Field(description="Argon2 of a person's password, or SHA-256 of an alarm system's token")


class Users(Section):
    format: Literal[1] = 1
    cookie_key: str = Field(default_factory=lambda: secrets.token_hex(32), min_length=32, repr=False)
    users: dict[UserName, User] = Field(default_factory=dict)

    def with_password(self, name: str, password: str) -> User | None:
        """Return the user if the password is theirs. It takes as long for a name that does not exist."""
        user, hasher = self.users.get(name), PasswordHasher()
        if user is None or user.role == "alarm":
            hasher.hash(_normal(password))
            return None
        try:
            return user if hasher.verify(user.hash, _normal(password)) else None
        except (VerificationError, InvalidHashError):
            return None

    def holder_of(self, token: str) -> str | None:
        digest = _digest(token).encode()
        alarms = ((name, user) for name, user in self.users.items() if user.role == "alarm")
        return next((name for name, user in alarms if secrets.compare_digest(user.hash.encode(), digest)), None)


def read_users(folder: Path) -> Users:
    file = folder / FILE_NAME
    return load(Users, read_toml(file), (), file) if file.exists() else Users()


def set_person(folder: Path, name: str, role: Role, password: str) -> None:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(f"a password needs {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
    with _changing(folder) as users:
        users[checked_name(name)] = User(role=role, hash=PasswordHasher().hash(_normal(password)))


def set_alarm(folder: Path, name: str) -> str:
    """Return the alarm system's new token. It is random, so a quick hash protects it well enough."""
    token = secrets.token_urlsafe(32)
    with _changing(folder) as users:
        users[checked_name(name)] = User(role="alarm", hash=_digest(token))
    return token


def remove_user(folder: Path, name: str) -> None:
    with _changing(folder) as users:
        if users.pop(normal_name(name), None) is None:
            raise InputError(f"there is no user {name!r}; `patrolctl user list` shows those that there are")


def normal_name(name: str) -> str:
    """A phone's keyboard begins a name with a capital, and often adds a space."""
    return _normal(name).strip().lower()


def checked_name(name: str) -> str:
    if not (1 <= len(normal := normal_name(name)) <= 64 and normal.isprintable()):
        raise InputError(f"{name!r:.80} cannot name a user: give 1 to 64 printable characters")
    return normal


@contextmanager
def _changing(folder: Path) -> Iterator[dict[str, User]]:
    with (folder / ".users.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        stored = read_users(folder)
        yield (users := dict(stored.users))
        with atomic_binary_file(folder / FILE_NAME, secret=True) as file:
            tomli_w.dump(stored.model_copy(update={"users": users}).model_dump(), file)


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text.encode(errors="replace").decode())


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
