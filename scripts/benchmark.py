"""Measure each piece of work beside its peer. It takes half an hour, and wants an idle machine.

Usage: .venv/bin/python scripts/benchmark.py [--write] [NAME ...]
It needs `scripts/setup bench`, Chromium, and the public data in the folder that PATROLD_DATA names.
"""

import argparse
import os
import platform
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks import Row, console, daemon, first_start, maps, paths, quiet, stop, teams
from mapping.files import atomic_text_file
from patrold.cli.terminal import progress

JOBS = {
    job.__name__: job
    for job in (
        *(maps.occupancy, maps.terrain, paths.search, paths.replan, maps.perception, teams.simulator),
        first_start.first_start,
        *(daemon.footprint, stop.latency, daemon.command_line, console.opening, console.updates),
        *(maps.larger_maps, teams.larger_teams),
    )
}
PAGE = Path(__file__).parent.parent / "docs" / "results.md"
START, END = "<!-- scripts/benchmark.py writes from here -->\n", "<!-- to here -->\n"


def machine() -> str:
    facts = dict(re.findall(r"(model name|cpu family)\s*: (.*)", Path("/proc/cpuinfo").read_text()))
    model = facts.get("model name", platform.machine())
    family = f" (family {facts['cpu family']})" if "cpu family" in facts else ""  # a virtual machine hides the model
    return f"{os.cpu_count()} cores of {model}{family}, Python {platform.python_version()}"


def line_of(row: Row) -> str:
    verdict = "" if row.met is None else ": met" if row.met else ": **missed**"
    return f"| {row.work} | {row.ours} | {row.peer} | {row.target}{verdict} |\n"


def write(lines: list[str], *, is_whole: bool) -> None:
    """After part of the jobs, only their rows are replaced."""
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(START)
    old, _, after = rest.partition(END)
    kept = [] if is_whole else [line for line in old.splitlines(keepends=True) if line.startswith("| ")][1:]
    rows = {line.split("|")[1]: line for line in (*kept, *lines)}
    table = f"On {machine()}.\n\n| Work | patrold | Peer | Target |\n|---|---|---|---|\n{''.join(rows.values())}"
    with atomic_text_file(PAGE) as file:
        file.write(f"{before}{START}\n{table}\n{END}{after}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(JOBS)}; all by default")
    parser.add_argument("--write", action="store_true", help="put the table into docs/results.md")
    args = parser.parse_args()
    if unknown := set(args.names) - JOBS.keys():
        parser.error(f"no job is called {min(unknown)}; choose from {', '.join(JOBS)}")
    if "PATROLD_DATA" not in os.environ:
        parser.error("set PATROLD_DATA to the folder of the public data; CONTRIBUTING.md lists it")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    names, lines = args.names or list(JOBS), []
    fresh = ProcessPoolExecutor(1, get_context("spawn"), quiet, max_tasks_per_child=1)
    with fresh, progress("Measuring", len(names)) as advance:
        for done, name in enumerate(names, 1):
            found = [line_of(row) for row in fresh.submit(JOBS[name]).result()]
            print(*found, sep="", end="", flush=True)
            lines += found
            advance(done)
    if args.write:
        write(lines, is_whole=not args.names)


if __name__ == "__main__":
    main()
