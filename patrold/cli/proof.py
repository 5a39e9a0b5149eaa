"""`patrolctl report --from T --to T` and `patrolctl log`: what the robots' journals say of a span of time."""

import json
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mapping.files import InputError, atomic_binary_file, atomic_text_file
from patrold.analysis.local_time import clock_time, local, parse_span, time_zone
from patrold.analysis.proof import page
from patrold.analysis.proof.checkpoints import Checkpoint, checkpoints_of
from patrold.analysis.proof.photos import file_name
from patrold.analysis.proof.record import PatrolRecord
from patrold.analysis.proof.visits_table import write_visits
from patrold.cli.core_client import with_store
from patrold.cli.terminal import printable, progress
from patrold.operator.core.database import FILE_NAME, Database, snapshot_of
from patrold.operator.core.journals.records import read_orders, read_record
from patrold.operator.fleet.folder import Fleet
from patrold.runtime.exits import OK
from patrold.runtime.folders import make_folder

_MOST_SHORTCOMINGS = 3


def report(args: Namespace) -> int:
    if args.start is None and args.end is None:
        from patrold.cli.report import run  # imported late: a run's report needs the libraries for maps

        return run(args)
    if args.run_name or args.start is None:
        raise InputError("give --from, with or without --to, and no mission's number")
    fleet = Fleet.open(args.fleet)
    start, end = _span(args, fleet)
    with progress("Reading the journals", 1.0) as advance, _opened(args, fleet, start, end) as database:
        record = read_record(database, fleet, start, end, verify=args.verify, advance=advance)
        out = args.out or Path(f"runs/patrol-{local(start, record.zone):%Y-%m-%d-%H%M}")
        _write(record, checkpoints := checkpoints_of(record), out)
    if args.json:
        print(json.dumps(page.summary(record, checkpoints) | {"folder": str(out)}))
    else:
        lacking = page.shortcomings(record)
        lacking[_MOST_SHORTCOMINGS:] = ["The report lists more."] * (len(lacking) > _MOST_SHORTCOMINGS)
        print(page.verdict(record, checkpoints), *(f"- {printable(sentence)}" for sentence in lacking), sep="\n")
        print(f"Wrote report.html and visits.csv in {out}")
    return OK


def log(args: Namespace) -> int:
    fleet = Fleet.open(args.fleet)
    (start, end), zone = _span(args, fleet), time_zone(fleet.roster.core.time_zone)
    with _opened(args, fleet, 0, 0) as database:
        orders = read_orders(database, start, end)
    if args.json:
        rows = [
            {"time": local(at, zone).isoformat("T", "seconds"), **order.model_dump(), "acknowledged": acknowledged}
            for at, order, acknowledged in orders
        ]
        print(json.dumps({"orders": rows}))
        return OK
    for each in orders:
        who, robots = each.order.by or "(not recorded)", ", ".join(each.acknowledged) or "no robot so far"
        print(printable(f"{clock_time(each.at, zone)}  {who}: {each.in_words}; acknowledged by {robots}"))
    if not orders:
        print("The core knows of no order in that time.")
    return OK


def _write(record: PatrolRecord, checkpoints: list[Checkpoint], out: Path) -> None:
    make_folder(out)
    with atomic_text_file(out / "report.html") as file:
        file.write(page.render(record, checkpoints))
    with atomic_text_file(out / "visits.csv") as file:
        write_visits(record, file)
    for photo in record.photos:
        if jpeg := record.read_photo(photo.digest):
            make_folder((path := out / file_name(photo)).parent)
            with atomic_binary_file(path) as picture:
                picture.write(jpeg)


def _span(args: Namespace, fleet: Fleet) -> tuple[float, float]:
    return parse_span(args.start, args.end, time.time(), time_zone(fleet.roster.core.time_zone))


@contextmanager
def _opened(args: Namespace, fleet: Fleet, start: float, end: float) -> Iterator[Database]:
    with tempfile.TemporaryDirectory() as folder:
        if not (path := fleet.folder / FILE_NAME).exists():  # the core is on another machine
            path = with_store(args, lambda store: store.load_record(start, end, Path(folder)))
        with snapshot_of(path) as database:
            yield database
