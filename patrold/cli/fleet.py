"""`patrolctl fleet init` and `fleet add-robot`: create a fleet's folder, and each robot's files."""

import json
import re
from argparse import Namespace

from mapping import InputError
from patrold.operator.fleet.enrolment import add_robot, create_fleet
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.operator_keys import add_operator
from patrold.runtime.exits import OK
from patrold.runtime.toml import parse_override


def init(args: Namespace) -> int:
    fleet = create_fleet(args.fleet, args.name, args.preset)
    text = (
        f"Made the fleet {args.name} in {fleet.folder}. Whoever has that folder commands it: keep it safe.\n"
        f"Describe your robots in {fleet.folder / 'common.toml'}, then add each with `patrolctl fleet add-robot`."
    )
    print(json.dumps({"fleet": args.name, "folder": str(fleet.folder)}) if args.json else text)
    return OK


def add(args: Namespace) -> int:
    if not re.fullmatch(r"/[\w./+-]+", args.executable):
        raise InputError(f"--executable {args.executable}: give an absolute path with no spaces or quotes")
    overrides = map(parse_override, args.set)
    folder = add_robot(Fleet.open(args.fleet), args.name, args.address, overrides, args.executable, args.preset)
    text = f"Made {folder}. Copy it to /etc/patrold on {args.name}, and enable its patrold.service."
    print(json.dumps({"robot": args.name, "folder": str(folder)}) if args.json else text)
    return OK


def add_machine(args: Namespace) -> int:
    add_operator(Fleet.open(args.fleet), args.name, args.out)
    text = f"Made {args.out}. Move it to that machine. `patrolctl fleet retire {args.name}` ends its power."
    print(json.dumps({"operator": args.name, "folder": str(args.out)}) if args.json else text)
    return OK
