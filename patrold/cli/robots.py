"""`patrolctl robot locate` and `robot save-map`."""

import asyncio
import json
import math
import sys
from argparse import Namespace
from typing import Any

from mapping.files import InputError, check_output, replacing_bytes
from patrold.cli.status import printable
from patrold.cli.terminal import progress
from patrold.exits import FAILED, OK
from patrold.fleet.folder import Fleet
from patrold.fleet.operator import Operator, connected
from protocol.fleet.orders import SignedOrder, Verb

_SAVING, _SILENCE = 90.0, 30.0


def locate(args: Namespace) -> int:
    if not all(abs(value) < 1e8 for value in args.pose):
        raise InputError("give four finite numbers: X Y Z, and the heading in degrees")

    async def run(operator: Operator, _order: SignedOrder) -> dict[str, Any]:
        await operator.until(lambda: False, 1.5)  # any report from before the robot has tried the pose is past
        await operator.until(lambda: (status := operator.robots[args.robot]).pose or status.refusal, args.timeout)
        status = operator.robots[args.robot]
        return (
            {"pose": status.pose}
            if status.pose and not status.refusal
            else {"problem": status.refusal or status.reason}
        )

    return asyncio.run(_ask(args, "locate", run, pose=(*args.pose[:3], math.radians(args.pose[3]))))


def save_map(args: Namespace) -> int:
    check_output(args.out, ".bt")

    async def run(operator: Operator, order: SignedOrder) -> dict[str, Any]:
        await operator.until(
            lambda: order.id in (status := operator.robots[args.robot]).saved or status.refusal, _SAVING
        )
        status = operator.robots[args.robot]
        if (ref := status.saved.get(order.id)) is None:
            return {"problem": status.refusal or "it has not saved its map"}
        try:
            with replacing_bytes(args.out) as file, progress("Fetching the map", ref.size) as advance:
                async with asyncio.timeout(_SILENCE) as limit:
                    async for chunk in operator.transfer.fetch(ref, lambda: [args.robot]):
                        file.write(chunk)
                        advance(file.tell())
                        limit.reschedule(asyncio.get_running_loop().time() + _SILENCE)
        except TimeoutError:
            return {"problem": "it fell silent while sending its map"}
        return {"map": str(args.out)}

    return asyncio.run(_ask(args, "save", run))


async def _ask(args: Namespace, verb: Verb, follow_up: Any, **fields: Any) -> int:
    fleet = Fleet.open(args.fleet)
    fleet.check_names([args.robot])
    async with connected(fleet) as operator:
        await operator.catch_up([args.robot], args.timeout)
        order = await operator.command(verb, [args.robot], args.timeout, robots=[args.robot], **fields)
        result = await follow_up(operator, order) if operator.have_obeyed(order) else {"problem": "no answer"}
    if args.json:
        print(json.dumps({"robots": {args.robot: result}}))
    elif "problem" not in result:
        print(f"{args.robot}:", *(f"{key} {value}" for key, value in result.items()))
    if "problem" in result:
        print(printable(f"patrolctl: {args.robot}: {result['problem']}"), file=sys.stderr)
    return FAILED if "problem" in result else OK
