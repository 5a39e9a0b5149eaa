"""A disk cache of analysed terrain, keyed by a digest of the map's bytes, the settings and the analysis code."""

import hashlib
import os
import zipfile
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np

from mapping.files import atomic_binary_file
from mapping.formats import portable_files, read_map
from mapping.settings import Body, TerrainSettings, Units, Up
from mapping.terrain import Terrain, analyse
from mapping.terrain.surface import Surface
from mapping.terrain.vertical_spans import Grid

MAX_BYTES = 2**30
_WORTH_KEEPING = 100_000
"""Maps with fewer points are not cached, since analysing them is as quick as loading the result."""


def cached_terrain(
    path: Path, units: Units, up: Up, body: Body, settings: TerrainSettings
) -> tuple[Terrain, list[str]]:
    """Return a map's terrain, and any warnings about the map. A damaged or unwritable cache only costs time."""
    digest = hashlib.sha256(repr((units, up, body.model_dump(include=set(Body.model_fields)), settings)).encode())
    for data in (
        *portable_files(path).values(),
        *(file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py"))),
    ):
        digest.update(data)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111  it never raises
    entry = Path(
        os.environ.get("CACHE_DIRECTORY") or Path(home, "patrold"), "terrain", f"{digest.hexdigest()[:32]}.npz"
    )
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        terrain, doubts = _load(entry)
        return terrain, [f"{path}: {doubt}" for doubt in doubts]
    cloud = read_map(path, units, up)
    terrain = analyse(cloud, body, settings)
    if len(cloud.points) >= _WORTH_KEEPING:
        with suppress(OSError):
            _store(entry, terrain, [doubt.removeprefix(f"{path}: ") for doubt in cloud.doubts])
    return terrain, list(cloud.doubts)


def _load(entry: Path) -> tuple[Terrain, list[str]]:
    with np.load(entry) as file:
        stored = {name: array if array.ndim else array.item() for name, array in file.items()}
    entry.touch()
    surface = Surface(Grid(*stored.pop("grid").tolist()), *(stored.pop(name) for name in Surface._fields[1:]))
    doubts = stored.pop("doubts").tolist()
    return Terrain(surface, **stored), doubts


def _store(entry: Path, terrain: Terrain, doubts: list[str]) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True)
    rest = {field.name: getattr(terrain, field.name) for field in fields(terrain) if field.name != "surface"}
    with atomic_binary_file(entry) as file:
        np.savez(file, doubts=np.array(doubts, str), **terrain.surface._asdict(), **rest)
    used = 0
    for other in sorted(entry.parent.glob("*.npz"), key=lambda file: -file.stat().st_mtime):
        if (used := used + other.stat().st_size) > MAX_BYTES:
            other.unlink()
