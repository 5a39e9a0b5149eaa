"""A disk cache of analysed terrain, keyed by a digest of the map's bytes, the settings and the analysis code."""

import hashlib
import os
import zipfile
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np

from mapping.files import MAX_TEXT_BYTES, atomic_binary_file, read_bytes
from mapping.formats import portable_files, read_map_with
from mapping.formats.tracks import read_tracks
from mapping.settings import Body, MapOptions, TerrainSettings
from mapping.terrain import Terrain, analyse
from mapping.terrain.plausibility import Remarks, remarks_on
from mapping.terrain.surface import Surface
from mapping.terrain.vertical_spans import Grid

MAX_BYTES = 2**30
_WORTH_KEEPING = 100_000
"""Maps with fewer points are not cached, since analysing them is as quick as loading the result."""


def cached_terrain(path: Path, options: MapOptions, body: Body, settings: TerrainSettings) -> tuple[Terrain, Remarks]:
    """Return a map's terrain, and what to tell the user of it. A damaged or unwritable cache only costs time."""
    keys = path.name, options.given.keys(), options.units, options.up, body.model_dump(include=set(Body.model_fields))
    digest = hashlib.sha256(repr((keys, settings)).encode())
    for data in (
        *portable_files(path).values(),
        read_bytes(path, MAX_TEXT_BYTES) if path.suffix.lower() in (".yaml", ".yml") else b"",
        *(track.tobytes() for track in (read_tracks(options.trajectory) if options.trajectory else ())),
        *(file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py"))),
    ):
        digest.update(data)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111  it never raises
    entry = Path(
        os.environ.get("CACHE_DIRECTORY") or Path(home, "patrold"), "terrain", f"{digest.hexdigest()[:32]}.npz"
    )
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return _load(entry)
    cloud = read_map_with(path, options)
    terrain = analyse(cloud, body, settings)
    remarks = remarks_on(path, cloud, terrain, options)
    if len(cloud.points) >= _WORTH_KEEPING:
        with suppress(OSError):
            _store(entry, terrain, remarks)
    return terrain, remarks


def _load(entry: Path) -> tuple[Terrain, Remarks]:
    with np.load(entry) as file:
        stored = {name: array if array.ndim else array.item() for name, array in file.items()}
    entry.touch()
    surface = Surface(Grid(*stored.pop("grid").tolist()), *(stored.pop(name) for name in Surface._fields[1:]))
    remarks = Remarks(*(stored.pop(name).tolist() for name in Remarks._fields))
    return Terrain(surface, **stored), remarks


def _store(entry: Path, terrain: Terrain, remarks: Remarks) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True)
    rest = {field.name: getattr(terrain, field.name) for field in fields(terrain) if field.name != "surface"}
    with atomic_binary_file(entry) as file:
        np.savez(file, **remarks._asdict(), **terrain.surface._asdict(), **rest)
    used = 0
    for other in sorted(entry.parent.glob("*.npz"), key=lambda file: -file.stat().st_mtime):
        if (used := used + other.stat().st_size) > MAX_BYTES:
            other.unlink()
