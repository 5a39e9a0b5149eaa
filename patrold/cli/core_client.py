"""Runs a command's requests to the core. It is apart from `store`, which loads the libraries for maps."""

import asyncio
from argparse import Namespace
from collections.abc import Awaitable, Callable
from typing import TypeVar

from patrold.operator.fleet.connection import connected
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.store_client import StoreClient

T = TypeVar("T")


def with_store(args: Namespace, job: Callable[[StoreClient], Awaitable[T]]) -> T:
    async def run() -> T:
        async with connected(Fleet.open(args.fleet)) as operator:
            return await job(StoreClient(operator, args.timeout))

    return asyncio.run(run())
