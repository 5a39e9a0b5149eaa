"""The exit statuses of the commands, and the wrapper that turns an error into a status and one line on stderr."""

import io
import sys
from collections.abc import Callable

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
