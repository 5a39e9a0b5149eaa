"""`patrolctl graph build`, `check` and `view`: make, check and draw patrol graphs."""

import json
import math
from argparse import Namespace
from bisect import bisect_left
from dataclasses import replace

import structlog

from mapping import InputError
from mapping.files import check_output
from mapping.formats.tracks import read_tracks
from mapping.kernels import as_point
from patrold.analysis.report.floor_picture import draw_floors
from patrold.cli.map_options import map_options
from patrold.cli.maps import site_settings
from patrold.cli.masks import with_masks
from patrold.cli.terminal import printable, progress
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.robot_settings import most_capable, settings_of_team
from patrold.runtime.exits import FAILED, OK
from patrold.runtime.toml import parse_override
from patrold.sim.scenario.settings import MAX_ROBOTS
from patrold.site.loading import load_site, load_terrain, read_places
from patrold.site.settings import SiteFiles
from planners import write_graph
from planners.builders.cover import cover_site
from planners.builders.trajectories import from_trajectories
from planners.builders.waypoints import complete
from planners.graph.files import native_fields
from planners.graph.open_rmf import rules_of_map
from planners.graph.partial import PartialGraph
from planners.graph.rules import NO_RULES, Rules, with_building_of
from planners.site import Site
from planners.teamplan.deadline_forecast import late_nodes


def build(args: Namespace) -> int:
    flags = {
        "graph.paper_rule": args.paper_rule or None,
        "graph.cover_distance": args.cover if args.cover is not True else None,
    }
    settings, log = site_settings(args, flags), structlog.get_logger()
    check_output(args.out, ".json")
    partial_graph = _waypoints(args) if args.waypoints else None
    tracks = [track for file in args.trajectories or () for track in read_tracks(file, args.topic)]
    with progress("Building the graph"):
        terrain = load_terrain(settings, args.map, map_options(args))
        rules = with_masks(_rules(args, partial_graph), args, terrain, settings)
        try:
            if tracks:
                partial_graph, share = from_trajectories(tracks, terrain, settings.graph.node_spacing)
                if share < 0.9:
                    log.warning(
                        f"{1 - share:.0%} of the trajectories is off the floor that this robot can reach"
                        "; if the mapping vehicle drove there, give its poses as --trajectory too"
                    )
            elif partial_graph is None:
                start = args.start and as_point(args.start)
                partial_graph = cover_site(terrain, rules, settings.robot, settings.graph.cover_distance, start)
            graph, problems = complete(replace(partial_graph, rules=rules), terrain, settings, settings.graph)
        except InputError as error:
            raise InputError(f"{args.waypoints or args.map}: {error}") from None
    for problem in problems:
        log.warning(problem)
    write_graph(graph, args.out)
    facts = {"nodes": len(graph), "edges": len(graph.edges), "problems": problems}
    print(json.dumps(facts) if args.json else f"{len(graph)} nodes and {len(graph.edges)} edges: {args.out}")
    return OK


def _rules(args: Namespace, waypoints: PartialGraph | None) -> Rules:
    """The waypoints' own levels, doors and lifts go first, then those of `--building`, and then the map's."""
    building = read_places(args.building, args.map).rules if args.building else rules_of_map(args.map)
    return with_building_of(waypoints.rules if waypoints else NO_RULES, building)


def _waypoints(args: Namespace) -> PartialGraph:
    places = read_places(args.waypoints, args.map, args.nav_graph)
    return places if isinstance(places, PartialGraph) else PartialGraph.of(places)


def check(args: Namespace) -> int:
    """Check a graph on its map. Fail if a node cannot be reached, or if the given team cannot keep a deadline."""
    settings, files = site_settings(args), _files(args)
    overrides = list(map(parse_override, args.set))
    members = list(settings_of_team(Fleet.open(args.fleet), overrides).values()) if args.fleet else []
    if args.fleet and not members:
        raise InputError(f"{args.fleet}: the fleet has no robots; add one with `patrolctl fleet add-robot`")
    with progress("Checking the graph"):
        site = load_site(most_capable(Fleet.open(args.fleet), overrides) if members else settings, files)
        kinds = {member.robot: member for member in members}
        sites = {robot: load_site(member, files, quiet=True) for robot, member in kinds.items()}
        team = [sites[member.robot] for member in members] or [site] * (args.robots or 0)
        late = _late_nodes(team) if team and site.has_deadlines else {}
        needed = _robots_needed(site) if site.has_deadlines and not members else None
    graph, nodes = site.graph, site.whole_graph.nodes
    unreachable = {
        name: why for name, why in (team or [site])[0].unreachable.items() if all(name in s.unreachable for s in team)
    }
    length = sum(graph.cost(*edge) for edge in graph.edges)
    if args.json:
        facts = {"nodes": list(map(native_fields, site.whole_graph)), "edges": graph.edges, "length": round(length, 1)}
        waits = {name: round(wait, 1) if math.isfinite(wait) else None for name, wait in late.items()}
        print(json.dumps(facts | {"unreachable": unreachable, "late": waits, "robots_needed": needed}))
        return FAILED if unreachable or late else OK
    print(
        f"{len(nodes) - len(unreachable)} of {len(nodes)} nodes can be reached;",
        f"{len(graph.edges)} edges, {length:.0f} m",
    )
    for name, wait in late.items():
        outlook = f"wait {wait / 60:.1f} minutes" if math.isfinite(wait) else "have no robot that can reach it"
        print(printable(f"node {name!r} has every_minutes = {nodes[name].every_minutes:g}, and would {outlook}"))
    if site.has_deadlines:
        charging = ", with one of them charging" * bool(site.docks)
        if team:
            print(f"this team {'cannot keep' if late else 'keeps'} the deadlines{charging * (len(team) > 1)}")
        if not members:
            print(
                f"the deadlines need {needed} such robots{charging}"
                if needed
                else "no number of such robots keeps the deadlines"
            )
    return FAILED if unreachable or late else OK


def _late_nodes(team: list[Site]) -> dict[str, float]:
    """Return the nodes whose deadlines the team would miss, each with its worst predicted wait in seconds.

    If the site has docks, this also tries the team with one robot of each kind in turn away charging.
    """
    teams = [team]
    if team[0].docks and len(team) > 1:
        teams += [team[:k] + team[k + 1 :] for k in map(team.index, dict.fromkeys(team))]
    outlooks = [late_nodes(rest) for rest in teams]
    return {name: max(late.get(name, 0.0) for late in outlooks) for late in outlooks for name in late}


def _robots_needed(site: Site) -> int | None:
    counts = range(1 + bool(site.docks), min(len(site.graph), MAX_ROBOTS) + 2)
    enough = bisect_left(counts, True, key=lambda count: not _late_nodes([site] * count))
    return counts[enough] if enough < len(counts) else None


def view(args: Namespace) -> int:
    settings = site_settings(args)
    check_output(args.out, ".png")
    with progress("Drawing"):
        site = load_site(settings, _files(args))
        floors = draw_floors(site.terrain, site.region, args.out, site)
    print(json.dumps({"picture": str(args.out), "floors": floors}) if args.json else args.out)
    return OK


def _files(args: Namespace) -> SiteFiles:
    return SiteFiles(map=args.map, graph=args.graph, **map_options(args).given)
