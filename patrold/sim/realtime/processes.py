"""Child processes that log to a folder and never outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Self

_PR_SET_PDEATHSIG = 1
_PRCTL = getattr(ctypes.CDLL(None), "prctl", lambda *_: None)
_PATIENCE = 20.0
"""How long a process gets to exit before it is killed, s. The world server writes its report in that time."""


class Processes:
    """A context manager that runs Python modules as child processes, and stops them on exit. Logs go into `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.running.values():
            process.terminate()
            process.send_signal(signal.SIGCONT)
        for process in self.running.values():
            try:
                process.wait(_PATIENCE)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def spawn(
        self,
        name: str,
        module: str,
        *arguments: str | Path,
        env: dict[str, str] | None = None,
        inside: Sequence[str] = (),
    ) -> None:
        """Run a Python module as a child process that logs to `<name>.log`.

        The child gets its own session, so Ctrl-C reaches only the parent, which then stops the children in order.
        `inside` is a prefix for the command line, such as one that enters a network namespace.
        """
        with (self.folder / f"{name}.log").open("ab" if name in self.running else "wb") as log:
            self.running[name] = subprocess.Popen(
                [*inside, sys.executable, "-P", "-m", module, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **(env or {})},
                start_new_session=True,
                preexec_fn=partial(die_with_parent, signal.SIGKILL if inside else signal.SIGTERM),
            )


def die_with_parent(number: int = signal.SIGKILL) -> None:
    """Have Linux send this process the signal `number` when its parent dies. Call it between fork and exec."""
    _PRCTL(_PR_SET_PDEATHSIG, number)
