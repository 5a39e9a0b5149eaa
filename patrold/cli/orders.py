"""The commands that give the fleet an order, and say who obeyed."""

import asyncio
import json
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from mapping import InputError
from patrold.cli.status import printable
from patrold.cli.terminal import progress
from patrold.exits import FAILED, OK
from patrold.fleet.folder import Fleet
from patrold.fleet.operator import URGENT, Operator, connected
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.orders import SignedOrder, SiteRef, Verb
from protocol.fleet.status import Status

_CATCH_UP = 2.0
_ANALYSIS = 120.0
"""Seconds that a robot gets to come back into range, or to analyse a site, after it last fetched a part of it."""


def run(args: Namespace) -> int:
    fleet = Fleet.open(args.fleet)
    fleet.check_names(args.robots)
    if not fleet.roll.robots:
        raise InputError(f"{args.fleet}: the fleet has no robots; add one with `patrolctl fleet add-robot`")
    fields: dict[str, Any] = {"robots": args.robots} | ({"place": _place(args.place)} if args.verb == "goto" else {})
    if args.verb != "start":
        return asyncio.run(_command(fleet, args, args.verb, fields, None))
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(_command(fleet, args, "start", fields, _pack(args, Path(folder, "site"))))


def retire(args: Namespace) -> int:
    """Giving it again, once the robot is off the roll, sends the same list to those who missed it."""
    fleet = Fleet.open(args.fleet)
    if not fleet.roll.secured:
        raise InputError(f"{args.fleet}: this fleet has no credentials to retire")
    if not any(name.rpartition("-")[0] == args.name for name in fleet.roll.retired):
        fleet.check_names([args.name])
    robots = dict(fleet.roll.robots)
    lost = robots.pop(args.name, None)
    retired = (*fleet.roll.retired, *([lost.certificate] if lost and lost.certificate else []))
    fleet = Fleet(fleet.folder, fleet.roll.model_copy(update={"robots": robots, "retired": retired}))
    fleet.save()
    return asyncio.run(_command(fleet, args, "retire", {"robots": [], "certificates": retired}, None))


def _place(words: list[str]) -> str | tuple[float, ...]:
    if len(words) == 1 and 0 < len(words[0]) <= 64:
        return words[0]
    try:
        if len(words) == 3 and all(abs(float(word)) < 1e8 for word in words):
            return tuple(map(float, words))
    except ValueError:
        pass
    raise InputError(f"{' '.join(words)}: give a node's name, or three numbers X Y Z")


def _pack(args: Namespace, path: Path) -> ChunkedFile | None:
    if not (args.map or args.graph or args.builtin):
        return None
    from patrold.config import SiteFiles  # these are slow to import, and a stop must not wait for them
    from patrold.fleet.parcel import pack
    from patrold.sites import read_site_files

    if bool(args.map) != bool(args.graph) or (args.map and args.builtin):
        raise InputError("give both --map and --graph, or --builtin alone")
    files = SiteFiles(map=args.map, graph=args.graph, builtin=args.builtin, units=args.units, up=args.up)
    read_site_files(files)
    pack(files, path)
    return ChunkedFile(path)


async def _command(
    fleet: Fleet, args: Namespace, verb: Verb, fields: dict[str, Any], parcel: ChunkedFile | None
) -> int:
    robots = list(dict.fromkeys(fields["robots"] or fleet.roll.robots))
    async with connected(fleet) as operator:
        operator.transfer.offer = parcel
        if verb not in URGENT:
            await operator.catch_up(robots, min(_CATCH_UP, args.timeout))
        if verb == "start":
            fields["site"] = parcel.ref if parcel else _teams_site(operator)
        signed = await operator.command(verb, robots, args.timeout, **fields)
        if verb in ("start", "goto"):
            await _see_it_begin(operator, signed, robots)
        return _tell(operator, signed, robots, args.json)


def _teams_site(operator: Operator) -> SiteRef | None:
    held = {status.site for status in operator.robots.values() if status.site}
    if operator.gossip.book.site or not operator.robots:
        return None
    if len(held) != 1:
        raise InputError(f"the robots have {'different sites' if held else 'no site'}; give --map and --graph")
    return held.pop()


async def _see_it_begin(operator: Operator, signed: SignedOrder, robots: list[str]) -> None:
    """Stay until those who answered have the site and have analysed it: nobody else may have it yet."""

    offered = operator.transfer.offer.ref if operator.transfer.offer else None

    def is_busy(status: Status) -> bool:
        if status.name not in robots or signed.id not in status.obeyed or status.refusal:
            return False
        is_getting_ready = status.state == "waiting" and (status.site is not None or bool(status.fetched))
        return is_getting_ready or offered not in (None, status.site)

    def busy() -> dict[str, float | None]:
        return {status.name: status.fetched for status in operator.robots.values() if is_busy(status)}

    with progress("Sending the site", 1.0) as advance:
        while (before := busy()) and await operator.until(lambda: busy() != before, _ANALYSIS):
            advance(min((share for share in busy().values() if share is not None), default=1.0))


def _problem(status: Status, site: SiteRef | None) -> str:
    return status.refusal or ("" if site in (None, status.site) else "it has not got the site; give the order again")


def _tell(operator: Operator, signed: SignedOrder, robots: list[str], as_json: bool) -> int:
    obeyed, results, site = operator.have_obeyed(signed), {}, signed.order.site
    for name in robots:
        status = operator.robots.get(name)
        results[name] = {
            "acknowledged": name in obeyed,
            "state": status.state if status else None,
            "problem": _problem(status, site) if status and name in obeyed else "no answer",
            "reason": status.reason if status else "",
        }
    if as_json:
        print(json.dumps({"order": signed.order.verb, "id": signed.id, "robots": results}))
    for name, result in results.items() if not as_json else ():
        is_surprising = signed.order.verb not in URGENT and result["state"] not in ("patrolling", "going")
        outcome = f"{result['state']} ({result['reason']})" if is_surprising else result["state"]
        print(printable(f"{name}: {result['problem'] or outcome}"))
    if silent := [name for name in robots if name not in obeyed]:
        sequel = "the others will pass the order on" if obeyed else "nobody has confirmed the order"
        print(
            f"patrolctl: no answer from {', '.join(silent)}; {sequel}, and giving it again is harmless", file=sys.stderr
        )
    return FAILED if any(result["problem"] for result in results.values()) else OK
