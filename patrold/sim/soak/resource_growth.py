"""Leak detection: measures a process's memory, threads and open files, and the size of a daemon's state."""

import gc
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from patrold.sim.scenario.settings import Event

LIMIT = 0.05
"""A resource that grows by this fraction or more fails the soak test."""
LONG_ENOUGH = 900.0
"""The shortest real-time run in which growth is judged, s. In a shorter one, a process is still warming up."""
_SETTLING = 10.0
"""How long after a fault links may still be coming back, s."""
_OWN_STATE = ("planners.", "protocol.", "patrold.onboard.")
_SHARED = ("Site", "TeamPlan", "PatrolGraph", "MemoryTransport", "DaemonConfig", "Goal")
"""Classes that `entries_in` does not count, since they belong to the site or to the simulator."""


class Usage(NamedTuple):
    memory: int
    """Resident memory, kB."""
    threads: int
    files: int


def proc_folders(pid: int | str) -> list[Path]:
    """The folders in /proc of a process and of its children, such as a daemon's network process."""
    folder = Path("/proc", str(pid))
    children = [child for file in folder.glob("task/*/children") for child in file.read_text().split()]
    return [folder, *(Path("/proc", child) for child in children)]


def usage_of(pid: int | str) -> Usage | None:
    with suppress(OSError, KeyError):
        return Usage(*map(sum, zip(*map(_usage_in, proc_folders(pid)), strict=True)))
    return None


def _usage_in(folder: Path) -> Usage:
    facts = dict(line.partition(":")[::2] for line in (folder / "status").read_text().splitlines())
    return Usage(int(facts["VmRSS"].split()[0]), int(facts["Threads"]), len(list((folder / "fd").iterdir())))


def is_calm(events: Iterable[Event], now: float) -> bool:
    """Whether no passing fault is in force, or has only just ended. Only then does a daemon's usage tell of leaks.

    While links are down or coming back, it has extra threads, and may have more sockets than usual or fewer.
    """
    return not any(event.until is not None and event.at <= now < event.until + _SETTLING for event in events)


def growth(samples: list[Usage]) -> dict[str, float]:
    """Return each resource's relative growth from the second quarter of the samples to the last.

    The first quarter is left out, since the process is still warming up.
    """
    quarter = len(samples) // 4
    if not quarter:
        return {}
    early, late = _settled(samples[quarter : 2 * quarter]), _settled(samples[-quarter:])
    return {name: round(after / before - 1, 4) for name, before, after in zip(Usage._fields, early, late, strict=True)}


def _settled(samples: list[Usage]) -> Usage:
    """Reduce samples to figures that a leak raises, and that a short-lived thread or file does not."""
    memory, threads, files = zip(*samples, strict=True)
    return Usage(median_high(memory), min(threads), median_high(files))


def entries_in(root: object) -> int:
    """Count the entries of all dicts, lists, sets and deques that can be reached through a daemon's own objects."""
    seen, waiting, count = {id(root)}, [root], 0
    while waiting:
        thing = waiting.pop()
        count += len(thing) if isinstance(thing, dict | list | set | deque) else 0
        for part in gc.get_referents(thing):
            kind = type(part)
            is_own = str(kind.__module__).startswith(_OWN_STATE) and kind.__name__ not in _SHARED
            if id(part) not in seen and (is_own or isinstance(part, dict | list | set | deque | tuple)):
                seen.add(id(part))
                waiting.append(part)
    return count
