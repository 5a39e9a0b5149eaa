"""`patrolctl user`: who may log in to the console, and which alarm systems may dispatch a robot."""

import getpass
import json
import sys
from argparse import Namespace

from mapping import InputError
from patrold.operator.fleet import users
from patrold.operator.fleet.folder import Fleet
from patrold.runtime.exits import OK


def add(args: Namespace) -> int:
    folder, name = Fleet.open(args.fleet).folder, users.checked_name(args.name)
    facts, text = {"user": name, "role": args.role}, f"{name} can now log in as {args.role}."
    if args.role == "alarm":
        facts["token"] = users.set_alarm(folder, name)
        text = f"The token of {name} is shown only this once:\n{facts['token']}"
    else:
        users.set_person(folder, name, args.role, _new_password(name))
    print(json.dumps(facts) if args.json else text)
    return OK


def remove(args: Namespace) -> int:
    users.remove_user(Fleet.open(args.fleet).folder, args.name)
    print(json.dumps({"removed": args.name}) if args.json else f"{args.name} is removed, and logged out everywhere.")
    return OK


def show(args: Namespace) -> int:
    roles = {name: user.role for name, user in users.read_users(Fleet.open(args.fleet).folder).users.items()}
    lines = [f"{role:10}{name}" for name, role in roles.items()] or [
        "There are no users; `patrolctl user add` adds one."
    ]
    print(json.dumps({"users": roles}) if args.json else "\n".join(lines))
    return OK


def _new_password(name: str) -> str:
    if not sys.stdin.isatty():
        try:
            return sys.stdin.readline().rstrip("\r\n")
        except UnicodeError:
            raise InputError("the password is not UTF-8 text; type it, or save it as UTF-8") from None
    if (password := getpass.getpass(f"Password for {name}: ")) != getpass.getpass("The same again: "):
        raise InputError("the two passwords differ, so nothing was changed")
    return password
