"""Downloads a file, such as a site bundle, from whichever peers hold it."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from mapping.files import atomic_binary_file
from protocol.fleet.file_transfer import Transfer
from protocol.fleet.gossip import FRESH, Gossip
from protocol.fleet.orders import FileRef


def holders_of(gossip: Gossip, ref: FileRef) -> list[str]:
    return sorted(status.name for status in gossip.heard_within(FRESH) if ref in (status.site, status.graph))


async def download(
    transfer: Transfer,
    ref: FileRef,
    holders: Callable[[], Sequence[str]],
    path: Path,
    advance: Callable[[float], None] = lambda _: None,
    patience: float | None = None,
) -> None:
    """Download the file `ref` to `path`, and call `advance` with the fraction received so far.

    Raise `TimeoutError` if nothing arrives for `patience` seconds.
    """
    clock = asyncio.get_running_loop().time
    with ExitStack() as stack:
        file = stack.enter_context(atomic_binary_file(path))
        async with asyncio.timeout(patience) as limit:
            async for chunk in transfer.fetch(ref, holders):
                file.write(chunk)
                advance(min(1.0, file.tell() / ref.size))
                limit.reschedule(patience and clock() + patience)
        await asyncio.to_thread(stack.pop_all().close)  # in a thread, because closing waits for the disk
