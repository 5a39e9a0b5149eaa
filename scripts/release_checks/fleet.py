"""Runs real daemons of the release beside one of today's, and then upgrades one of them and the core."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import BRISK, wait_for
from patrold.sim.realtime.loopback_fleet import LoopbackFleet
from patrold.sim.scenario.lookup import find_scenario
from release_checks.installations import Installation, expect

_PATIENCE = 300.0
"""How long anything may take, s. The release compiles its kernels when its first daemon starts."""
_PATROL, _STILL = 40.0, 2.0


def check(release: Installation, today: Installation, folder: Path) -> Iterator[str]:
    scenario = find_scenario("ring", [("sim.robots", 3), *((f"robot.{key}", value) for key, value in BRISK.items())])
    with LoopbackFleet(folder, scenario) as fleet:
        trial = _Trial(fleet, release, today)
        yield trial.patrol_together()
        yield trial.obey_stops(release, today)
        yield trial.obey_stops(today, release)
        yield trial.upgrade_the_core()
        yield trial.upgrade_a_robot()
        yield trial.refuse_a_door()


class _Trial:
    def __init__(self, fleet: LoopbackFleet, release: Installation, today: Installation) -> None:
        self._fleet, self._folder, self._release, self._today = fleet, fleet.folder, release, today

    def patrol_together(self) -> str:
        for name, own in zip(self._fleet.names, (self._release, self._today, self._release), strict=True):
            self._start_daemon(name, own)
        self._start("core", self._release, "patrolctl", "core")
        self._release.ctl(self._folder, "mission start --builtin ring")
        time.sleep(_PATROL)
        for name, row in self._today.ctl(self._folder, "status")["robots"].items():
            expect(row["teammates"] == 2, f"{name} hears {row['teammates']} of its 2 teammates")
        self._release.ctl(self._folder, "store save site depot --builtin ring")
        figures = self._release.ctl(self._folder, "report --out old-report")
        expect(not figures["unvisited"], f"{figures['unvisited']} were never visited")
        expect(not figures["interferences"], f"there were {figures['interferences']} interferences")
        return "two of its daemons and one of today's hear each other, keep their distance and visit every node"

    def obey_stops(self, stops: Installation, releases: Installation) -> str:
        stops.ctl(self._folder, "estop")
        self._expect_stillness(self._fleet.names)
        releases.ctl(self._folder, "estop --release")
        self._wait_for_motion(self._fleet.names)
        return f"all obey a stop from {stops.name}, and a release from {releases.name}"

    def upgrade_the_core(self) -> str:
        self._stop("core")
        self._release.ctl(self._folder, "report 1 --out old-report")
        self._start("core", self._today, "patrolctl", "core")
        names = [item["name"] for item in self._today.ctl(self._folder, "store list")["items"]]
        expect("depot" in names, f"the store has only {names}")
        self._today.ctl(self._folder, "store load site depot --out depot")
        self._today.ctl(self._folder, "report 1 --out new-report")
        old, new = (_visits(self._folder / name / "visits.csv") for name in ("old-report", "new-report"))
        expect(old and old <= new, f"of {len(old)} visits, {len(old - new)} are missing after the upgrade")
        return f"today's core opens its database, with the saved site and all {len(old)} visits"

    def upgrade_a_robot(self) -> str:
        """The robot restarts alone, so only its own disk can tell it of the stop and the site."""
        self._release.ctl(self._folder, "estop")
        for name in ("core", *self._fleet.names):
            self._stop(name)
        self._start_daemon("r1", self._today)
        state = self._today.ctl(self._folder, "status --timeout 2", status=1)["robots"]["r1"]["state"]
        expect(state == "emergency-stop", f"r1 has forgotten its stop, and is {state}")
        self._expect_stillness(["r1"])
        for command in ("estop r1 --release", "mission resume r1"):
            self._today.ctl(self._folder, command)
        self._wait_for_motion(["r1"])
        return "an upgraded daemon keeps the stop and the site that the release saved"

    def refuse_a_door(self) -> str:
        self._start_daemon("r3", self._release)
        self._today.ctl(self._folder, "estop r1 r3 --release")
        result = self._today.ctl(self._folder, "mission start r1 r3 --builtin office-block", status=1)
        expect(problem := result["robots"]["r3"]["problem"], "the release's daemon accepts a site with doors and lifts")
        self._expect_stillness(["r3"])
        return f"its daemon stands still on a site with doors and lifts, and is named: {problem}"

    def _start_daemon(self, name: str, own: Installation) -> None:
        self._start(name, own, "patrold", "--config", self._folder / "fleet" / "robots" / name / "patrold.toml")
        time.sleep(_STILL)

    def _start(self, name: str, own: Installation, program: str, *arguments: str | Path) -> None:
        environment = own.environment(self._folder) | {"PATROLD_FLEET": str(self._folder / "fleet")}
        starts = self._log(name).count('"ready"')
        self._fleet.spawn_program(name, [own.python.with_name(program), *arguments], environment)
        self._wait_until(f"{name} to start", lambda: self._log(name).count('"ready"') > starts)

    def _stop(self, name: str) -> None:
        self._fleet.running[name].terminate()
        self._fleet.running[name].wait(_PATIENCE)

    def _log(self, name: str) -> str:
        return file.read_text() if (file := self._folder / f"{name}.log").exists() else ""

    def _has_moved(self, name: str, since: float) -> bool:
        return any(command.moves and command.at > since for command in list(self._fleet.commands[name]))

    def _expect_stillness(self, names: list[str]) -> None:
        since = time.monotonic()
        time.sleep(_STILL)
        for name in names:
            expect(not self._has_moved(name, since), f"{name} has moved when it should stand still")

    def _wait_for_motion(self, names: list[str]) -> None:
        since = time.monotonic()
        self._wait_until(f"{' '.join(names)} to move", lambda: all(self._has_moved(name, since) for name in names))

    def _wait_until(self, what: str, is_done: Callable[[], bool]) -> None:
        wait_for(is_done, _PATIENCE, f"waited in vain for {what}; see the logs in {self._folder}")


def _visits(table: Path) -> set[tuple[str, ...]]:
    """Return each visit's start, node and robot. The end of the last visits may still have been open."""
    rows = (line.split(",") for line in table.read_text().splitlines()[1:])
    return {(row[0], row[3], row[4]) for row in rows}
