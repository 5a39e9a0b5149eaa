"""How every command ends: a status, and for an error one line on standard error."""

import sys
from collections.abc import Callable

OK, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def exit_status(program: str, command: Callable[[], int]) -> int:
    try:
        return command()
    except KeyboardInterrupt:
        return INTERRUPTED
    except (ValueError, OSError) as error:
        from mapping import InputError  # slow to import, and loaded already if it was raised

        if not isinstance(error, InputError | OSError):
            raise
        print(f"{program}: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
