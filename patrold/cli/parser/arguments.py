"""The types of value and the groups of options that several commands share."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

Parser: TypeAlias = argparse.ArgumentParser
Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_command(commands: Commands, name: str, run: str, summary: str) -> Parser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.set_defaults(run=run, verb=name)
    return parser


def add_group(commands: Commands, name: str, summary: str) -> Commands:
    return commands.add_parser(name, help=summary).add_subparsers(required=True, metavar="COMMAND")


def add_fleet_command(commands: Commands, name: str, run: str, summary: str, *, online: bool = True) -> Parser:
    parser = add_command(commands, name, run, summary)
    default = Path(os.environ.get("PATROLD_FLEET", "fleet"))
    parser.add_argument(
        "--fleet", type=Path, default=default, metavar="DIR", help="default: $PATROLD_FLEET, or ./fleet"
    )
    if online:
        parser.add_argument("--timeout", type=seconds, default=5.0, metavar="S", help="wait for answers; default: 5")
    return parser


def seconds(text: str) -> float:
    if not 0 < float(text) <= 3600:
        raise argparse.ArgumentTypeError("give 0 to 3600 seconds")
    return float(text)


def within(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"give {least} to {most}")
        return int(text)

    return number


def add_settings(parser: Parser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override one key; repeatable")


def add_map_options(parser: Parser) -> None:
    parser.add_argument("--units", choices=("m", "cm", "mm", "ft", "in"), default="m", help="of the map file")
    parser.add_argument(
        "--up", choices=("z", "y", "x", "-z", "-y", "-x"), default="z", help="the map file's axis that points up"
    )
    parser.add_argument("--lay-floor", action="store_true", help="for a 2D cloud, or one that has no ground")
    parser.add_argument("--trajectory", type=Path, metavar="F", help="of the mapping vehicle; where it drove is floor")
    parser.add_argument(
        "--nav-graph", type=within(0, 99), metavar="N", help="of an Open-RMF building; default: the one with most lanes"
    )


def add_port(parser: Parser) -> None:
    parser.add_argument(
        "--port", type=within(0, 65535), metavar="P", help="of the console; default: 8450, or any if that is taken"
    )


def add_edit_options(parser: Parser) -> "argparse._MutuallyExclusiveGroup":
    subject = parser.add_mutually_exclusive_group(required=True)
    for kind in ("node", "zone", "dock", "level", "door", "lift"):
        subject.add_argument(
            f"--{kind}",
            nargs="+",
            metavar=("NAME", "KEY=VALUE"),
            help=f"add or change a {kind}; keys as in a graph file",
        )
    subject.add_argument(
        "--edge",
        nargs="+",
        metavar=("NODE NODE", "KEY=VALUE"),
        help="change an edge, as every_minutes=10 or one_way=true",
    )
    subject.add_argument("--schedule", metavar="FILE.toml", help="set the hours of patrol; `none` patrols at all times")
    parser.add_argument("--remove", action="store_true", help="remove it")
    add_settings(parser)
    return subject
