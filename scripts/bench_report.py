"""Time `patrolctl report` on a month of made-up journals, beside SQLite reading the same visits.

Usage: .venv/bin/python scripts/bench_report.py [--hours 8]. Eight robots patrol 80 nodes for that long each day, and
each visits a node every ten seconds.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from patrold.operator.core.database import FILE_NAME, Database, Row
from patrold.operator.fleet.enrolment import create_fleet
from protocol.fleet.journal import ENTRY, HEARTBEAT, RESTATE, Entry, signed_line

ROBOTS, NODES, DAYS, STEP = 8, 80, 30, 10
START = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
END = START + 86400 * DAYS


def journal(index: int, hours: float) -> Iterator[Row]:
    """Visits and heartbeats have lines of the real length, which the report does not read."""
    robot, numbers, places = f"r{index}", count(), {f"node {k}": 60.0 for k in range(NODES)}

    def row(uptime: float, kind: str, node: str | None = None, **fields: Any) -> Row:
        own = {"robot": robot, "journal": index, "number": next(numbers), "boot": index, "uptime": uptime}
        line = signed_line(Entry.model_validate(own | fields | {"kind": kind}), ENTRY, None) if fields else bytes(230)
        return "entries", (*own.values(), START + uptime, True, kind, node, 0, True, line)

    for second in range(0, 86400 * DAYS + 1, STEP):
        is_on = second % 86400 < 3600 * hours
        if second % HEARTBEAT == 0:
            yield row(second, "clock")
        if second % RESTATE == 0 or second % 86400 == 3600 * hours:
            yield row(second, "state", name="patrolling" if is_on else "stopped")
            yield row(second, "places", name="all", places=places)
        if is_on:
            yield row(second + index, "visit", f"node {10 * index + second // STEP % 10}")
    yield "journals", (robot, index, next(numbers), END, END)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8)
    hours = parser.parse_args().hours
    with tempfile.TemporaryDirectory() as folder:
        fleet = create_fleet(Path(folder, "fleet"), "month").folder
        with closing(Database(fleet / FILE_NAME, writable=True)) as database:
            database.write(row for index in range(ROBOTS) for row in journal(index, hours))
            began = time.perf_counter()
            visits = len(database.select("SELECT at, node, robot FROM entries WHERE kind = 'visit'").fetchall())
            reading, size = time.perf_counter() - began, database.used_bytes
        first, last = (datetime.fromtimestamp(at, UTC).isoformat() for at in (START, END))
        command = "report", f"--from={first}", f"--to={last}", f"--fleet={fleet}", f"--out={folder}"
        began = time.perf_counter()
        subprocess.run([Path(sys.executable).with_name("patrolctl"), *command], check=True)
        took = time.perf_counter() - began
    print(f"{visits:,} visits in {size / 2**20:,.0f} MB. The report: {took:.1f} s. Reading them: {reading:.1f} s.")


if __name__ == "__main__":
    main()
