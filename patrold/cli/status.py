"""`patrolctl status`."""

import asyncio
import json
import math
import sys
from argparse import Namespace
from typing import Any

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from patrold.exits import FAILED, OK
from patrold.fleet.folder import Fleet
from patrold.fleet.operator import Operator, connected

_SILENT_AFTER = 3.0
_SHOWN = {"state", "goal", "pose", "battery", "reason", "alerts", "teammates", "site"}


def run(args: Namespace) -> int:
    return asyncio.run(_run(Fleet.open(args.fleet), args))


async def _run(fleet: Fleet, args: Namespace) -> int:
    console = Console(width=None if sys.stdout.isatty() else 200)
    async with connected(fleet) as operator:
        await operator.until(
            lambda: fleet.roll.robots.keys() <= operator.robots.keys(), 1 if args.watch else args.timeout
        )
        if args.watch and console.is_terminal and not args.json:
            with Live(console=console, auto_refresh=False) as view:
                while not await operator.until(lambda: False, 0.25):
                    view.update(status_table(status_rows(fleet, operator)), refresh=True)
        while True:
            rows = status_rows(fleet, operator)
            if args.json:
                print(json.dumps({"fleet": fleet.roll.name, "robots": rows}), flush=True)
            else:
                console.print(status_table(rows))
            if not args.watch:
                return FAILED if any(row["state"] == "silent" for row in rows.values()) else OK
            await asyncio.sleep(1)


def status_rows(fleet: Fleet, operator: Operator) -> dict[str, dict[str, Any]]:
    """For each robot, its last word and how old that is."""
    now, rows = asyncio.get_running_loop().time(), {}
    for name in sorted({*fleet.roll.robots, *operator.robots}):
        report = operator.gossip.peers.get(name)
        row = report.status.model_dump(mode="json", include=_SHOWN) if report else dict.fromkeys(sorted(_SHOWN))
        row["link_age"] = round(now - report.heard_at, 1) if report else None
        if report is None or now - report.heard_at > _SILENT_AFTER:
            row |= {"state": "silent", "reason": f"last heard as {row['state']}" if report else "it does not answer"}
        rows[name] = row
    return rows


def status_table(rows: dict[str, dict[str, Any]], caption: str | None = None) -> Table:
    table = Table("robot", "state", "goal", "x, y, z, yaw", "battery", "link", "stands because", box=box.SIMPLE_HEAD)
    table.caption = caption
    for column in table.columns[:-1]:
        column.no_wrap = True
    for name, row in rows.items():
        cells = (
            name,
            row["state"],
            row["goal"] or "",
            "{:.1f}, {:.1f}, {:.1f}, {:.0f}°".format(*row["pose"][:3], math.degrees(row["pose"][3]))
            if row["pose"]
            else "",
            "" if row["battery"] is None else f"{row['battery']:.0%}",
            "" if row["link_age"] is None else f"{row['link_age']:.1f} s",
            "; ".join(filter(None, (row["reason"], *(row["alerts"] or ())))),
        )
        style = "dim" if row["state"] == "silent" else "red" if row["state"] == "emergency-stop" else None
        table.add_row(*(Text(printable(cell)) for cell in cells), style=style)
    return table


def printable(text: str) -> str:
    """What a peer sends must not steer the operator's terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
