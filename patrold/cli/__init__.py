"""`patrolctl`. Only the arguments are defined here: a command's module is imported when it runs."""

import argparse
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from patrold import __version__
from patrold.exits import exit_status

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    module, function = args.run.split(":")
    return exit_status("patrolctl", lambda: getattr(importlib.import_module(f"patrold.cli.{module}"), function)(args))


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="patrolctl", description="Try, simulate and operate a patrolling team.")
    parser.add_argument("--version", action="version", version=f"patrolctl {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _add_demo(commands)
    _add_sim(commands)
    return parser


def _command(commands: Commands, name: str, run: str, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.set_defaults(run=run)
    return parser


def _add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override one key; repeatable")


def _add_demo(commands: Commands) -> None:
    demo = _command(commands, "demo", "demo:run", "run real daemons over Zenoh on a simulated site, all on loopback")
    demo.add_argument("--scenario", default="multi-floor-ramp", metavar="NAME_OR_FILE", help="default: %(default)s")
    demo.add_argument("--duration", type=float, metavar="S", help="seconds to patrol for; default: 120")
    demo.add_argument("--headless", action="store_true", help="print plain lines in place of the live view")
    demo.add_argument("--out", type=Path, default=Path("runs/demo"), metavar="DIR", help="default: %(default)s")
    _add_settings(demo)


def _add_sim(commands: Commands) -> None:
    sim = _command(commands, "sim", "sim:run", "run a mission in virtual time")
    sim.add_argument("--scenario", metavar="NAME_OR_FILE", help="a built-in scenario, such as ring, or a TOML file")
    sim.add_argument("--map", type=Path, metavar="M", help="the map, in place of a scenario")
    sim.add_argument("--graph", type=Path, metavar="G", help="the patrol graph that goes with --map")
    sim.add_argument("--robots", type=int, metavar="N", help="default: the scenario's, or 3")
    sim.add_argument("--duration", type=float, metavar="S", help="simulated seconds; default: 600")
    sim.add_argument("--seed", type=int, metavar="K", help="the same seed gives the same trace; default: 1")
    sim.add_argument("--strategy", metavar="NAME", help="a built-in or installed strategy, or module:Class")
    sim.add_argument("--loss", type=float, metavar="P", help="the chance that a message is lost; default: 0")
    sim.add_argument("--delay", type=float, metavar="S", help="of every message; default: 0.2")
    sim.add_argument("--out", type=Path, default=Path("runs/sim"), metavar="DIR", help="default: %(default)s")
    _add_settings(sim)
