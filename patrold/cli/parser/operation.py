"""The arguments of the commands that set up, operate and watch a fleet."""

from pathlib import Path

from patrold.cli.parser.arguments import (
    Commands,
    Parser,
    add_edit_options,
    add_fleet_command,
    add_map_options,
    add_port,
    add_settings,
    seconds,
)


def _order(commands: Commands, name: str, summary: str, robots: str = "*") -> Parser:
    parser = add_fleet_command(commands, name, "orders:run", summary)
    parser.add_argument("robots", nargs=robots, metavar="ROBOT", help="default: the whole fleet" * (robots == "*"))
    return parser


def _add_site(parser: Parser) -> None:
    parser.add_argument("--map", type=Path, metavar="M")
    parser.add_argument("--graph", type=Path, metavar="G", help="the graph or waypoints that go with the map")
    parser.add_argument("--builtin", metavar="NAME", help="the site of a built-in scenario, in place of files")
    add_map_options(parser)


def add_status(commands: Commands) -> None:
    status = add_fleet_command(
        commands, "status", "status:run", "show what each robot is doing, and why it stands still"
    )
    status.add_argument("--watch", action="store_true", help="keep showing it until Ctrl-C")
    estop = _order(commands, "estop", "stop at once, and stay stopped through anything until released")
    estop.add_argument("--release", action="store_const", const="release", dest="verb", default="estop", help="lift it")


def add_mission(commands: Commands) -> None:
    start = _order(commands, "start", "start patrolling, and send the site to every robot that lacks it")
    start.add_argument("--site", metavar="NAME", help="one that the core keeps; default: the site that the fleet has")
    _add_site(start)
    _order(commands, "pause", "stand still until resumed")
    _order(commands, "resume", "carry on after a pause or a restart")
    _order(commands, "stop", "end the mission")
    edit = add_fleet_command(commands, "edit", "edits:of_mission", "change nodes, zones, docks or hours on the move")
    add_edit_options(edit).add_argument("--graph", type=Path, metavar="G", help="replace the whole graph")


def add_robot(commands: Commands) -> None:
    goto = add_fleet_command(commands, "goto", "orders:run", "drive to a place, and stay there until `robot return`")
    goto.add_argument("robots", nargs=1, metavar="ROBOT")
    goto.add_argument("place", nargs="+", metavar="PLACE", help="a node's name, or X Y Z")
    goto.add_argument("--via", nargs="+", action="append", default=[], metavar="PLACE", help="on the way; repeatable")
    dispatch = add_fleet_command(
        commands, "dispatch", "orders:dispatch", "have the robot that is there soonest take a look"
    )
    dispatch.add_argument("place", nargs="+", metavar="PLACE", help="a node's name, or X Y Z")
    dispatch.add_argument("--look", type=seconds, default=10.0, metavar="S", help="how long it stays; default: 10")
    locate = add_fleet_command(
        commands, "locate", "robots:locate", "give a robot that is not sure where it is a rough pose"
    )
    locate.add_argument("robot", metavar="ROBOT")
    locate.add_argument("pose", type=float, nargs=4, metavar="X_Y_Z_YAW", help="within 2 m and 45 degrees")
    for kind, suffix, what in (("map", "bt", "with all that it saw change"), ("trajectory", "tum", "its last 2 km")):
        save = add_fleet_command(commands, f"save-{kind}", "robots:save", f"fetch a robot's {kind}, {what}")
        save.add_argument("robot", metavar="ROBOT")
        target = save.add_mutually_exclusive_group(required=True)
        target.add_argument("--out", type=Path, metavar=f"FILE.{suffix}")
        target.add_argument("--store", metavar="NAME", help="have the core keep it under this name")
        save.set_defaults(kind=kind)
    _order(commands, "withdraw", "stand still, and let the others cover", robots="+")
    _order(commands, "return", "rejoin the patrol after `withdraw` or `goto`", robots="+")


def add_fleet(commands: Commands) -> None:
    init = add_fleet_command(commands, "init", "fleet:init", "make a fleet's authority and operator key", online=False)
    init.add_argument("--name", default="default", help="default: %(default)s")
    add = add_fleet_command(
        commands, "add-robot", "fleet:add", "make a robot's credentials, settings and unit", online=False
    )
    add.add_argument("name", metavar="ROBOT")
    add.add_argument("--address", required=True, metavar="HOST[:PORT]", help="where the others reach it")
    for parser in (init, add):
        parser.add_argument("--preset", metavar="ROBOT", help="turtlebot4, jackal, husky or nav2-sim")
    add.add_argument("--executable", default="/opt/patrold/bin/patrold", metavar="PATH", help="default: %(default)s")
    add_settings(add)
    machine = add_fleet_command(
        commands, "add-operator", "fleet:add_machine", "make a folder with a key for another machine", online=False
    )
    machine.add_argument("name", metavar="NAME")
    machine.add_argument("--out", type=Path, required=True, metavar="DIR")
    retire = add_fleet_command(commands, "retire", "orders:retire", "refuse a lost robot's or machine's key for good")
    retire.add_argument(
        "name", nargs="?", metavar="NAME", help="a robot, a machine, or `operator` for this folder; none repeats all"
    )


def add_user(commands: Commands) -> None:
    add = add_fleet_command(commands, "add", "users:add", "add a user, or set a role and password anew", online=False)
    remove = add_fleet_command(commands, "remove", "users:remove", "remove a user, and end their logins", online=False)
    for parser in (add, remove):
        parser.add_argument("name", metavar="NAME")
    roles = "viewer", "operator", "admin", "alarm"
    add.add_argument("--role", required=True, choices=roles, help="an alarm system gets a token, and can only dispatch")
    add_fleet_command(commands, "list", "users:show", "show the users and their roles", online=False)


def add_console(commands: Commands) -> None:
    console = add_fleet_command(commands, "console", "console:run", "serve the 3D console, with a core if none runs")
    add_port(console)
    console.add_argument("--listen", default="127.0.0.1", metavar="ADDRESS", help="any other needs TLS and a login")
    console.add_argument("--certificate", type=Path, metavar="PEM", help="for TLS, with any intermediate ones")
    console.add_argument("--key", type=Path, metavar="PEM", help="the certificate's private key")
    console.add_argument("--login", action="store_true", help="ask for a login on loopback too, as behind a proxy")
    console.add_argument("--map", type=Path, metavar="M", help="open it for planning; this needs no fleet")
    console.add_argument("--graph", type=Path, metavar="G", help="the graph or waypoints that go with --map")
    console.add_argument("--replay", metavar="RUN", help="a simulation's folder, or a mission's number")
    add_map_options(console)
    add_settings(console)


def add_alerts(commands: Commands) -> None:
    seen = add_fleet_command(commands, "acknowledge", "alerts:acknowledge", "say that you have seen an alert")
    seen.add_argument("subject", help="the robot, node or dock that it is about")
    seen.add_argument("--note", default="", help="what you found or did")
    add_fleet_command(commands, "test", "alerts:test", "send a test message wherever alerts go", online=False)


def add_core(commands: Commands) -> None:
    core = add_fleet_command(commands, "core", "core:run", "run the fleet's store and monitor", online=False)
    core.add_argument("--unit", action="store_true", help="print a systemd unit for it, and exit")
    add_settings(core)
    add_fleet_command(commands, "monitor", "core:monitor", "show the core's live figures and alerts")
    report = add_fleet_command(commands, "report", "proof:report", "report on a run, or with --from on a span of time")
    report.add_argument(
        "run_name",
        nargs="?",
        metavar="RUN",
        help="a mission's number or a simulation's folder; default: the last mission",
    )
    report.add_argument("--out", type=Path, metavar="DIR", help="default: runs/mission-N, or the simulation's folder")
    report.add_argument("--no-mcap", action="store_true", help="leave out the largest file")
    _add_span(report)
    report.add_argument("--verify", action="store_true", help="with --from: check every signature, however many")
    _add_span(add_fleet_command(commands, "log", "proof:log", "list the orders: when, by whom, and who obeyed"))


def _add_span(parser: Parser) -> None:
    examples = "2026-03-01T22:00, or 'yesterday 22:00'"
    parser.add_argument("--from", dest="start", metavar="T", help=f"such as {examples}")
    parser.add_argument("--to", dest="end", metavar="T", help="default: now")


def add_store(commands: Commands) -> None:
    add_fleet_command(commands, "list", "store:show", "show what is stored, and the missions")
    save = add_fleet_command(
        commands, "save", "store:save", "keep a site or a file under a name, in place of any before"
    )
    load = add_fleet_command(commands, "load", "store:load", "fetch what is kept under a name")
    delete = add_fleet_command(commands, "delete", "store:delete", "drop what is kept under a name")
    for parser in (save, load, delete):
        parser.add_argument("kind", choices=("site", "map", "graph", "trajectory", *["mission"] * (parser is not save)))
        parser.add_argument("name", metavar="NAME")
    save.add_argument("file", type=Path, nargs="?", metavar="FILE", help="for all but a site")
    _add_site(save)
    load.add_argument("--out", type=Path, required=True, metavar="PATH", help="a file; for a site, a folder")
