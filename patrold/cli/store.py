"""`patrolctl store`: list, save, load and delete."""

import json
import shutil
import tempfile
from argparse import Namespace
from datetime import datetime, timedelta
from pathlib import Path

from mapping.files import InputError, atomic_binary_file, check_output
from patrold.cli.core_client import with_store
from patrold.cli.map_options import map_options
from patrold.cli.terminal import printable, progress
from patrold.operator.fleet import store_files
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.robot_settings import most_capable
from patrold.operator.fleet.store_client import StoreClient
from patrold.runtime.exits import OK
from patrold.runtime.folders import make_folder
from patrold.runtime.logs import log_as_tool
from patrold.site.bundle import unpack
from patrold.site.settings import SiteFiles


def site_files(args: Namespace) -> SiteFiles:
    if bool(args.map) == bool(args.builtin) or (args.map and not args.graph):
        raise InputError("give both --map and --graph, or --builtin in place of the map")
    return SiteFiles(map=args.map, graph=args.graph, builtin=args.builtin, **map_options(args).given)


def show(args: Namespace) -> int:
    items = with_store(args, StoreClient.items)
    if args.json:
        print(json.dumps({"items": [item.model_dump() for item in items]}))
    for item in () if args.json else items:
        size = timedelta(seconds=item.size) if item.kind == "mission" else f"{item.size / 1000:,.1f} kB"
        print(
            printable(
                f"{item.kind:10}  {datetime.fromtimestamp(item.saved_at):%Y-%m-%d %H:%M}  {size!s:>12}  {item.name}"
            )
        )
    return OK


def save(args: Namespace) -> int:
    if (args.kind == "site") == bool(args.file):
        raise InputError("a site is given by --map and --graph, and anything else as one FILE")
    log_as_tool()
    settings = most_capable(Fleet.open(args.fleet))
    with tempfile.TemporaryDirectory() as name, progress("Saving"):
        folder = Path(name)
        if args.kind == "site":
            path = store_files.storable_site(site_files(args), folder, settings)
        elif args.kind == "map":
            path = store_files.storable_map(
                SiteFiles(map=args.file, graph=args.file, **map_options(args).given), folder, settings
            )
        else:
            path = (
                store_files.storable_graph(args.file, folder)
                if args.kind == "graph"
                else store_files.storable_trajectory(args.file)
            )
        with_store(args, lambda store: store.save(args.kind, args.name, path))
    print(json.dumps({"saved": {"kind": args.kind, "name": args.name}}) if args.json else f"Saved the {args.kind}.")
    return OK


def load(args: Namespace) -> int:
    with tempfile.TemporaryDirectory() as folder, progress("Loading", 1.0) as advance:
        path = with_store(args, lambda store: store.load(args.kind, args.name, Path(folder), advance))
        if args.kind == "site":
            make_folder(args.out)
            written = unpack(path, args.out).model_dump(mode="json", exclude_defaults=True)
        else:
            check_output(args.out, path.suffix)
            with path.open("rb") as source, atomic_binary_file(args.out) as target:
                shutil.copyfileobj(source, target)
            written = {args.kind: str(args.out)}
    flags = " ".join(f"--{key} {value}" for key, value in written.items())
    print(json.dumps(written) if args.json else flags if args.kind == "site" else args.out)
    return OK


def delete(args: Namespace) -> int:
    with_store(args, lambda store: store.delete(args.kind, args.name))
    print(json.dumps({"deleted": {"kind": args.kind, "name": args.name}}) if args.json else f"Deleted the {args.kind}.")
    return OK
