"""Waiting for something that other threads or processes bring about."""

import asyncio
import time


async def eventually(condition, within=10.0):
    async with asyncio.timeout(within):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


def wait_for(condition, within=60.0):
    deadline = time.monotonic() + within
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result
