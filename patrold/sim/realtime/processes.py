"""Child processes that log to a folder and never outlive their parent."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Self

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
        """Run a Python module. `inside` is a prefix for the command line, such as one that enters a namespace."""
        command = [*inside, sys.executable, "-P", "-m", module, *arguments]
        self.spawn_program(name, command, env, signal.SIGKILL if inside else signal.SIGTERM)

    def spawn_program(
        self,
        name: str,
        command: Sequence[str | Path],
        env: dict[str, str] | None,
        at_parents_death: signal.Signals = signal.SIGTERM,
    ) -> None:
        """Run a child process that logs to `<name>.log`.

        The child gets its own session, so Ctrl-C reaches only the parent, which then stops the children in order.
        """
        with (self.folder / f"{name}.log").open("ab" if name in self.running else "wb") as log:
            self.running[name] = subprocess.Popen(
                [*dying_with_parent(at_parents_death), *command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **(env or {})},
                start_new_session=True,
            )


def dying_with_parent(number: signal.Signals = signal.SIGKILL) -> list[str]:
    """Return a prefix for a command line that has Linux send the command this signal when its parent dies.

    It is empty without util-linux. Python code between fork and exec could do the same, but can deadlock on a lock that
    one of the parent's threads held.
    """
    return [setpriv, f"--pdeathsig={number.name}"] if (setpriv := shutil.which("setpriv")) else []
