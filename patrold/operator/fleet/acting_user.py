"""Who is giving a command, for the record."""

import os
import pwd
import socket
from contextvars import ContextVar

LOGGED_IN: ContextVar[str | None] = ContextVar("logged_in", default=None)
"""The console's user on whose behalf the current task acts, if any."""


def acting_user() -> str:
    """Return the name of the console's user, or else this account and machine, as `account@machine`."""
    if name := LOGGED_IN.get():
        return name
    try:
        account = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        account = str(os.getuid())
    return f"{account}@{socket.gethostname()}"[:64].encode(errors="replace").decode()
