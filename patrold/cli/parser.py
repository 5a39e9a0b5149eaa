"""The commands of `patrolctl` and their arguments."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from patrold import __version__

Parser: TypeAlias = argparse.ArgumentParser
Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def build_parser() -> Parser:
    parser = argparse.ArgumentParser(prog="patrolctl", description="Try, simulate and operate a patrolling team.")
    parser.add_argument("--version", action="version", version=f"patrolctl {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _add_demo(commands)
    _add_sim(commands)
    _add_soak(commands)
    _add_console(commands)
    _add_status(commands)
    _add_mission(_group(commands, "mission", "start, pause, resume, stop or edit the patrol"))
    _add_robot(_group(commands, "robot", "send one robot somewhere, or take it off the patrol"))
    _add_fleet(_group(commands, "fleet", "make a fleet's credentials and its robots' configurations"))
    _add_core(commands)
    _add_alerts(_group(commands, "alerts", "acknowledge an alert, or test where alerts are sent"))
    _add_store(_group(commands, "store", "list, save, load or delete what the core keeps"))
    _add_map(_group(commands, "map", "look at, convert, clean, merge or build a map, or find a scan in one"))
    _add_graph(_group(commands, "graph", "make, edit, check or draw a patrol graph"))
    _add_driver(_group(commands, "driver", "set a robot's driver up, and test it"))
    return parser


def _command(commands: Commands, name: str, run: str, summary: str) -> Parser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.set_defaults(run=run, verb=name)
    return parser


def _group(commands: Commands, name: str, summary: str) -> Commands:
    return commands.add_parser(name, help=summary).add_subparsers(required=True, metavar="COMMAND")


def _fleet_command(commands: Commands, name: str, run: str, summary: str, *, online: bool = True) -> Parser:
    parser = _command(commands, name, run, summary)
    default = Path(os.environ.get("PATROLD_FLEET", "fleet"))
    parser.add_argument(
        "--fleet", type=Path, default=default, metavar="DIR", help="default: $PATROLD_FLEET, or ./fleet"
    )
    if online:
        parser.add_argument("--timeout", type=_seconds, default=5.0, metavar="S", help="wait for answers; default: 5")
    return parser


def _seconds(text: str) -> float:
    if not 0 < float(text) <= 3600:
        raise argparse.ArgumentTypeError("give 0 to 3600 seconds")
    return float(text)


def _metres(least: float) -> Callable[[str], float]:
    def metres(text: str) -> float:
        if not least <= float(text) <= 5:
            raise argparse.ArgumentTypeError(f"give {least:g} to 5 metres")
        return float(text)

    return metres


def _within(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"give {least} to {most}")
        return int(text)

    return number


def _order(commands: Commands, name: str, summary: str, robots: str = "*") -> Parser:
    parser = _fleet_command(commands, name, "orders:run", summary)
    parser.add_argument("robots", nargs=robots, metavar="ROBOT", help="default: the whole fleet" * (robots == "*"))
    return parser


def _add_settings(parser: Parser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override one key; repeatable")


def _add_realism(parser: Parser, default: str) -> None:
    meaning = "field has noisy poses and lasers, command lag, clutter and people"
    parser.add_argument("--realism", choices=("ideal", "field"), help=f"{meaning}; default: {default}")


def _add_map_options(parser: Parser) -> None:
    parser.add_argument("--units", choices=("m", "cm", "mm", "ft", "in"), default="m", help="of the map file")
    parser.add_argument(
        "--up", choices=("z", "y", "x", "-z", "-y", "-x"), default="z", help="the map file's axis that points up"
    )
    parser.add_argument("--lay-floor", action="store_true", help="for a 2D cloud, or one that has no ground")
    parser.add_argument("--trajectory", type=Path, metavar="F", help="of the mapping vehicle; where it drove is floor")


def _add_masks(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument("--keep-out-mask", type=Path, metavar="YAML", help="import a Nav2 keep-out mask as zones")
    parser.add_argument("--speed-mask", type=Path, metavar="YAML", help="import a Nav2 speed mask as slow zones")


def _add_port(parser: Parser) -> None:
    parser.add_argument(
        "--port", type=_within(0, 65535), metavar="P", help="of the console; default: 8450, or any if that is taken"
    )


def _add_site(parser: Parser) -> None:
    parser.add_argument("--map", type=Path, metavar="M")
    parser.add_argument("--graph", type=Path, metavar="G", help="the graph or waypoints that go with the map")
    parser.add_argument("--builtin", metavar="NAME", help="the site of a built-in scenario, in place of files")
    _add_map_options(parser)


def _add_edit(parser: Parser) -> "argparse._MutuallyExclusiveGroup":
    subject = parser.add_mutually_exclusive_group(required=True)
    for kind in ("node", "zone", "dock"):
        subject.add_argument(
            f"--{kind}",
            nargs="+",
            metavar=("NAME", "KEY=VALUE"),
            help=f"add or change a {kind}; keys as in a graph file",
        )
    subject.add_argument(
        "--edge", nargs="+", metavar=("NODE NODE", "KEY=VALUE"), help="give an edge a deadline, as every_minutes=10"
    )
    parser.add_argument("--remove", action="store_true", help="remove it")
    _add_settings(parser)
    return subject


def _add_demo(commands: Commands) -> None:
    demo = _command(commands, "demo", "demo:run", "run real daemons over Zenoh on a simulated site, all on loopback")
    demo.add_argument("--scenario", default="multi-floor-ramp", metavar="NAME_OR_FILE", help="default: %(default)s")
    demo.add_argument("--duration", type=float, metavar="S", help="seconds to patrol for; default: 120")
    demo.add_argument("--headless", action="store_true", help="no console, and plain lines in place of the live view")
    _add_realism(demo, "the scenario's, or field")
    _add_port(demo)
    demo.add_argument("--out", type=Path, default=Path("runs/demo"), metavar="DIR", help="default: %(default)s")
    _add_settings(demo)


def _add_sim(commands: Commands) -> None:
    sim = _command(commands, "sim", "sim:run", "run a mission in virtual time")
    sim.add_argument("--scenario", metavar="NAME_OR_FILE", help="a built-in scenario, such as ring, or a TOML file")
    sim.add_argument("--map", type=Path, metavar="M", help="the map, in place of a scenario")
    sim.add_argument("--graph", type=Path, metavar="G", help="the graph or waypoints that go with --map")
    sim.add_argument("--robots", type=int, metavar="N", help="default: the scenario's, or 3")
    sim.add_argument("--duration", type=float, metavar="S", help="simulated seconds; default: 600")
    sim.add_argument("--seed", type=int, metavar="K", help="the same seed gives the same trace; default: 1")
    sim.add_argument("--strategy", metavar="NAME", help="a built-in or installed strategy, or module:Class")
    sim.add_argument("--loss", type=float, metavar="P", help="the chance that a message is lost; default: 0")
    sim.add_argument("--delay", type=float, metavar="S", help="of every message; default: 0.2")
    _add_realism(sim, "the scenario's, or ideal")
    sim.add_argument("--out", type=Path, default=Path("runs/sim"), metavar="DIR", help="default: %(default)s")
    _add_map_options(sim)
    _add_settings(sim)


def _add_status(commands: Commands) -> None:
    status = _fleet_command(commands, "status", "status:run", "show what each robot is doing, and why it stands still")
    status.add_argument("--watch", action="store_true", help="keep showing it until Ctrl-C")
    estop = _order(commands, "estop", "stop at once, and stay stopped through anything until released")
    estop.add_argument("--release", action="store_const", const="release", dest="verb", default="estop", help="lift it")


def _add_mission(commands: Commands) -> None:
    start = _order(commands, "start", "start patrolling, and send the site to every robot that lacks it")
    start.add_argument("--site", metavar="NAME", help="one that the core keeps; default: the site that the fleet has")
    _add_site(start)
    _order(commands, "pause", "stand still until resumed")
    _order(commands, "resume", "carry on after a pause or a restart")
    _order(commands, "stop", "end the mission")
    edit = _fleet_command(commands, "edit", "edits:of_mission", "change nodes, zones or docks while the robots patrol")
    _add_edit(edit).add_argument("--graph", type=Path, metavar="G", help="replace the whole graph")


def _add_robot(commands: Commands) -> None:
    goto = _fleet_command(commands, "goto", "orders:run", "drive to a place, and stay there until `robot return`")
    goto.add_argument("robots", nargs=1, metavar="ROBOT")
    goto.add_argument("place", nargs="+", metavar="PLACE", help="a node's name, or X Y Z")
    goto.add_argument("--via", nargs="+", action="append", default=[], metavar="PLACE", help="on the way; repeatable")
    locate = _fleet_command(
        commands, "locate", "robots:locate", "give a robot that is not sure where it is a rough pose"
    )
    locate.add_argument("robot", metavar="ROBOT")
    locate.add_argument("pose", type=float, nargs=4, metavar="X_Y_Z_YAW", help="within 2 m and 45 degrees")
    for kind, suffix, what in (("map", "bt", "with all that it saw change"), ("trajectory", "tum", "its last 2 km")):
        save = _fleet_command(commands, f"save-{kind}", "robots:save", f"fetch a robot's {kind}, {what}")
        save.add_argument("robot", metavar="ROBOT")
        target = save.add_mutually_exclusive_group(required=True)
        target.add_argument("--out", type=Path, metavar=f"FILE.{suffix}")
        target.add_argument("--store", metavar="NAME", help="have the core keep it under this name")
        save.set_defaults(kind=kind)
    _order(commands, "withdraw", "stand still, and let the others cover", robots="+")
    _order(commands, "return", "rejoin the patrol after `withdraw` or `goto`", robots="+")


def _add_fleet(commands: Commands) -> None:
    init = _fleet_command(commands, "init", "fleet:init", "make a fleet's authority and operator key", online=False)
    init.add_argument("--name", default="default", help="default: %(default)s")
    add = _fleet_command(
        commands, "add-robot", "fleet:add", "make a robot's credentials, settings and unit", online=False
    )
    add.add_argument("name", metavar="ROBOT")
    add.add_argument("--address", required=True, metavar="HOST[:PORT]", help="where the others reach it")
    for parser in (init, add):
        parser.add_argument("--preset", metavar="ROBOT", help="turtlebot4, jackal, husky or nav2-sim")
    add.add_argument("--executable", default="/opt/patrold/bin/patrold", metavar="PATH", help="default: %(default)s")
    _add_settings(add)
    retire = _fleet_command(commands, "retire", "orders:retire", "refuse a lost robot's credentials for good")
    retire.add_argument("name", metavar="ROBOT")


def _add_console(commands: Commands) -> None:
    console = _fleet_command(commands, "console", "console:run", "serve the 3D console, with a core if none runs")
    _add_port(console)
    console.add_argument("--map", type=Path, metavar="M", help="open it for planning; this needs no fleet")
    console.add_argument("--graph", type=Path, metavar="G", help="the graph or waypoints that go with --map")
    console.add_argument("--replay", metavar="RUN", help="a simulation's folder, or a mission's number")
    _add_map_options(console)
    _add_settings(console)


def _add_alerts(commands: Commands) -> None:
    seen = _fleet_command(commands, "acknowledge", "alerts:acknowledge", "say that you have seen an alert")
    seen.add_argument("subject", help="the robot, node or dock that it is about")
    seen.add_argument("--note", default="", help="what you found or did")
    _fleet_command(commands, "test", "alerts:test", "send a test message wherever alerts go", online=False)


def _add_core(commands: Commands) -> None:
    core = _fleet_command(commands, "core", "core:run", "run the fleet's store and monitor", online=False)
    core.add_argument("--unit", action="store_true", help="print a systemd unit for it, and exit")
    _add_settings(core)
    _fleet_command(commands, "monitor", "core:monitor", "show the core's live figures and alerts")
    report = _fleet_command(commands, "report", "report:run", "report on a run, or with --from on a span of time")
    report.add_argument(
        "run_name",
        nargs="?",
        metavar="RUN",
        help="a mission's number or a simulation's folder; default: the last mission",
    )
    report.add_argument("--out", type=Path, metavar="DIR", help="default: runs/mission-N, or the simulation's folder")
    report.add_argument("--no-mcap", action="store_true", help="leave out the largest file")
    _add_span(report, _ChoosesProof)
    report.add_argument("--verify", action="store_true", help="with --from: check every signature, however many")
    _add_span(_fleet_command(commands, "log", "proof:log", "list the orders: when, by whom, and who obeyed"), "store")


class _ChoosesProof(argparse.Action):
    """A span of time makes `report` another command, which need not load the libraries for maps."""

    def __call__(self, _parser: Parser, args: argparse.Namespace, value: object, _flag: str | None = None) -> None:
        vars(args).update({self.dest: value, "run": "proof:report"})


def _add_span(parser: Parser, action: str | type[argparse.Action]) -> None:
    examples = "2026-03-01T22:00, or 'yesterday 22:00'"
    parser.add_argument("--from", dest="start", action=action, metavar="T", help=f"such as {examples}")
    parser.add_argument("--to", dest="end", action=action, metavar="T", help="default: now")


def _add_store(commands: Commands) -> None:
    _fleet_command(commands, "list", "store:show", "show what is stored, and the missions")
    save = _fleet_command(commands, "save", "store:save", "keep a site or a file under a name, in place of any before")
    load = _fleet_command(commands, "load", "store:load", "fetch what is kept under a name")
    delete = _fleet_command(commands, "delete", "store:delete", "drop what is kept under a name")
    for parser in (save, load, delete):
        parser.add_argument("kind", choices=("site", "map", "graph", "trajectory", *["mission"] * (parser is not save)))
        parser.add_argument("name", metavar="NAME")
    save.add_argument("file", type=Path, nargs="?", metavar="FILE", help="for all but a site")
    _add_site(save)
    load.add_argument("--out", type=Path, required=True, metavar="PATH", help="a file; for a site, a folder")


def _add_soak(commands: Commands) -> None:
    soak = _command(commands, "soak", "soak:run", "put patrols through seeded faults, and demand that they recover")
    soak.add_argument("--seeds", type=_within(1, 10**6), metavar="N", help="how many runs; default: 20, or 1 if real")
    soak.add_argument("--seed", type=_within(0, 2**62), metavar="K", help="the first; given alone, it replays one run")
    soak.add_argument("--scenario", metavar="NAME_OR_FILE", help="default: each seed draws a site and a team")
    soak.add_argument("--map", type=Path, metavar="M", help="your own site, in place of a scenario")
    soak.add_argument("--graph", type=Path, metavar="G", help="the graph or waypoints that go with --map")
    soak.add_argument("--robots", type=int, metavar="N", help="default: the scenario's, or drawn")
    soak.add_argument("--duration", type=float, metavar="S", help="of each run, faults and recovery; default: 600")
    soak.add_argument("--strategy", metavar="NAME")
    _add_realism(soak, "the scenario's, or by the seed")
    soak.add_argument("--recovery", type=_seconds, metavar="S", help="allowed for it; default: by the site's size")
    soak.add_argument("--as-written", action="store_true", help="draw no faults: only the scenario's own events")
    soak.add_argument("--jobs", type=_within(1, 1024), metavar="N", help="runs at once; default: one for each core")
    soak.add_argument(
        "--real", type=_within(1, 128), nargs="?", const=128, metavar="N",
        help="real daemons over TLS in real time: all robots, or N among simulated peers",
    )  # fmt: skip
    soak.add_argument("--netns", choices=("mesh", "chain"), help="with --real, as root: a network namespace for each")
    soak.add_argument("--out", type=Path, default=Path("runs/soak"), metavar="DIR", help="default: %(default)s")
    _add_map_options(soak)
    _add_settings(soak)


def _add_driver(commands: Commands) -> None:
    check = _command(commands, "check", "driver:check", "run the conformance test on a driver, with its daemon stopped")
    check.add_argument("--config", type=Path, required=True, metavar="FILE", help="the robot's configuration")
    check.add_argument("--move", action="store_true", help="also drive and turn within 1 m: keep the robot clear")
    check.add_argument("--map", type=Path, metavar="M", help="draw the scan on this map; default: that of [site]")
    _add_map_options(check)
    check.add_argument("--out", type=Path, metavar="PNG", help="the picture of the scan; default: scan.png, with a map")
    check.add_argument("--timeout", type=_within(1, 600), default=15, metavar="S", help="to get ready; default: 15")
    _add_settings(check)
    discover = _command(commands, "discover", "ros2:discover", "look at a running ROS 2 robot, and write [driver]")
    discover.add_argument("--config", type=Path, metavar="FILE", help="write the section into this file too")
    discover.add_argument("--connect", metavar="ENDPOINT", help="default: the gateway's, and then Zenoh's, on loopback")
    discover.add_argument("--insecure", action="store_true", help="allow an endpoint beyond loopback")
    discover.add_argument("--namespace", metavar="NS", help="which robot, if there are several")
    discover.add_argument("--domain", type=_within(0, 232), metavar="N", help="ROS_DOMAIN_ID, with rmw_zenoh")
    discover.add_argument("--seconds", type=_within(1, 60), default=3, metavar="S", help="to listen; default: 3")
    files = _command(commands, "files", "ros2:files", "write the ROS 2 gateway, with its launch file and unit")
    files.add_argument("--out", type=Path, required=True, metavar="DIR", help="its unit expects /opt")


def _add_map(commands: Commands) -> None:
    info = _command(commands, "info", "maps:info", "points, bounds, drivable area and connected regions")
    view = _command(commands, "view", "maps:view", "draw labels and traversability, floor by floor")
    convert = _command(commands, "convert", "maps:convert", "write a map as .bt, .ot, .pcd, .ply or .xyz, with z up")
    for parser in (info, view, convert):
        parser.add_argument("map", type=Path, metavar="FILE")
        _add_map_options(parser)
    view.add_argument("--out", type=Path, default=Path("map.png"), metavar="PNG", help="default: %(default)s")
    convert.add_argument("out", type=Path, metavar="OUT")
    info.add_argument("--picture", type=Path, metavar="PNG", help="also draw what was understood")
    _add_settings(info)
    _add_settings(view)
    _add_map_editing(commands)
    build = _command(commands, "build", "maps:build", "SLAM: write map.bt and trajectory.tum from scans")
    build.add_argument("scans", type=Path, metavar="SCANS", help="a folder of scans, a ROS 1 bag or a ROS 2 bag")
    build.add_argument("--odometry", type=Path, metavar="FILE", help="the sensor's poses in TUM format")
    build.add_argument("--topic", help="of the clouds, if the bag has several")
    build.add_argument("--odometry-topic", metavar="TOPIC", help="default: the bag's Odometry, if it has one")
    build.add_argument("--imu-topic", metavar="TOPIC", help="fuse this with the odometry's speeds")
    build.add_argument("--out", type=Path, required=True, metavar="DIR")
    _add_settings(build)
    locate = _command(commands, "locate", "maps:locate", "find where in a map a scan was taken; exit 1 if not sure")
    locate.add_argument("scan", type=Path, metavar="SCAN")
    locate.add_argument("--map", type=Path, required=True, metavar="M")
    _add_map_options(locate)
    locate.add_argument("--near", type=float, nargs=4, metavar=("X", "Y", "Z", "YAW"), help="a rough pose; degrees")


def _add_map_editing(commands: Commands) -> None:
    clean = _command(commands, "clean", "map_editing:clean", "level, crop and thin a scan, and fill its floor")
    clean.add_argument("map", type=Path, metavar="FILE")
    clean.add_argument("--crop", type=float, nargs=4, metavar=("X0", "Y0", "X1", "Y1"), help="keep this rectangle")
    clean.add_argument("--heights", type=float, nargs=2, metavar=("Z0", "Z1"), help="keep these, after levelling")
    clean.add_argument("--no-level", action="store_true", help="keep the map's frame, even if it is tilted")
    clean.add_argument("--voxel", type=_metres(0.01), metavar="M", help="thin to this; default: by the map's spacing")
    clean.add_argument("--keep-outliers", action="store_true", help="keep points that have hardly any neighbour")
    clean.add_argument("--fill", type=_metres(0), default=1.0, metavar="M", help="the widest gap to fill; default: 1")
    clean.add_argument("--picture", type=Path, metavar="PNG", help="of before and after; default: beside --out")
    merge = _command(commands, "merge", "map_editing:merge", "join overlapping maps into one; exit 1 if not sure")
    merge.add_argument("maps", type=Path, nargs="+", metavar="FILE", help="the first gives the frame")
    for parser in (clean, merge):
        parser.add_argument("--out", type=Path, required=True, metavar="OUT", help=".bt, .ot, .pcd, .ply or .xyz")
        _add_map_options(parser)
        _add_settings(parser)


def _add_graph(commands: Commands) -> None:
    build = _command(commands, "build", "graphs:build", "make a graph from waypoints, trajectories or the map alone")
    check = _command(commands, "check", "graphs:check", "say which nodes or deadlines cannot be kept; exit 1 if any")
    edit = _command(commands, "edit", "edits:of_graph", "add, change or remove a node, a zone or a dock")
    edit.add_argument("graph", type=Path, metavar="G.json", help="it is made if it is not there")
    edit.add_argument("--map", type=Path, required=True, metavar="M")
    _add_map_options(edit)
    _add_masks(_add_edit(edit))
    team = check.add_mutually_exclusive_group()
    team.add_argument("--robots", type=_within(1, 128), metavar="N", help="check the deadlines for this many robots")
    team.add_argument("--fleet", type=Path, metavar="DIR", help="or for this fleet's robots, each as it is")
    view = _command(commands, "view", "graphs:view", "draw a graph on its map, floor by floor")
    for parser in (build, check, view):
        parser.add_argument("--map", type=Path, required=True, metavar="M")
        _add_map_options(parser)
        _add_settings(parser)
    for parser in (check, view):
        parser.add_argument("graph", type=Path, metavar="GRAPH", help="a graph, or waypoints")
    view.add_argument("--out", type=Path, default=Path("graph.png"), metavar="PNG", help="default: %(default)s")
    source = build.add_mutually_exclusive_group(required=True)
    source.add_argument("--waypoints", type=Path, metavar="F", help="a table, YAML poses, or a Nav2 or Open-RMF graph")
    source.add_argument("--trajectories", type=Path, nargs="+", metavar="F", help="TUM, KITTI, CSV, bags or .dot")
    source.add_argument("--cover", type=float, nargs="?", const=True, metavar="METRES", help="default: 5")
    _add_masks(build)
    build.add_argument("--paper-rule", action="store_true", help="join waypoints by the paper's four conditions alone")
    build.add_argument("--start", type=float, nargs=3, metavar=("X", "Y", "Z"), help="cover the region around this")
    build.add_argument("--topic", help="of the poses, if a bag has several")
    build.add_argument("--out", type=Path, required=True, metavar="G.json")
