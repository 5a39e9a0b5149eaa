"""Builds the row of status for each robot that `patrolctl status` and the console show."""

import asyncio
from collections.abc import Iterable
from typing import Any

from patrold.operator.fleet.connection import Operator
from protocol.fleet.gossip import FRESH

_SHOWN = {"state", "goal", "pose", "battery", "reason", "alerts", "teammates", "site", "graph", "activity", "blocked"}
_SHOWN |= {"hears", "relayed"}


def status_rows(roster: Iterable[str], operator: Operator) -> dict[str, dict[str, Any]]:
    """Return each robot's latest status, with the age of that status in seconds as `link_age`."""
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
    """List the teammates that a robot does not hear: as `one_sided` if they hear it, and otherwise as `missing`.

    Both are `None` for a robot that is silent, or whose version of patrold does not report whom it hears.
    """
    hears = {other: row["hears"] for other, row in rows.items() if row["state"] != "silent"}
    if (heard := hears.get(name)) is None:
        return {"one_sided": None, "missing": None}
    unheard = [other for other in rows if other != name and other not in heard]
    one_sided = [other for other in unheard if name in (hears.get(other) or ())]
    return {"one_sided": one_sided, "missing": [other for other in unheard if other not in one_sided]}
