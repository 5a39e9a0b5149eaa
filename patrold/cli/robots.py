"""`patrolctl robot locate`, `save-map` and `save-trajectory`: the commands that ask one robot for a result."""

import asyncio
import json
import sys
from argparse import Namespace
from collections.abc import Awaitable, Callable
from typing import Any

from mapping.files import check_output
from patrold.cli.orders import commanding
from patrold.cli.terminal import printable, progress
from patrold.operator.fleet.commands import Commands, RobotError
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.store_client import StoreClient
from patrold.runtime.exits import FAILED, OK
from patrold.site.transfer import download

_SILENCE = 30.0


def locate(args: Namespace) -> int:
    async def ask(commands: Commands) -> dict[str, Any]:
        return {"pose": await commands.locate(args.robot, args.pose)}

    return asyncio.run(_ask(args, ask))


def save(args: Namespace) -> int:
    suffix = ".bt" if args.kind == "map" else ".tum"
    if args.out:
        check_output(args.out, suffix)

    async def ask(commands: Commands) -> dict[str, Any]:
        ref = await commands.request_save(args.robot, trajectory=args.kind == "trajectory")
        if args.out is None:
            await StoreClient(commands.operator, args.timeout).save_from(args.robot, ref, args.kind, args.store, suffix)
            return {args.kind: args.store}
        try:
            with progress(f"Fetching the {args.kind}", 1.0) as advance:
                await download(commands.operator.transfer, ref, [args.robot].copy, args.out, advance, _SILENCE)
        except TimeoutError:
            raise RobotError(f"it fell silent while sending its {args.kind}") from None
        return {args.kind: str(args.out)}

    return asyncio.run(_ask(args, ask))


async def _ask(args: Namespace, ask: Callable[[Commands], Awaitable[dict[str, Any]]]) -> int:
    fleet = Fleet.open(args.fleet)
    fleet.check_names([args.robot])
    async with commanding(fleet, args) as commands:
        try:
            result = await ask(commands)
        except RobotError as error:
            result = {"problem": str(error)}
    if args.json:
        print(json.dumps({"robots": {args.robot: result}}))
    elif "problem" not in result:
        print(f"{args.robot}:", *(f"{key} {value}" for key, value in result.items()))
    if "problem" in result:
        print(printable(f"patrolctl: {args.robot}: {result['problem']}"), file=sys.stderr)
    return FAILED if "problem" in result else OK
