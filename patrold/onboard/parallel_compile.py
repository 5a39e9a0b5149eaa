"""Compiles the kernels on several cores at a first start.

Numba compiles on one core, so helper processes run the warm-up's scenes in other orders, and fill its cache on disk. No
kernel is compiled twice, because a process waits for one that another is compiling.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba.core import event

from patrold.onboard.warm_up import make_scenes
from patrold.runtime.garbage import rare_collections

_MOST_HELPERS = 3
"""Each takes about 400 MB, and more would mostly wait for each other."""


@contextmanager
def parallel_compile(strategy: str, *, style: str, footprint: bool) -> Iterator[None]:
    """Start the helpers as soon as the block needs a kernel that is not in the cache, and end them with the block."""
    count = min(_MOST_HELPERS, len(os.sched_getaffinity(0)) - 1)
    command = [sys.executable, "-P", "-m", __name__, strategy, style, str(int(footprint))]
    starter = _HelperStarter([[*command, str(k / count)] for k in range(count)])
    try:
        with rare_collections(), event.install_listener("numba:compile", starter):
            yield
    finally:
        for helper in starter.helpers:
            helper.kill()
            helper.wait()


class _HelperStarter(event.Listener):  # type: ignore[misc]
    def __init__(self, commands: list[list[str]]) -> None:
        self.helpers: list[subprocess.Popen[bytes]] = []
        self._commands = commands

    def on_start(self, _: event.Event) -> None:
        """A helper that fails costs only time: this process then compiles the rest, and reports any error."""
        while self._commands:
            with suppress(OSError):
                quiet = subprocess.DEVNULL
                self.helpers.append(subprocess.Popen(self._commands.pop(), stdin=quiet, stdout=quiet, stderr=quiet))

    def on_end(self, _: event.Event) -> None:
        pass


def _help(strategy: str, style: str, footprint: str, share: str) -> None:
    """Run the scenes backwards, from this share of the way through them."""
    with rare_collections():
        scenes = make_scenes(strategy, style=style, footprint=footprint == "1")[::-1]
        first = int(float(share) * len(scenes))
        for scene in scenes[first:] + scenes[:first]:
            scene()


if __name__ == "__main__":
    _help(*sys.argv[1:])
