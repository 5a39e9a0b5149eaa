"""The arguments of the commands that prepare a robot or a site: `driver`, `equipment`, `map` and `graph`."""

import argparse
from collections.abc import Callable
from pathlib import Path

from patrold.cli.parser.arguments import (
    Commands,
    add_command,
    add_edit_options,
    add_map_options,
    add_settings,
    within,
)


def _metres(least: float) -> Callable[[str], float]:
    def metres(text: str) -> float:
        if not least <= float(text) <= 5:
            raise argparse.ArgumentTypeError(f"give {least:g} to 5 metres")
        return float(text)

    return metres


def _add_masks(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument("--keep-out-mask", type=Path, metavar="YAML", help="import a Nav2 keep-out mask as zones")
    parser.add_argument("--speed-mask", type=Path, metavar="YAML", help="import a Nav2 speed mask as slow zones")


def add_driver(commands: Commands) -> None:
    check = add_command(
        commands, "check", "driver:check", "run the conformance test on a driver, with its daemon stopped"
    )
    check.add_argument("--config", type=Path, required=True, metavar="FILE", help="the robot's configuration")
    check.add_argument("--move", action="store_true", help="also drive and turn within 1 m: keep the robot clear")
    check.add_argument("--map", type=Path, metavar="M", help="draw the scan on this map; default: that of [site]")
    add_map_options(check)
    check.add_argument("--out", type=Path, metavar="PNG", help="the picture of the scan; default: scan.png, with a map")
    check.add_argument("--timeout", type=within(1, 600), default=15, metavar="S", help="to get ready; default: 15")
    add_settings(check)
    discover = add_command(commands, "discover", "ros2:discover", "look at a running ROS 2 robot, and write [driver]")
    discover.add_argument("--config", type=Path, metavar="FILE", help="write the section into this file too")
    discover.add_argument("--connect", metavar="ENDPOINT", help="default: the gateway's, and then Zenoh's, on loopback")
    discover.add_argument("--insecure", action="store_true", help="allow an endpoint beyond loopback")
    discover.add_argument("--namespace", metavar="NS", help="which robot, if there are several")
    discover.add_argument("--domain", type=within(0, 232), metavar="N", help="ROS_DOMAIN_ID, with rmw_zenoh")
    discover.add_argument("--seconds", type=within(1, 60), default=3, metavar="S", help="to listen; default: 3")
    files = add_command(commands, "files", "ros2:files", "write the ROS 2 gateway, with its launch file and unit")
    files.add_argument("--out", type=Path, required=True, metavar="DIR", help="its unit expects /opt")


def add_equipment(commands: Commands) -> None:
    check = add_command(commands, "check", "equipment:check", "run the conformance test on a site's doors and lifts")
    check.add_argument("--config", type=Path, required=True, metavar="FILE", help="the robot's configuration")
    check.add_argument("--graph", type=Path, metavar="G", help="with the doors and lifts; default: that of [site]")
    check.add_argument("--operate", action="store_true", help="also open each door, and send each lift to each level")
    check.add_argument("--timeout", type=within(1, 600), default=15, metavar="S", help="to hear them; default: 15")
    add_settings(check)


def add_map(commands: Commands) -> None:
    info = add_command(commands, "info", "maps:info", "points, bounds, drivable area and connected regions")
    view = add_command(commands, "view", "maps:view", "draw labels and traversability, floor by floor")
    convert = add_command(
        commands, "convert", "maps:convert", "write a map or a built-in site as .bt, .ot, .pcd, .ply or .xyz"
    )
    for parser in (info, view, convert):
        parser.add_argument("map", type=Path, metavar="FILE")
        add_map_options(parser)
    view.add_argument("--out", type=Path, default=Path("map.png"), metavar="PNG", help="default: %(default)s")
    convert.add_argument("out", type=Path, metavar="OUT")
    info.add_argument("--picture", type=Path, metavar="PNG", help="also draw what was understood")
    add_settings(info)
    add_settings(view)
    _add_map_editing(commands)
    build = add_command(commands, "build", "maps:build", "SLAM: write map.bt and trajectory.tum from scans")
    build.add_argument("scans", type=Path, metavar="SCANS", help="a folder of scans, a ROS 1 bag or a ROS 2 bag")
    build.add_argument("--odometry", type=Path, metavar="FILE", help="the sensor's poses in TUM format")
    build.add_argument("--topic", help="of the clouds, if the bag has several")
    build.add_argument("--odometry-topic", metavar="TOPIC", help="default: the bag's Odometry, if it has one")
    build.add_argument("--imu-topic", metavar="TOPIC", help="fuse this with the odometry's speeds")
    build.add_argument("--out", type=Path, required=True, metavar="DIR")
    add_settings(build)
    locate = add_command(commands, "locate", "maps:locate", "find where in a map a scan was taken; exit 1 if not sure")
    locate.add_argument("scan", type=Path, metavar="SCAN")
    locate.add_argument("--map", type=Path, required=True, metavar="M")
    add_map_options(locate)
    locate.add_argument("--near", type=float, nargs=4, metavar=("X", "Y", "Z", "YAW"), help="a rough pose; degrees")


def _add_map_editing(commands: Commands) -> None:
    clean = add_command(commands, "clean", "map_editing:clean", "level, crop and thin a scan, and fill its floor")
    clean.add_argument("map", type=Path, metavar="FILE")
    clean.add_argument("--crop", type=float, nargs=4, metavar=("X0", "Y0", "X1", "Y1"), help="keep this rectangle")
    clean.add_argument("--heights", type=float, nargs=2, metavar=("Z0", "Z1"), help="keep these, after levelling")
    clean.add_argument("--no-level", action="store_true", help="keep the map's frame, even if it is tilted")
    clean.add_argument("--voxel", type=_metres(0.01), metavar="M", help="thin to this; default: by the map's spacing")
    clean.add_argument("--keep-outliers", action="store_true", help="keep points that have hardly any neighbour")
    clean.add_argument("--fill", type=_metres(0), default=1.0, metavar="M", help="the widest gap to fill; default: 1")
    clean.add_argument("--picture", type=Path, metavar="PNG", help="of before and after; default: beside --out")
    merge = add_command(commands, "merge", "map_editing:merge", "join overlapping maps into one; exit 1 if not sure")
    merge.add_argument("maps", type=Path, nargs="+", metavar="FILE", help="the first gives the frame")
    for parser in (clean, merge):
        parser.add_argument("--out", type=Path, required=True, metavar="OUT", help=".bt, .ot, .pcd, .ply or .xyz")
        add_map_options(parser)
        add_settings(parser)


def add_graph(commands: Commands) -> None:
    build = add_command(commands, "build", "graphs:build", "make a graph from waypoints, trajectories or the map alone")
    check = add_command(commands, "check", "graphs:check", "say which nodes or deadlines cannot be kept; exit 1 if any")
    edit = add_command(
        commands, "edit", "edits:of_graph", "add, change or remove a node, a zone, a dock or the schedule"
    )
    edit.add_argument("graph", type=Path, metavar="G.json", help="it is made if it is not there")
    edit.add_argument("--map", type=Path, required=True, metavar="M")
    add_map_options(edit)
    _add_masks(add_edit_options(edit))
    team = check.add_mutually_exclusive_group()
    team.add_argument("--robots", type=within(1, 128), metavar="N", help="check the deadlines for this many robots")
    team.add_argument("--fleet", type=Path, metavar="DIR", help="or for this fleet's robots, each as it is")
    view = add_command(commands, "view", "graphs:view", "draw a graph on its map, floor by floor")
    for parser in (build, check, view):
        parser.add_argument("--map", type=Path, required=True, metavar="M")
        add_map_options(parser)
        add_settings(parser)
    for parser in (check, view):
        parser.add_argument("graph", type=Path, metavar="GRAPH", help="a graph, or waypoints")
    view.add_argument("--out", type=Path, default=Path("graph.png"), metavar="PNG", help="default: %(default)s")
    source = build.add_mutually_exclusive_group(required=True)
    source.add_argument("--waypoints", type=Path, metavar="F", help="a table, YAML poses, or a Nav2 or Open-RMF graph")
    source.add_argument("--trajectories", type=Path, nargs="+", metavar="F", help="TUM, KITTI, CSV, bags or .dot")
    source.add_argument("--cover", type=float, nargs="?", const=True, metavar="METRES", help="default: 5")
    _add_masks(build)
    build.add_argument("--building", type=Path, metavar="G", help="take the levels, doors and lifts from this graph")
    build.add_argument("--paper-rule", action="store_true", help="join waypoints by the paper's four conditions alone")
    build.add_argument("--start", type=float, nargs=3, metavar=("X", "Y", "Z"), help="cover the region around this")
    build.add_argument("--topic", help="of the poses, if a bag has several")
    build.add_argument("--out", type=Path, required=True, metavar="G.json")
