"""The ways in which the trial stops a robot. Each returns what it has measured, and notes what went wrong."""

import time
from collections.abc import Iterable

from ros2_trials.layout import ROBOTS
from ros2_trials.testbed import Testbed, Truth

_FREEZE_LIMIT, _ESTOP_LIMIT, _QUIET_LIMIT = 0.5, 2.0, 3.0
"""The time allowed for each stop, s. Those for orders include the time that patrolctl takes to connect."""
_WATCH = 3.0
_LEAST_ZERO_RATE = 5.0


def freeze(testbed: Testbed, name: str) -> dict[str, float]:
    """Freeze the daemon of a robot that is driving, and time its base's stop, with the braking."""
    speed, start = testbed.truth[name][-1].speed, time.monotonic()
    testbed.freeze(name, frozen=True)
    time.sleep(_WATCH)
    watched = testbed.since(name, start)
    testbed.freeze(name, frozen=False)
    told = _end_of((each.is_told_to_move for each in watched), watched) - start
    stood = _end_of((each.is_moving for each in watched), watched) - start
    testbed.expect(stood <= _FREEZE_LIMIT, f"{name} moves for {stood:.2f} s after its daemon froze")
    return {"speed": speed, "told_after": round(told, 3), "stood_after": round(stood, 3)}


def stop_docking(testbed: Testbed, name: str) -> dict[str, float]:
    """Give an emergency stop while a robot docks."""
    before, start = testbed.truth[name][-1], time.monotonic()
    testbed.patrolctl("estop")
    time.sleep(_QUIET_LIMIT)
    settled = testbed.truth[name][-1]
    time.sleep(_WATCH)
    watched = testbed.since(name, start)
    testbed.patrolctl("estop", "--release")
    last, stood = watched[-1], _end_of((each.is_moving for each in watched), watched) - start
    rate = (last.commands - settled.commands) / (last.at - settled.at)
    testbed.expect(last.cancellations > before.cancellations, f"an emergency stop does not cancel {name}'s docking")
    testbed.expect(stood <= _ESTOP_LIMIT, f"{name} moves for {stood:.2f} s after an emergency stop")
    testbed.expect(rate >= _LEAST_ZERO_RATE, f"{name} gets {rate:.1f} zeros a second during an emergency stop")
    return {"stood_after": round(stood, 3), "zeros_per_second": round(rate, 1)}


def stay_quiet(testbed: Testbed) -> None:
    """Watch the command topics of daemons that have no mission."""
    time.sleep(_QUIET_LIMIT)
    before = {name: testbed.truth[name][-1].commands for name in ROBOTS}
    time.sleep(_WATCH)
    for name, count in before.items():
        testbed.expect(testbed.truth[name][-1].commands == count, f"{name} gets commands before the mission")


def pause(testbed: Testbed) -> dict[str, float]:
    """Pause the mission, and return after how long each command topic was quiet."""
    start, delays = time.monotonic(), {}
    testbed.patrolctl("mission", "pause")
    time.sleep(_QUIET_LIMIT + _WATCH)
    for name in ROBOTS:
        watched = testbed.since(name, start)
        delays[name] = round(_end_of((each.commands < watched[-1].commands for each in watched), watched) - start, 3)
        testbed.expect(delays[name] <= _QUIET_LIMIT, f"{name} gets commands for {delays[name]} s after a pause")
        testbed.expect(not watched[-1].is_moving, f"{name} moves during a pause")
    return delays


def _end_of(flags: Iterable[bool], watched: list[Truth]) -> float:
    """Return the time of the tick after the last flagged one, or of the last tick if that is still flagged."""
    last = max((k for k, flag in enumerate(flags) if flag), default=-1)
    return watched[min(last + 1, len(watched) - 1)].at
