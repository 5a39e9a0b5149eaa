"""`patrolctl report`: writes a run's HTML report, its visits as CSV, and an MCAP file."""

import json
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from mapping.files import InputError, atomic_text_file
from patrold.analysis.exports import write_mcap, write_visits
from patrold.analysis.interpolation import positions_at
from patrold.analysis.report import render_report
from patrold.analysis.run_record import RunRecord
from patrold.analysis.statistics import CHECK_PERIOD
from patrold.analysis.summary_text import describe
from patrold.cli.core_client import with_store
from patrold.cli.terminal import progress
from patrold.operator.core.database import FILE_NAME, Database
from patrold.operator.core.mission_records import read_mission
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.store_client import StoreClient
from patrold.runtime.exits import OK
from patrold.runtime.folders import make_folder
from patrold.runtime.logs import log_as_tool
from patrold.sim.results.reading import read_simulation

_TRACKS_SHOWN = 2000.0


def run(args: Namespace) -> int:
    log_as_tool()
    with progress("Reading the run"), opened_run(args, args.run_name) as record:
        out = args.out or Path(f"runs/mission-{record.summary['mission']}" if record.started_at else args.run_name)
        make_folder(out)
        ends = max((track[-1, 0] for track in record.tracks.values()), default=0.0)
        times = np.arange(max(0.0, ends - _TRACKS_SHOWN), ends, CHECK_PERIOD)
        tracks = {name: positions_at(track, times)[:, :3] for name, track in record.tracks.items()}
        with atomic_text_file(out / "report.html") as file:
            file.write(
                render_report(record.title, record.subtitle, record.site, record.statistics, tracks, record.summary)
            )
        write_visits(record, out / "visits.csv")
        if not args.no_mcap:
            write_mcap(record, out / "run.mcap")
    written = f"written        report.html, visits.csv{'' if args.no_mcap else ' and run.mcap'} in {out}"
    print(json.dumps(record.summary | {"folder": str(out)}) if args.json else f"{describe(record.summary)}\n{written}")
    return OK


@contextmanager
def opened_run(args: Namespace, name: str | None) -> Iterator[RunRecord]:
    """Open a run. `name` is a mission's number, a simulation's folder, a store's file, or `None` for the latest."""
    if name and not name.isdecimal() and Path(name).is_dir():
        yield read_simulation(Path(name))
        return
    number = int(name) if name and name.isdecimal() and len(name) < 16 else None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(name) if name and number is None else Fleet.open(args.fleet).folder / FILE_NAME
        if not path.exists() and (name is None or number is not None):  # the core is on another machine
            path = with_store(args, lambda store: _fetch(store, number, Path(folder)))
        with closing(Database(path)) as database:
            database.select("BEGIN")  # read from one snapshot, since a running core may be writing
            yield read_mission(database, number)


async def _fetch(store: StoreClient, number: int | None, folder: Path) -> Path:
    name = str(number or "") or next((item.name for item in await store.items() if item.kind == "mission"), None)
    if name is None:
        raise InputError("the core has recorded no mission yet")
    return await store.load("mission", name, folder)
