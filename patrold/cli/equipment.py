"""`patrolctl equipment check`: runs the conformance test on a robot's link to the doors and lifts of its site."""

import asyncio
from argparse import Namespace

from mapping import InputError
from patrold.cli.driver import conclude
from patrold.cli.terminal import progress
from patrold.drivers import Finding
from patrold.equipment import find_equipment
from patrold.equipment.conformance import check_equipment
from patrold.onboard.config import DaemonConfig
from patrold.runtime.logs import log_as_daemon
from patrold.runtime.toml import load, parse_override, read_toml
from patrold.site.loading import read_places, read_site_places


def check(args: Namespace) -> int:
    log_as_daemon("warning")
    config = load(DaemonConfig, read_toml(args.config), map(parse_override, args.set), args.config)
    try:
        setup = config.equipment_setup
    except InputError as error:
        raise InputError(f"{args.config}: {error}") from None
    if setup is None:
        raise InputError(f'{args.config}: it has no [equipment]; add that table, with kind = "rmf"')
    if not (args.graph or config.site):
        raise InputError(f"{args.config}: it names no site; give the graph that has the doors and lifts as --graph")
    rules = (
        read_site_places(config.site, quiet=True) if config.site and not args.graph else read_places(args.graph)
    ).rules
    if not (rules.doors or rules.lifts):
        raise InputError(f"{args.graph or args.config}: the site has no doors or lifts; add them to its graph")
    lifts = {lift.name: list(dict.fromkeys(stop.level for stop in lift.stops)) for lift in rules.lifts}

    async def run() -> list[Finding]:
        equipment, doors = find_equipment(config.equipment.kind)(setup), [door.name for door in rules.doors]
        return await check_equipment(equipment, doors, lifts, operate=args.operate, patience=args.timeout)

    with progress("Checking the doors and lifts"):
        findings = asyncio.run(run())
    return conclude(findings, args.json)
