"""`patrolctl status`: shows what each robot is doing, once or continuously."""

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

from patrold.cli.terminal import printable
from patrold.operator.fleet.connection import connected
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.status_rows import status_rows
from patrold.runtime.exits import FAILED, OK

_MOST_NAMES = 4


def run(args: Namespace) -> int:
    return asyncio.run(_run(Fleet.open(args.fleet), args))


async def _run(fleet: Fleet, args: Namespace) -> int:
    console = Console(width=None if sys.stdout.isatty() else 200)
    async with connected(fleet) as operator:
        await operator.until(
            lambda: fleet.roster.robots.keys() <= operator.robots.keys(), 1 if args.watch else args.timeout
        )
        if args.watch and console.is_terminal and not args.json:
            with Live(console=console, auto_refresh=False) as view:
                while not await operator.until(lambda: False, 0.25):
                    view.update(status_table(status_rows(fleet.roster.robots, operator)), refresh=True)
        while True:
            rows = status_rows(fleet.roster.robots, operator)
            if args.json:
                print(json.dumps({"fleet": fleet.roster.name, "robots": rows}), flush=True)
            else:
                console.print(status_table(rows))
            if not args.watch:
                return FAILED if any(row["state"] == "silent" for row in rows.values()) else OK
            await asyncio.sleep(1)


def status_table(rows: dict[str, dict[str, Any]], caption: str | None = None) -> Table:
    headings = "robot", "state", "goal", "x, y, z, yaw", "battery", "link", "hears", "stands because"
    table = Table(*headings, box=box.SIMPLE_HEAD, caption=caption)
    for column in table.columns[:-2]:
        column.no_wrap = True
    for name, row in rows.items():
        reasons = row["reason"], *(row["alerts"] or ()), row["blocked"] and "has found a way blocked"
        cells = (
            name,
            (row["state"] == "patrolling" and row["activity"]) or row["state"],
            row["goal"] or "",
            "{:.1f}, {:.1f}, {:.1f}, {:.0f}°".format(*row["pose"][:3], math.degrees(row["pose"][3]))
            if row["pose"]
            else "",
            "" if row["battery"] is None else f"{row['battery']:.0%}",
            "" if row["link_age"] is None else f"{row['link_age']:.1f} s",
            _hearing(row),
            "; ".join(dict.fromkeys(filter(None, reasons))),
        )
        style = "dim" if row["state"] == "silent" else "red" if row["state"] == "emergency-stop" else None
        table.add_row(*(Text(printable(cell)) for cell in cells), style=style)
    return table


def _hearing(row: dict[str, Any]) -> str:
    if row["missing"] is None:
        return ""
    parts = {"not {}": row["missing"], "not {} (one-sided)": row["one_sided"], "{} by relay": row["relayed"]}
    faults = [words.format(_listed(names)) for words, names in parts.items() if names]
    return "; ".join(faults if row["missing"] or row["one_sided"] else ["all", *faults])


def _listed(names: list[str]) -> str:
    shown, more = ", ".join(names[:_MOST_NAMES]), len(names) - _MOST_NAMES
    return f"{shown} and {more} more" if more > 0 else shown
