"""How each robot stands, as `patrolctl status` and the console show it."""

import asyncio
from collections.abc import Iterable
from typing import Any

from patrold.operator.fleet.connection import Operator
from protocol.fleet.gossip import FRESH

_SHOWN = {"state", "goal", "pose", "battery", "reason", "alerts", "teammates", "site", "graph", "activity", "blocked"}
_SHOWN |= {"hears", "relayed"}


def status_rows(roster: Iterable[str], operator: Operator) -> dict[str, dict[str, Any]]:
    """For each robot, its last word and how old that is."""
    now, rows = asyncio.get_running_loop().time(), {}
    for name in sorted({*roster, *operator.robots}):
        report = operator.gossip.peers.get(name)
        row = report.status.model_dump(mode="json", include=_SHOWN) if report else dict.fromkeys(sorted(_SHOWN))
        row["link_age"] = round(now - report.heard_at, 1) if report else None
        if report is None or now - report.heard_at > FRESH:
            row |= {"state": "silent", "reason": f"last heard as {row['state']}" if report else "it does not answer"}
        rows[name] = row
    for name, row in rows.items():
        row |= _link_faults(name, rows)
    return rows


def _link_faults(name: str, rows: dict[str, dict[str, Any]]) -> dict[str, list[str] | None]:
    """The teammates that a robot does not hear: `one_sided` if they hear it, and otherwise `missing`.

    Both are `None` for a robot that is silent, or too old to say whom it hears.
    """
    hears = {other: row["hears"] for other, row in rows.items() if row["state"] != "silent"}
    if (heard := hears.get(name)) is None:
        return {"one_sided": None, "missing": None}
    unheard = [other for other in rows if other != name and other not in heard]
    one_sided = [other for other in unheard if name in (hears.get(other) or ())]
    return {"one_sided": one_sided, "missing": [other for other in unheard if other not in one_sided]}
