"""How the commands end: their exit statuses, one line on stderr for an error, and a safe exit among Zenoh's threads."""

import atexit
import contextlib
import io
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from mapping.files import InputError

OK, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def exit_status(program: str, command: Callable[[], int]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may have characters that the terminal cannot encode
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return command()
    except KeyboardInterrupt:
        return INTERRUPTED
    except (InputError, OSError) as error:
        print(f"{program}: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def treat_termination_as_interrupt() -> None:
    """Make SIGTERM and SIGHUP act as Ctrl-C does.

    For Ctrl-C, asyncio cancels the main task alone, which then ends the others in order. An exception from a signal
    handler would cancel all tasks at once, and so cancel some a second time while they close their sessions.
    """
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))


def run_program(main: Callable[[], int]) -> NoReturn:
    """Run a program that may use Zenoh, and exit with its status.

    A thread that is dialling an absent robot cannot be interrupted. If its call returns while the interpreter is being
    torn down, the process aborts. So where threads are left, the process ends after the exit handlers and before that.
    """
    status = FAILED

    @atexit.register  # before any that `main` registers, so it runs after them
    def skip_teardown() -> None:
        if threading.active_count() > 1:
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(OSError):
                    stream.flush()
            os._exit(status)

    try:
        status = main()
    except SystemExit as request:
        status = request.code if isinstance(request.code, int) else FAILED if request.code else OK
        raise
    sys.exit(status)
