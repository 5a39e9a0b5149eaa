"""How every command ends: a status, and for an error one line on standard error."""

import io
import sys
from collections.abc import Callable

from mapping.files import InputError

OK, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def exit_status(program: str, command: Callable[[], int]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # names are in any script, and terminals are not
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return command()
    except KeyboardInterrupt:
        return INTERRUPTED
    except (InputError, OSError) as error:
        print(f"{program}: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
