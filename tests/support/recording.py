"""Simulated patrols whose journals a core fetches, and the reports on them."""

import asyncio
import csv
import json
from datetime import datetime

import numpy as np

from patrold.cli import main
from patrold.onboard.journal.files import JournalFiles
from patrold.onboard.journal.keeper import JournalSetup
from patrold.operator.core.database import Database
from patrold.operator.core.database_thread import DatabaseThread
from patrold.operator.core.journals.fetcher import JournalFetcher
from patrold.operator.core.photos import PhotoFetcher
from patrold.operator.fleet.connection import Operator
from patrold.operator.fleet.core_settings import CoreSettings
from patrold.operator.fleet.enrolment import add_robot
from patrold.operator.fleet.folder import Fleet
from patrold.runtime.credentials import read_own_key

START = 1_774_745_880.0  # two minutes before Berlin's clocks go forward, on 29 March 2026


def recorded(
    folder,
    run,
    core_starts,
    wall_error=lambda robot, now: 0.0,
    key_of=str,
    also=lambda now: None,
    reboots=True,
    **core,
):
    """Run a mission of the new fleet in `folder`, with a core from some time on. Return the robots' true positions.

    With `reboots`, a robot's computer restarts with its daemon, so that the kernel's clock cannot date its entries.
    """

    def journal(name, path):
        own = folder / "robots" / key_of(name)
        key, certificate = read_own_key(own / "robot.pem", own / "robot.key")
        return JournalSetup(
            JournalFiles(path, 2**26),
            key,
            certificate,
            lambda: START + (now := run.world.now) + wall_error(name, now),
            lambda: {} if reboots else {f"kernel {name}": run.world.now},
        )

    def each_second(now):
        if round(now) == core_starts:
            peer, loop = Operator(run.network.join(), "sim", None, "core"), asyncio.get_running_loop()
            journals = JournalFetcher(peer, thread, folder / "ca.pem", lambda: START + loop.time())
            photos = PhotoFetcher(peer, thread, CoreSettings(**core), lambda: START + loop.time())
            tasks.extend(map(asyncio.create_task, (journals.run(), photos.run(), peer.keep_alive())))
        assert not any(task.done() and not task.result() for task in tasks)
        also(now)

    tasks, tracks = [], bytearray()
    for number, name in enumerate(run.names, 1):
        add_robot(Fleet.open(folder), name, f"127.0.0.1:{number}", (), "/bin/false")
    with (folder / "fleet.toml").open("a") as file:
        file.write('[core]\ntime_zone = "Europe/Berlin"\n')
    thread = DatabaseThread(Database(folder / "core.db", writable=True), CoreSettings())
    run.journal, run.each_step = journal, lambda: tracks.extend(run.world.poses[:, :3].tobytes())
    run.run(each_second=each_second)
    thread.database.close()
    return np.frombuffer(tracks).reshape(-1, len(run.names), 3)


def report(folder, capsys, start=2, end=240, *flags):
    span = [
        f"--{flag}={datetime.fromtimestamp(START + at).astimezone().isoformat()}"
        for flag, at in (("from", start), ("to", end))
    ]
    capsys.readouterr()
    assert main(["report", *span, f"--fleet={folder}", f"--out={folder / 'out'}", "--json", *flags]) == 0
    with (folder / "out" / "visits.csv").open(newline="") as file:
        return json.loads(capsys.readouterr().out), list(csv.DictReader(file))


def seconds_of(row):
    return datetime.fromisoformat(row["time"]).timestamp() - START
