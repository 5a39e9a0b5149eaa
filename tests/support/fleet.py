"""Operating a rig of real daemons as a user would: through `patrolctl`."""

import io
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout

from patrold.cli import main
from patrold.sim.realtime.loopback_fleet import LoopbackFleet
from patrold.sim.scenario.lookup import find_scenario
from tests.support.missions import BRISK
from tests.support.waiting import wait_for


def in_a_thread(words):
    """The exit status. A browser's driver has an event loop running in the test's own thread."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(main, words).result()


class Fleet(LoopbackFleet):
    def __init__(self, folder, robots, settings=None, site="ring", lidar=False):
        super().__init__(
            folder,
            find_scenario(site, [*BRISK.items(), ("sim.robots", robots), ("perception.enabled", lidar)]),
            settings,
        )

    def ctl(self, words, timeout=20):
        """The exit status, and what each robot answered."""
        with redirect_stdout(io.StringIO()) as out:
            status = in_a_thread([*words.split(), "--json", f"--timeout={timeout}", "--fleet", str(self.fleet.folder)])
        return status, json.loads(out.getvalue() or "{}").get("robots")

    def order(self, words):
        status, robots = self.ctl(words)
        assert status == 0, robots
        return robots

    def up(self, *names, overrides=(), env=None):
        for name in names or self.names:
            self.start(name, *overrides, env=env)
        started = time.monotonic()
        wait_for(
            lambda: all(any(c.at > started + 0.5 for c in list(self.commands[n])) for n in names or self.names), 240
        )

    def kill(self, *names):
        for name in names:
            self.running[name].kill()
            self.running[name].wait()

    def status(self, name):
        return self.ctl("status", timeout=1.5)[1][name]

    def becomes(self, name, state):
        return wait_for(lambda: (row := self.status(name))["state"] == state and row)

    def moves(self, *names):
        since = time.monotonic()
        return wait_for(lambda: all(self.has_moved(name, since) for name in names or self.names))

    def has_moved(self, name, since):
        return any(command.moves and command.at > since for command in list(self.commands[name]))

    def stays_still(self, *names, seconds=2.5):
        since = time.monotonic() + 0.15  # what was sent before may still be on its way
        time.sleep(seconds)
        return not any(self.has_moved(name, since) for name in names or self.names)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()
