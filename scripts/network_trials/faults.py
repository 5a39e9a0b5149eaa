"""Seeded faults, one after the other, while emergency stops are sent at random moments.

Within 5 s of each fault's start, and of its end, each robot must hear every other to which it has a way. Each stop must
be obeyed within 0.5 s by every robot that has had a way to the operator for the last 5 s.
"""

import asyncio
import math
import random
import sys
import time
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from typing import Any

from benchmarks import BRISK
from network_trials import spread
from network_trials.reach import Reach
from network_trials.testbed import Testbed, run_trial
from patrold.sim.scenario.lookup import find_scenario
from protocol.fleet.gossip import FRESH

HEARD_WITHIN, STOPPED_WITHIN = 5.0, 0.5
KINDS = ("cut", "cut of several", "one-way cut", "freeze", "restart", "new address", "retirement")
_SHORTEST, _GIVE_UP = 0.5, 30.0


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--topology", choices=("mesh", "chain"), default="mesh")
    parser.add_argument("--robots", type=int, default=8)
    parser.add_argument("--events", type=int, default=200)
    parser.add_argument("--longest", type=float, default=30.0, help="that a fault lasts, s")
    parser.add_argument("--patience", type=float, default=1.0, help="stretches both limits, for a busy machine")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)


def run(args: Namespace) -> dict[str, Any]:
    settings = [("sim.robots", args.robots), *((f"robot.{key}", value) for key, value in BRISK.items())]
    return run_trial(find_scenario("crossroads", settings), args.out, lambda testbed: _Trial(testbed, args).run())


class _Trial:
    def __init__(self, testbed: Testbed, args: Namespace) -> None:
        self._testbed, self._args, self._rng = testbed, args, random.Random(args.seed)
        self._reach = Reach(testbed.names, args.topology)
        self._event = ""
        self._recoveries: defaultdict[str, list[float]] = defaultdict(list)
        self._stops: list[float] = []
        self._confirmations: list[float] = []
        self._failures: list[str] = []
        testbed.releases = dict.fromkeys(testbed.names[1::2], args.older) if args.older else {}

    async def run(self) -> dict[str, Any]:
        await self._apply()
        await self._testbed.patrol()
        kinds: list[str] = []
        async with asyncio.TaskGroup() as group:
            stopping = group.create_task(self._send_stops(random.Random(self._rng.random())))
            for number in range(1, self._args.events + 1):
                kinds = kinds or self._rng.sample(self._args.kinds, len(self._args.kinds))
                await self._apply_event(number, kinds.pop())
            stopping.cancel()
        self._failures += [f"{name} crashed" for name in self._testbed.have_crashed()]
        return {
            "all heard again after, s": {kind: spread(seconds) for kind, seconds in sorted(self._recoveries.items())},
            "stop obeyed after, s": spread(self._stops),
            "stop saved and confirmed after, s": spread(self._confirmations),
            "failures": self._failures,
        }

    async def _apply_event(self, number: int, kind: str) -> None:
        rng, reach, names = self._rng, self._reach, self._testbed.names
        robots = rng.sample(names, rng.randint(2, len(names) - 1) if kind == "cut of several" else 1)
        seconds = math.exp(rng.uniform(math.log(_SHORTEST), math.log(self._args.longest)))
        self._event = f"event {number}, {kind} of {' '.join(robots)} for {seconds:.1f} s"
        print(self._event, file=sys.stderr, flush=True)
        await self._begin(kind, robots)
        await self._watch(kind, seconds, must_recover=False)
        await self._end(kind, robots[0])
        reach.cut, reach.down, reach.moved = set(), set(), set()
        await self._apply()
        await self._watch(kind, HEARD_WITHIN + 1 + rng.random(), must_recover=True)

    async def _begin(self, kind: str, robots: list[str]) -> None:
        rng, reach, testbed, name = self._rng, self._reach, self._testbed, robots[0]
        if kind == "one-way cut":
            others = rng.sample(near := reach.in_range_of(name), rng.randint(1, len(near)))
            is_deaf = rng.random() < 0.5
            reach.cut = {(other, name) if is_deaf else (name, other) for other in others}
        elif kind.startswith("cut"):
            stay_together = robots if rng.random() < 0.5 else []
            pairs = [(robot, other) for robot in robots for other in reach.hosts if other not in stay_together]
            reach.cut = {*pairs, *((other, robot) for robot, other in pairs)}
        else:
            reach.down.add(name)
        reach.note_change()
        if kind == "freeze":
            testbed.freeze(name, frozen=True)
        elif kind == "restart":
            await testbed.kill(name)
        elif kind == "new address":
            await self._move(name, away=True)
        elif kind == "retirement":
            testbed.retire(name)
        await self._apply()

    async def _end(self, kind: str, name: str) -> None:
        """A retired robot is replaced by one of the same name. A restart ends when the daemon first speaks."""
        testbed = self._testbed
        if kind == "freeze":
            testbed.freeze(name, frozen=False)
        elif kind == "new address":
            await self._move(name, away=False)
        elif kind == "retirement":
            await testbed.kill(name)
            testbed.enrol(name)
        if kind in ("restart", "retirement"):
            await testbed.restart(name)

    async def _move(self, name: str, *, away: bool) -> None:
        """A change of address ends all of a host's connections, so every way through it begins anew."""
        self._reach.down = {name}
        self._reach.note_change()
        await asyncio.to_thread(self._testbed.hosts.move, name, away=away)
        self._reach.down, self._reach.moved = set(), {name} if away else set()

    async def _apply(self) -> None:
        jam, reach = self._testbed.hosts.drop_packets, self._reach
        await asyncio.gather(*(asyncio.to_thread(jam, host, 0.0, reach.deaf_to(host)) for host in reach.hosts))
        reach.note_change()

    async def _watch(self, kind: str, seconds: float, *, must_recover: bool) -> None:
        """A status lists whom the robot has heard in the last `FRESH` seconds, so only a later one proves anything."""
        began, deaf_until, deaf = time.monotonic(), 0.0, ""
        while (now := time.monotonic() - began) < (_GIVE_UP if deaf and must_recover else seconds):
            await asyncio.sleep(0.05)
            if problem := self._deafness():
                deaf_until, last_problem = now, problem
            deaf = problem
        if must_recover or seconds > HEARD_WITHIN + 1:
            self._recoveries[kind].append(deaf_until)
            if deaf_until > min(HEARD_WITHIN * self._args.patience, _GIVE_UP - 1):
                self._fail(f"{deaf_until:.1f} s after its {'end' if must_recover else 'start'}, {last_problem}")

    def _deafness(self) -> str:
        now = time.monotonic()
        for team in self._reach.teams():
            for name in sorted(team):
                at, status = self._testbed.latest[name]
                if now - at > FRESH / 2:
                    return f"{name} said nothing"
                if status.hears is None and status.teammates < len(team) - 1:
                    return f"{name}, of the older release, heard {status.teammates} teammates"
                if status.hears is not None and (unheard := team - {name, *status.hears}):
                    return f"{name} did not hear {' '.join(sorted(unheard))}"
        return ""

    async def _send_stops(self, rng: random.Random) -> None:
        limit = STOPPED_WITHIN * self._args.patience
        while True:
            await asyncio.sleep(rng.uniform(0.5, 4.0))
            stop = await self._testbed.stop_all(watch=limit + STOPPED_WITHIN)
            for name in sorted(self._reach.with_operator(stop.sent_at - HEARD_WITHIN, stop.sent_at + limit)):
                self._confirmations.append(stop.confirmed.get(name, math.inf))
                self._stops.append(delay := stop.obeyed.get(name, math.inf))
                if delay > limit:
                    silence = time.monotonic() - self._testbed.latest[name].at
                    self._fail(f"{name} took {delay:.2f} s to stop and say so, and was last heard {silence:.1f} s ago")

    def _fail(self, what: str) -> None:
        self._failures.append(f"{self._event}: {what}")
        print(f"  FAILED: {what}", file=sys.stderr, flush=True)
