"""`patrolctl driver check`: runs the conformance test on a robot's driver."""

import asyncio
import json
from argparse import Namespace
from dataclasses import asdict

from patrold.drivers import DriverSetup, driver_options, find_driver
from patrold.drivers.conformance import Finding, check_driver
from patrold.onboard.config import DaemonConfig
from patrold.runtime.exits import FAILED, OK
from patrold.runtime.logs import log_as_daemon
from patrold.runtime.toml import load, parse_override, read_toml


def check(args: Namespace) -> int:
    log_as_daemon("warning")
    config = load(DaemonConfig, read_toml(args.config), map(parse_override, args.set), args.config)
    setup = DriverSetup(
        config.fleet, config.name, config.robot, driver_options(config.driver.kind, config.driver.options)
    )

    async def run() -> list[Finding]:
        return await check_driver(find_driver(config.driver.kind)(setup), config.robot.radius, move=args.move)

    findings = asyncio.run(run())
    lines = (f"{'ok  ' if found.passed else 'FAIL'} {found.rule}: {found.detail}" for found in findings)
    print(json.dumps([asdict(found) for found in findings]) if args.json else "\n".join(lines))
    return OK if all(found.passed for found in findings) else FAILED
