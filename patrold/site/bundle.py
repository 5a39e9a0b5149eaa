"""The site bundle: a site's map and graph packed into one file.

The same map and graph always give the same bytes, so a bundle can be identified by its digest. The format is:

    patrold site 1
    {"map": "map.bt", "graph": "graph.json", "files": {"map.bt": 1234, "graph.json": 567}}
    <the files, one after the other>

Format 2 adds the keys `lay_floor`, `trajectory` and `nav_graph`. It is written only for a site that uses one of them,
or that has levels, doors, lifts or rules for its lanes, which a daemon that knows only format 1 would not obey.
"""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from mapping import InputError
from mapping.files import MAX_TEXT_BYTES, atomic_binary_file, read_bytes, read_text
from mapping.formats import portable_files
from mapping.formats.tracks import read_tracks
from mapping.settings import Units, Up
from patrold.site.loading import read_site_places
from patrold.site.settings import SiteFiles
from planners import read_graph
from planners.graph.files import graph_text
from planners.graph.foreign_formats import is_foreign_graph
from protocol.fleet.orders import MAX_SITE_BYTES

_MAGIC = {version: f"patrold site {version}\n".encode() for version in (1, 2)}
_OPTIONS = {"units", "up", "lay_floor", "nav_graph"}
_FileName = Annotated[str, Field(pattern=r"^[a-z]+[0-9]{0,2}\.[A-Za-z0-9]{0,8}$")]


class _Contents(BaseModel):
    builtin: str | None = None
    map: _FileName | None = None
    graph: _FileName | None = None
    files: dict[_FileName, Annotated[int, Field(ge=0, le=MAX_SITE_BYTES)]] = {}
    units: Units = "m"
    up: Up = "z"
    lay_floor: bool = False
    trajectory: _FileName | None = None
    nav_graph: int | None = None


def pack(site: SiteFiles, bundle: Path) -> None:
    files: dict[str, bytes] = {}
    if site.map:
        files = portable_files(site.map)
    names = {"map": next(iter(files), None)}
    if site.graph:
        if site.graph.suffix.lower() == ".xlsx":
            graph, data = "graph.xlsx", read_bytes(site.graph, MAX_TEXT_BYTES)
        elif is_foreign_graph(site.graph):
            graph, data = f"graph{site.graph.suffix.lower()}", read_text(site.graph).encode()
        else:
            graph, data = "graph.json", graph_text(read_graph(site.graph)).encode()
        names["graph"], files[graph] = graph, data
    if site.trajectory:
        rows = (
            f"{k},{x:.3f},{y:.3f},{z:.3f}\n" for k, each in enumerate(read_tracks(site.trajectory)) for x, y, z in each
        )
        names["trajectory"], files["trajectory.csv"] = "trajectory.csv", "".join(["robot,x,y,z\n", *rows]).encode()
    sizes = {name: len(data) for name, data in files.items()}
    if sum(sizes.values()) > MAX_SITE_BYTES - 4096:
        raise InputError(f"{site.map}: a site may have {MAX_SITE_BYTES >> 20} MiB; make the map coarser")
    contents = _Contents(builtin=site.builtin, files=sizes, **site.model_dump(include=_OPTIONS), **names)
    rules = read_site_places(site, quiet=True).rules
    is_newer = any(getattr(rules, key) for key in rules.BUILDING) or any(e.is_about_driving for e in rules.edge_rules)
    magic = _MAGIC[2 if is_newer or site.lay_floor or site.trajectory or site.nav_graph is not None else 1]
    with atomic_binary_file(bundle) as file:
        file.writelines(
            [magic, json.dumps(contents.model_dump(exclude_defaults=True)).encode(), b"\n", *files.values()]
        )


def unpack(bundle: Path, folder: Path) -> SiteFiles:
    with bundle.open("rb") as file:
        try:
            is_known = file.readline(64) in _MAGIC.values()
            contents = _Contents.model_validate_json(file.readline(4096))
            paths = {key: folder / name for key in ("map", "graph", "trajectory") if (name := getattr(contents, key))}
            site = SiteFiles.model_validate(contents.model_dump(include={"builtin", *_OPTIONS}) | paths)
        except ValidationError:
            is_known = False
        if not is_known:
            raise InputError(f"{bundle}: not a site that this patrold can read; upgrade it")
        for name, size in contents.files.items():
            with atomic_binary_file(folder / name) as part:
                part.write(file.read(size))
    return site


@contextmanager
def unpacked(bundle: Path) -> Iterator[SiteFiles]:
    with tempfile.TemporaryDirectory() as folder:
        site = unpack(bundle, Path(folder))
        try:
            yield site
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}/", "")) from None
