"""Has the release write each kind of file, and opens it with today's code."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

from release_checks.installations import Installation, expect

_FIGURES = ("average_idleness", "worst_idleness", "interferences", "collisions")


def check(release: Installation, today: Installation, folder: Path) -> Iterator[str]:
    yield _fixtures(release, today)
    yield _graphs(release, today, folder)
    yield _run_record(release, today, folder)
    yield _fleet_folder(release, today, folder)
    yield _examples(release, today, folder)


def _fixtures(release: Installation, today: Installation) -> str:
    samples = [file for file in (release.source / "tests" / "fixtures").rglob("*") if file.is_file()]
    for sample in samples:
        kept = today.source / sample.relative_to(release.source)
        expect(kept.exists() and kept.read_bytes() == sample.read_bytes(), f"{kept} is gone or has changed")
    return f"its {len(samples)} fixtures are unchanged"


def _graphs(release: Installation, today: Installation, folder: Path) -> str:
    """An edit makes today's code read the whole graph, and write it again."""
    floor = (f"{x / 10} {y / 10} 0" for x in range(100) for y in range(60))
    (folder / "floor.xyz").write_text("\n".join(floor))
    release.ctl(folder, "map convert floor.xyz floor.bt")
    release.ctl(folder, "graph build --map floor.bt --cover 3 --out old.json")
    for edit in (
        "--node gate position=[1,1,0] every_minutes=5 dwell=2 heading=90 action=look",
        "--dock home position=[9,1,0] heading=180",
        "--zone spill polygon=[[4,0],[5,0],[5,0.4]]",
    ):
        release.ctl(folder, f"graph edit old.json --map floor.bt {edit}")
    shutil.copy(folder / "old.json", folder / "new.json")
    for own, name in ((release, "old.json"), (today, "new.json")):
        own.ctl(folder, f"graph edit {name} --map floor.bt --node gate priority=2")
    old, new = (json.loads((folder / name).read_text()) for name in ("old.json", "new.json"))
    expect(old == new, f"the same edit gives different graphs; see old.json and new.json in {folder}")
    return "its map and its graph open, and the same edit gives the same graph"


def _run_record(release: Installation, today: Installation, folder: Path) -> str:
    old = release.ctl(folder, "sim --map floor.bt --graph old.json --robots 2 --duration 120 --out run")
    new = today.ctl(folder, "report run --out report")
    for figure in _FIGURES:
        expect(new[figure] == old[figure], f"a run's {figure} was {old[figure]}, and is read as {new[figure]}")
    return "its record of a run gives the same figures"


def _fleet_folder(release: Installation, today: Installation, folder: Path) -> str:
    release.ctl(folder, "fleet init --name depot")
    release.ctl(folder, "fleet add-robot r1 --address 127.0.0.1:7450")
    today.ctl(folder, "fleet add-robot r2 --address 127.0.0.1:7451")
    for robot in ("r1", "r2"):
        today.run(folder, "patrold", "--check", "--config", f"fleet/robots/{robot}/patrold.toml")
    return "its fleet folder takes another robot, and its robot's configuration and credentials are good"


def _examples(release: Installation, today: Installation, folder: Path) -> str:
    scenarios = [file for file in (release.source / "configs").rglob("*.toml") if "[sim]" in file.read_text()]
    expect(scenarios, "the release has no example scenarios")
    for scenario in scenarios:
        today.run(folder, "patrolctl", "sim", "--scenario", scenario, "--duration", "10", "--out", "example")
    return f"its {len(scenarios)} example scenarios run"
