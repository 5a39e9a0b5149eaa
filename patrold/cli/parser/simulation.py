"""The arguments of the commands that simulate: `demo`, `sim` and `soak`."""

from pathlib import Path

from patrold.cli.parser.arguments import (
    Commands,
    Parser,
    add_command,
    add_map_options,
    add_port,
    add_settings,
    seconds,
    within,
)


def _add_realism(parser: Parser, default: str) -> None:
    meaning = "field has noisy poses and lasers, command lag, clutter and people"
    parser.add_argument("--realism", choices=("ideal", "field"), help=f"{meaning}; default: {default}")


def add_demo(commands: Commands) -> None:
    demo = add_command(commands, "demo", "demo:run", "run real daemons over Zenoh on a simulated site, all on loopback")
    demo.add_argument("--scenario", default="multi-floor-ramp", metavar="NAME_OR_FILE", help="default: %(default)s")
    demo.add_argument("--duration", type=float, metavar="S", help="seconds to patrol for; default: 120")
    demo.add_argument("--headless", action="store_true", help="no console, and plain lines in place of the live view")
    demo.add_argument(
        "--action", action="append", default=[], metavar="NAME=CLASS", help="run an action's plug-in; repeatable"
    )
    _add_realism(demo, "the scenario's, or field")
    add_port(demo)
    demo.add_argument("--out", type=Path, default=Path("runs/demo"), metavar="DIR", help="default: %(default)s")
    add_settings(demo)


def add_sim(commands: Commands) -> None:
    sim = add_command(commands, "sim", "sim:run", "run a mission in virtual time")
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
    add_map_options(sim)
    add_settings(sim)


def add_soak(commands: Commands) -> None:
    soak = add_command(commands, "soak", "soak:run", "put patrols through seeded faults, and demand that they recover")
    soak.add_argument("--seeds", type=within(1, 10**6), metavar="N", help="how many runs; default: 20, or 1 if real")
    soak.add_argument("--seed", type=within(0, 2**62), metavar="K", help="the first; given alone, it replays one run")
    soak.add_argument("--scenario", metavar="NAME_OR_FILE", help="default: each seed draws a site and a team")
    soak.add_argument("--map", type=Path, metavar="M", help="your own site, in place of a scenario")
    soak.add_argument("--graph", type=Path, metavar="G", help="the graph or waypoints that go with --map")
    soak.add_argument("--robots", type=int, metavar="N", help="default: the scenario's, or drawn")
    soak.add_argument("--duration", type=float, metavar="S", help="of each run, faults and recovery; default: 600")
    soak.add_argument("--strategy", metavar="NAME")
    _add_realism(soak, "the scenario's, or by the seed")
    soak.add_argument("--recovery", type=seconds, metavar="S", help="allowed for it; default: by the site's size")
    soak.add_argument("--as-written", action="store_true", help="draw no faults: only the scenario's own events")
    soak.add_argument("--jobs", type=within(1, 1024), metavar="N", help="runs at once; default: one for each core")
    soak.add_argument(
        "--real", type=within(1, 128), nargs="?", const=128, metavar="N",
        help="real daemons over TLS in real time: all robots, or N among simulated peers",
    )  # fmt: skip
    soak.add_argument("--netns", choices=("mesh", "chain"), help="with --real, as root: a network namespace for each")
    soak.add_argument("--out", type=Path, default=Path("runs/soak"), metavar="DIR", help="default: %(default)s")
    add_map_options(soak)
    add_settings(soak)
