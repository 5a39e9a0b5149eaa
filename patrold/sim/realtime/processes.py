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
"""Seconds that a process gets to stop in. The world writes its report in that time."""


class Processes:
    """A context manager for Python modules run as processes, none of which outlives it. Logs go into the folder."""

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
        """Out of the terminal's reach, so that Ctrl-C stops them in order. `inside` is a command that runs it."""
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
    """Call it in a new process, before that runs its program."""
    _PRCTL(_PR_SET_PDEATHSIG, number)
