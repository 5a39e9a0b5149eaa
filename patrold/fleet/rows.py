"""How each robot stands, as `patrolctl status` and the console show it."""

import asyncio
from collections.abc import Iterable
from typing import Any

from patrold.fleet.download import FRESH
from patrold.fleet.operator import Operator

_SHOWN = {"state", "goal", "pose", "battery", "reason", "alerts", "teammates", "site", "graph", "activity", "blocked"}


def status_rows(roll: Iterable[str], operator: Operator) -> dict[str, dict[str, Any]]:
    """For each robot, its last word and how old that is."""
    now, rows = asyncio.get_running_loop().time(), {}
    for name in sorted({*roll, *operator.robots}):
        report = operator.gossip.peers.get(name)
        row = report.status.model_dump(mode="json", include=_SHOWN) if report else dict.fromkeys(sorted(_SHOWN))
        row["link_age"] = round(now - report.heard_at, 1) if report else None
        if report is None or now - report.heard_at > FRESH:
            row |= {"state": "silent", "reason": f"last heard as {row['state']}" if report else "it does not answer"}
        rows[name] = row
    return rows
