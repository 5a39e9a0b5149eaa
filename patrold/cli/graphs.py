"""`patrolctl graph build`, `check` and `view`."""

import json
from argparse import Namespace

import structlog

from mapping import InputError
from mapping.files import check_output
from mapping.formats.tracks import read_tracks
from mapping.kernels import as_point
from patrold.cli.maps import site_settings
from patrold.cli.terminal import progress
from patrold.config import SiteFiles
from patrold.exits import FAILED, OK
from patrold.report.floors import draw_floors
from patrold.sites import load_site, load_terrain
from planners import write_graph
from planners.builders.cover import cover
from planners.builders.trajectories import from_trajectories
from planners.builders.waypoints import complete
from planners.graph.sketches import read_sketch


def build(args: Namespace) -> int:
    flags = {
        "graph.paper_rule": args.paper_rule or None,
        "graph.cover_distance": args.cover if args.cover is not True else None,
    }
    settings, log = site_settings(args, flags), structlog.get_logger()
    check_output(args.out, ".json")
    sketch = read_sketch(args.waypoints) if args.waypoints else None
    tracks = [track for file in args.trajectories or () for track in read_tracks(file, args.topic)]
    with progress("Building the graph"):
        terrain = load_terrain(settings, args.map, args.units, args.up)
        try:
            if tracks:
                sketch, share = from_trajectories(tracks, terrain, settings.graph.node_spacing)
                if share < 0.9:
                    log.warning(f"{1 - share:.0%} of the trajectories is off the floor that this robot can reach")
            elif sketch is None:
                sketch = cover(terrain, settings.graph.cover_distance, args.start and as_point(args.start))
            graph, problems = complete(sketch, terrain, settings, settings.graph)
        except InputError as error:
            raise InputError(f"{args.waypoints or args.map}: {error}") from None
    for problem in problems:
        log.warning(problem)
    write_graph(graph, args.out)
    facts = {"nodes": len(graph), "edges": len(graph.edges), "problems": problems}
    print(json.dumps(facts) if args.json else f"{len(graph)} nodes and {len(graph.edges)} edges: {args.out}")
    return OK


def check(args: Namespace) -> int:
    """It fails if a node cannot be reached."""
    settings = site_settings(args)
    with progress("Checking the graph"):
        site = load_site(settings, _files(args))
    graph = site.graph
    length = sum(graph.cost(*edge) for edge in graph.edges)
    if args.json:
        nodes = [{"name": node.name, "position": node.position, "priority": node.priority} for node in site.whole_graph]
        print(
            json.dumps(
                {"nodes": nodes, "edges": graph.edges, "length": round(length, 1), "unreachable": site.unreachable}
            )
        )
    else:
        print(f"{len(graph)} of {len(site.whole_graph)} nodes can be reached; {len(graph.edges)} edges, {length:.0f} m")
    return FAILED if site.unreachable else OK


def view(args: Namespace) -> int:
    settings = site_settings(args)
    with progress("Drawing"):
        site = load_site(settings, _files(args))
        floors = draw_floors(site.terrain, site.region, args.out, site)
    print(json.dumps({"picture": str(args.out), "floors": floors}) if args.json else args.out)
    return OK


def _files(args: Namespace) -> SiteFiles:
    return SiteFiles(map=args.map, graph=args.graph, units=args.units, up=args.up)
