"""The commands that give the fleet an order, such as `mission start` or `estop`, and print which robots obeyed."""

import asyncio
import json
import sys
import tempfile
from argparse import Namespace
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from mapping import InputError
from patrold.cli.terminal import printable, progress
from patrold.operator.fleet.commands import Commands
from patrold.operator.fleet.connection import connected
from patrold.operator.fleet.dispatch import Dispatched, Dispatcher
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.operator_keys import OWN, replace_own_key
from patrold.operator.fleet.store_client import StoreClient
from patrold.runtime.exits import FAILED, OK
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.orders import MAX_VIA, STOPS, SignedOrder, Verb
from protocol.messages import Position


@asynccontextmanager
async def commanding(fleet: Fleet, args: Namespace) -> AsyncIterator[Commands]:
    if not fleet.roster.robots and args.verb != "retire":
        raise InputError(f"{args.fleet}: the fleet has no robots; add one with `patrolctl fleet add-robot`")
    async with connected(fleet) as operator:
        with progress("Sending the site", 1.0, shown=args.verb in ("start", "edit")) as advance:
            yield Commands(operator, list(fleet.roster.robots), args.timeout, advance=advance)


def run(args: Namespace) -> int:
    fleet = Fleet.open(args.fleet)
    fleet.check_names(args.robots)
    fields: dict[str, Any] = {"robots": args.robots}
    if args.verb == "goto":
        if len(args.via) > MAX_VIA:
            raise InputError(f"a route may have {MAX_VIA} places on the way")
        fields |= {"place": _place(args.place), "via": [_place(words) for words in args.via]}
    if args.verb != "start":
        return asyncio.run(_command(fleet, args, args.verb, fields, None))
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(_command(fleet, args, "start", fields, _pack(fleet, args, Path(folder))))


def retire(args: Namespace) -> int:
    """Remove a robot or an operator's machine from the roster, and order the fleet to refuse its certificate.

    With no name, or one that is already retired, the order is repeated for the robots that missed it.
    """
    fleet = Fleet.open(args.fleet)
    roster = fleet.roster
    if not roster.secured:
        raise InputError(f"{args.fleet}: this fleet has no credentials to retire")
    known = [*roster.robots, *roster.operators, OWN]
    if (
        args.name
        and args.name not in known
        and not any(name.rpartition("-")[0] == args.name for name in roster.retired)
    ):
        raise InputError(f"the fleet has no robot or operator {args.name!r}; it has {', '.join(known)}")
    if args.name == OWN and OWN not in roster.robots:
        fleet = replace_own_key(fleet)
        advice = "Restart its core and its console. To repeat the order, give `fleet retire` with no name."
        print(f"This folder has a new key. {advice}", file=sys.stderr)
    elif args.name:
        (fleet := fleet.without(args.name)).save()
    return asyncio.run(_command(fleet, args, "retire", {"robots": [], "certificates": fleet.roster.retired}, None))


def dispatch(args: Namespace) -> int:
    fleet, place = Fleet.open(args.fleet), _place(args.place)

    async def send() -> Dispatched:
        async with commanding(fleet, args) as commands:
            return await Dispatcher(commands.operator).dispatch(commands, place, args.look)

    sent = asyncio.run(send())
    facts = {"order": "dispatch", "id": sent.order.id, "robot": sent.robot, "seconds": sent.seconds}
    print(json.dumps(facts) if args.json else sent.in_words)
    return OK


def _place(words: list[str]) -> str | Position:
    if len(words) == 1 and 0 < len(words[0]) <= 64:
        return words[0]
    try:
        if len(words) == 3 and all(abs(float(word)) < 1e8 for word in words):
            return float(words[0]), float(words[1]), float(words[2])
    except ValueError:
        pass
    raise InputError(f"{' '.join(words)}: give a node's name, or three numbers X Y Z")


def _pack(fleet: Fleet, args: Namespace, folder: Path) -> ChunkedFile | None:
    if not (args.map or args.graph or args.builtin):
        return None
    if args.site:
        raise InputError("--site has a map and a graph of its own; give it alone")
    from patrold.cli.store import site_files  # imported late: they are slow, and would delay a stop order
    from patrold.operator.fleet.robot_settings import most_capable
    from patrold.operator.fleet.store_files import storable_site
    from patrold.runtime.logs import log_as_tool

    log_as_tool()
    with progress("Checking the site"):
        return ChunkedFile(storable_site(site_files(args), folder, most_capable(fleet)))


async def _command(
    fleet: Fleet, args: Namespace, verb: Verb, fields: dict[str, Any], bundle: ChunkedFile | None
) -> int:
    async with commanding(fleet, args) as commands:
        if bundle:
            commands.operator.transfer.offer, fields["site"] = bundle, bundle.ref
        elif verb == "start" and args.site:  # the robots fetch it from the core
            _, fields["site"], _ = await StoreClient(commands.operator, args.timeout).find("site", args.site)
        signed = await commands.order(verb, **fields)
    return tell(commands, signed, args.json)


def tell(commands: Commands, signed: SignedOrder, as_json: bool) -> int:
    results = commands.outcome(signed)
    if as_json:
        print(json.dumps({"order": signed.order.verb, "id": signed.id, "robots": results}))
    for name, result in results.items() if not as_json else ():
        is_at_work = result["state"] in ("patrolling", "going") and not (result["reason"] and result["alerts"])
        is_surprising = signed.order.verb not in STOPS and not is_at_work
        outcome = f"{result['state']} ({result['reason']})" if is_surprising else result["state"]
        print(printable(f"{name}: {result['problem'] or outcome}"))
    if silent := [name for name, result in results.items() if not result["acknowledged"]]:
        sequel = "the others will pass the order on" if len(silent) < len(results) else "nobody has confirmed the order"
        print(
            f"patrolctl: no answer from {', '.join(silent)}; {sequel}, and giving it again is harmless", file=sys.stderr
        )
        if signed.order.verb in STOPS:
            print(
                f"{', '.join(silent)} MAY STILL BE DRIVING. If there is danger, press the robot's own stop button.",
                file=sys.stderr,
            )
    return FAILED if any(result["problem"] for result in results.values()) else OK
