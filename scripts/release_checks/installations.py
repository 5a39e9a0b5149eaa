"""Two installations of patrold side by side: the last release, and today's code."""

import json
import os
import shutil
import subprocess
import sys
import venv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]


class CheckFailedError(Exception):
    pass


def expect(holds: object, failure: str) -> None:
    if not holds:
        raise CheckFailedError(failure)


@dataclass(frozen=True)
class Installation:
    name: str
    source: Path
    python: Path

    def environment(self, folder: Path) -> dict[str, str]:
        """Return the variables for a program of this installation. Both keep an operator's state in `folder`."""
        own = {"PYTHONPATH": "", "XDG_STATE_HOME": str(folder / "state"), "XDG_CACHE_HOME": str(folder / "cache")}
        return own if self is TODAY else own | {"NUMBA_CACHE_DIR": str(self.source.parent / "kernels")}

    def run(self, folder: Path, program: str, *arguments: str | Path, status: int = 0) -> str:
        """Run one of the installation's programs in `folder`, and return what it printed on stdout."""
        done = subprocess.run(
            [self.python.with_name(program), *arguments],
            cwd=folder,
            env=os.environ | self.environment(folder),
            capture_output=True,
            text=True,
            check=False,
        )
        command = " ".join(map(str, (program, *arguments)))
        expect(done.returncode == status, f"`{command}` of {self.name} exited {done.returncode}: {done.stderr.strip()}")
        return done.stdout

    def ctl(self, folder: Path, command: str, status: int = 0) -> Any:
        """Run `patrolctl` with `--json`, and return the result."""
        return json.loads(self.run(folder, "patrolctl", *command.split(), "--json", status=status))


TODAY = Installation("today's code", ROOT, Path(sys.executable))


def install_release(commit: str, out: Path) -> Installation:
    """Install a commit at the versions that it pins, unless an earlier run has done so."""
    digest = _git("rev-parse", "--short=12", f"{commit}^{{commit}}").decode().strip()
    home = out / digest
    release = Installation("the release", home / "source", home / "venv" / "bin" / "python")
    if not release.python.with_name("patrolctl").exists():
        print(f"Installing {digest} into {home}", file=sys.stderr, flush=True)
        shutil.rmtree(home, ignore_errors=True)
        release.source.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", release.source], input=_git("archive", digest), check=True)
        venv.create(home / "venv", with_pip=True)
        release.run(release.source, "pip", "install", "--quiet", "--constraint", "constraints.txt", ".")
    return release


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
