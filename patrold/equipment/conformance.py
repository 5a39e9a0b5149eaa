"""The conformance test of an equipment adapter, and of the doors and lifts behind it."""

import asyncio
import difflib
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from functools import partial

from patrold.drivers import Finding, Problem
from patrold.equipment import DoorRequest, DoorState, Equipment, LiftMode, LiftRequest, LiftState, Opening
from planners.building.equipment import FRESH

__all__ = ["check_equipment"]
_POLL, _REPEAT = 0.1, 1.0
_DOOR_TIME, _LIFT_TIME, _DISOBEYING_TIME = 20.0, 60.0, 6.0
_SESSION, _RIVAL = "patrold-check", "patrold-check-rival"


async def check_equipment(
    equipment: Equipment,
    doors: Collection[str],
    lifts: Mapping[str, Sequence[str]],
    *,
    operate: bool = False,
    patience: float = 10.0,
) -> list[Finding]:
    """Check that these doors and lifts report in time. `lifts` gives the levels at which each one opens.

    With `operate`, each door is opened and shut, and each lift is sent to each of its levels. The adapter is closed.
    """
    try:
        await _until(
            lambda: set(doors) <= equipment.doors().keys() and lifts.keys() <= equipment.lifts().keys(), patience
        )
        findings = equipment.diagnose()
        if not all(finding.passed for finding in findings):
            return findings
        jobs: list[Awaitable[Finding]] = [_reports("door", name, equipment.doors) for name in doors]
        jobs += [_reports("lift", name, equipment.lifts) for name in lifts]
        findings += await asyncio.gather(*jobs)
        if operate and all(finding.passed for finding in findings):
            findings += [await _operate_door(equipment, name) for name in doors]
            for name, levels in lifts.items():
                findings += await _operate_lift(equipment, name, levels)
        return findings
    finally:
        await equipment.close()


async def _until(is_done: Callable[[], bool], seconds: float, repeat: Callable[[], None] = lambda: None) -> bool:
    for step in range(round(seconds / _POLL)):
        if step % round(_REPEAT / _POLL) == 0:
            repeat()
        await asyncio.sleep(_POLL)
        if is_done():
            return True
    return False


async def _reports(kind: str, name: str, states: Callable[[], Mapping[str, DoorState | LiftState]]) -> Finding:
    rule, clock = f"{kind} {name} reports", asyncio.get_running_loop().time
    if name not in states():
        heard = difflib.get_close_matches(name, states(), 5, 0)
        found = f"those heard are called {', '.join(map(repr, heard))}" if heard else f"no {kind} is heard"
        return Finding.of(rule, Problem(f"it is not heard; {found}", "start its adapter, or correct its name or topic"))
    if await _until(lambda: not 0 <= clock() - states()[name].at < FRESH, 2 * FRESH):
        age = clock() - states()[name].at
        cure = "have it report every second, and stamp each report with time.monotonic() when it arrives"
        return Finding.of(rule, Problem(f"its last report is {age:.1f} s old, and must be under {FRESH:g} s", cure))
    state = states()[name]
    if isinstance(state, LiftState) and state.mode is not LiftMode.IN_SERVICE:
        return Finding.of(rule, Problem(f"it is {state.mode}", "have it put back in service"))
    if state.opening is Opening.UNKNOWN:
        return Finding.of(rule, Problem("it does not know whether it is open", "check its controller"))
    return Finding.of(rule, f"it is {state.opening}" + (f" at {state.level}" if isinstance(state, LiftState) else ""))


async def _operate_door(equipment: Equipment, name: str) -> Finding:
    clock, times, problem = asyncio.get_running_loop().time, [], None
    for wanted in (Opening.OPEN, Opening.CLOSED):
        began, ask = clock(), partial(equipment.request_door, DoorRequest(name, wanted is Opening.OPEN))
        if not await _until(lambda: equipment.doors()[name].opening is wanted, _DOOR_TIME, ask):  # noqa: B023
            cause = f"it is {equipment.doors()[name].opening} {_DOOR_TIME:g} s after it was asked to be {wanted}"
            problem = problem or Problem(
                cause, "check the topic of the requests, and that nothing is in the door's way"
            )
        times.append(clock() - began)
    return Finding.of(f"door {name} obeys", problem or f"it opens in {times[0]:.1f} s, and shuts in {times[1]:.1f} s")


async def _operate_lift(equipment: Equipment, name: str, levels: Sequence[str]) -> list[Finding]:
    def state() -> LiftState:
        return equipment.lifts()[name]

    def is_open_at(level: str) -> bool:
        return (state().open_at, state().session) == (level, _SESSION)

    def ask(session: str, level: str | None) -> Callable[[], None]:
        return partial(equipment.request_lift, LiftRequest(name, session, level))

    findings, clock = list[Finding](), asyncio.get_running_loop().time
    try:
        for level in levels:
            began, rule = clock(), f"lift {name} goes to {level}"
            if not await _until(partial(is_open_at, level), _LIFT_TIME, ask(_SESSION, level)):
                cause = f"after {_LIFT_TIME:g} s it is {state().opening} at {state().level!r}, for {state().session!r}"
                cure = "check the topic of the requests, and that the levels have the names that the lift gives them"
                return [*findings, Finding.of(rule, Problem(cause, cure))]
            findings.append(Finding.of(rule, f"it stands open there after {clock() - began:.1f} s"))
        held = state()
        is_taken = await _until(lambda: state() != held, _DISOBEYING_TIME, ask(_RIVAL, levels[0]))
        problem = Problem(
            "it closes, moves or changes hands while it is held", "have its adapter obey only the session that it names"
        )
        findings.append(Finding.of(f"lift {name} keeps its session", problem if is_taken else "it ignores a rival"))
    finally:
        ask(_RIVAL, None)()
        is_free = await _until(lambda: state().session not in (_SESSION, _RIVAL), _DOOR_TIME, ask(_SESSION, None))
    stuck = Problem(f"it is still held by {state().session!r}", "have its adapter end a session when it is asked to")
    return [*findings, Finding.of(f"lift {name} is released", "it is free" if is_free else stuck)]
