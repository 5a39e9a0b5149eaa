"""Orders that ask something of perception once: a rough pose to try, or its map to save."""

import asyncio
from collections.abc import Callable

from mapping import InputError, se3
from patrold.onboard.perception import Perception
from patrold.onboard.robot import ticks
from patrold.onboard.store import Store
from patrold.onboard.worker import WorkerLostError
from protocol.fleet.book import OrderBook, Switch
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.orders import SignedOrder, SiteRef
from protocol.fleet.transfer import Transfer

_SHOWN_FOR = 3.0


class Requests:
    """Those that were on the disk at the start are done with: the robot may be anywhere by now."""

    def __init__(
        self, name: str, book: OrderBook, store: Store, transfer: Transfer, perception: Callable[[], Perception | None]
    ) -> None:
        self.saved: dict[str, SiteRef] = {}
        self.refusal = ""
        self._name, self._book, self._store, self._transfer, self._perception = name, book, store, transfer, perception
        self._done = {switch: book.ruling(name, switch) for switch in ("located", "saved")}

    async def run(self) -> None:
        async for _ in ticks(0.1):
            try:
                if (hint := self._new("located")) and hint.order.pose:
                    self._needed().hint = se3.planar(*hint.order.pose)
                if request := self._new("saved"):
                    await self._needed().save(path := self._store.folder / "map.bt")
                    self._transfer.saved_map = await asyncio.to_thread(ChunkedFile, path)
                    self.saved = {request.id: self._transfer.saved_map.ref}
            except (InputError, OSError, WorkerLostError) as error:
                self.refusal = str(error)
                await asyncio.sleep(_SHOWN_FOR)
                self.refusal = ""

    def _new(self, switch: Switch) -> SignedOrder | None:
        done, self._done[switch] = self._done[switch], self._book.ruling(self._name, switch)
        return None if self._done[switch] == done else self._done[switch]

    def _needed(self) -> Perception:
        if perception := self._perception():
            return perception
        raise InputError("it runs no perception: that needs perception.enabled, and a site")
