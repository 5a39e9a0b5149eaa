"""Decides whose turn it is at the docks. Each robot works this out for itself from its teammates' `Charge` messages.

A robot's *slack* is the time that it has left before it must set out for a dock.
"""

from collections.abc import Mapping, Sequence

from planners.settings import BatterySettings
from protocol.messages import Charge

_WORTH_A_TRIP = 0.2
"""A robot yields its dock only with this fraction of a charge above the reserve, or it would be back at once."""


def dock_to_take(
    name: str,
    mine: Charge,
    docks: Sequence[str],
    others: Mapping[str, Charge],
    battery: BatterySettings,
    *,
    at_once: bool = False,
) -> str | None:
    """The dock to set out for now, if any. `docks` come nearest first.

    The robot with the least slack goes first. One robot charges at a time, so that the rest keep patrolling,
    unless some robot's turn would then come too late. With `at_once` there is no patrol to keep up.
    """
    taken = {charge.dock for charge in others.values() if charge.dock}
    free = [dock for dock in docks if dock not in taken]
    queue = sorted((c.slack, robot) for robot, c in (*others.items(), (name, mine)) if set(c.wants) & set(docks))
    if (mine.slack, name) not in queue[: len(free)]:
        return None
    place, turn = queue.index((mine.slack, name)), 3600 * battery.charge_hours * (battery.resume - mine.level)
    is_busy = any(c.dock and c.level < battery.resume for c in others.values())  # an operator may hold a full one
    is_tight = any(slack < (ahead + is_busy) * turn for ahead, (slack, _) in enumerate(queue))
    return free[0] if at_once or mine.slack <= 0 or is_tight or (place == 0 and not is_busy) else None


def loses_dock(name: str, mine: Charge, others: Mapping[str, Charge]) -> bool:
    rank = not mine.docked, mine.slack, name
    return any(c.dock == mine.dock and (not c.docked, c.slack, robot) < rank for robot, c in others.items())


def should_make_room(name: str, mine: Charge, others: Mapping[str, Charge], battery: BatterySettings) -> bool:
    """Whether this robot should leave its dock for a teammate.

    For each robot that has run out of slack and has no dock, the fullest docked robot leaves.
    """
    needy = [c for c in others.values() if c.slack <= 0 and mine.dock in c.wants and c.level + 0.1 < mine.level]
    wanted = {dock for charge in needy for dock in charge.wants}
    claimed = {charge.dock for charge in (mine, *others.values())}
    fuller = sum(c.docked and c.dock in wanted and (c.level, robot) > (mine.level, name) for robot, c in others.items())
    return mine.level > battery.reserve + _WORTH_A_TRIP and len(needy) > fuller + len(wanted - claimed)


def is_anothers_turn(mine: Charge, others: Mapping[str, Charge], battery: BatterySettings) -> bool:
    """Whether a full robot with no patrol to do should leave its dock, so that a teammate is ready for the next."""
    claimed = {charge.dock for charge in (mine, *others.values())}
    return mine.level >= battery.resume and any(
        c.level < battery.top_up_below and mine.dock in c.wants and claimed.issuperset(c.wants) for c in others.values()
    )
