"""Getting the team's site onto this robot: from its configuration, its disk, or any peer that has it."""

import asyncio
from collections import Counter
from contextlib import ExitStack

import structlog

from mapping.files import InputError, replacing_bytes
from patrold.fleet.parcel import unpacked
from patrold.onboard.config import DaemonConfig
from patrold.onboard.store import Store
from patrold.sites import load_site
from planners.site import Site
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.gossip import OPERATOR, Gossip
from protocol.fleet.orders import SiteRef
from protocol.fleet.transfer import Transfer

_FRESH = 3.0
"""A peer that was heard within this many seconds is still there."""


class SiteKeeper:
    def __init__(
        self, config: DaemonConfig, store: Store, gossip: Gossip, transfer: Transfer, own: Site | None
    ) -> None:
        """`own` is the site of the configuration, which must be packed in the store."""
        self.fetched: float | None = None
        self._config, self._store, self._gossip, self.transfer = config, store, gossip, transfer
        self._own = (ChunkedFile(store.own_site), own) if own else None

    @property
    def wanted(self) -> SiteRef | None:
        """The site that was ordered; failing that, the robot's own."""
        return self._gossip.book.site or (self._own[0].ref if self._own else None)

    @property
    def held(self) -> SiteRef | None:
        return self.transfer.offer.ref if self.transfer.offer else None

    @property
    def progress(self) -> str:
        if self.wanted is None:
            return "it has no site; `patrolctl mission start --map M --graph G` sends one"
        if self.fetched is None:
            return "analysing the site"
        return (
            f"fetching the site, {self.fetched:.0%}" if self._holders(self.wanted) else "no peer in range has the site"
        )

    def disagreement(self) -> str:
        """Where no order names a site, the one that most robots hold is the team's."""
        if self._gossip.book.site or self.held is None:
            return ""
        others = (status.site for status in self._gossip.heard_within(_FRESH) if status.state != OPERATOR)
        votes = Counter(ref.digest for ref in (self.held, *others) if ref)
        if max(votes, key=lambda digest: (votes[digest], digest)) == self.held.digest:
            return ""
        return "its site differs from the team's; `patrolctl mission start --map M --graph G` gives all the same"

    async def obtain(self, ref: SiteRef) -> Site:
        """Raise `InputError` if this robot cannot use the site, or `OSError` if it cannot store it."""
        if self._own and self._own[0].ref == ref:
            self.transfer.offer = self._own[0]
            return self._own[1]
        self.transfer.offer, path = None, self._store.fetched_site
        parcel = await asyncio.to_thread(ChunkedFile, path) if path.exists() else None
        if parcel is None or parcel.ref != ref:
            await self._fetch(ref)
            parcel = await asyncio.to_thread(ChunkedFile, path)
        if parcel.ref != ref:
            raise InputError(f"{path}: what was written reads back otherwise; check the disk")
        self.transfer.offer = parcel
        return await asyncio.to_thread(self._analyse)

    async def _fetch(self, ref: SiteRef) -> None:
        structlog.get_logger().info("fetching the site", robot=self._config.name, site=ref.digest[:8], bytes=ref.size)
        self.fetched = 0.0
        try:
            with ExitStack() as stack:
                file = stack.enter_context(replacing_bytes(self._store.fetched_site))
                async for chunk in self.transfer.fetch(ref, lambda: self._holders(ref)):
                    file.write(chunk)
                    self.fetched = min(1.0, file.tell() / ref.size)
                await asyncio.to_thread(stack.pop_all().close)  # it waits for the disk
        finally:
            self.fetched = None

    def _holders(self, ref: SiteRef) -> list[str]:
        return sorted(status.name for status in self._gossip.heard_within(_FRESH) if status.site == ref)

    def _analyse(self) -> Site:
        with unpacked(self._store.fetched_site) as files:
            return load_site(self._config, files)
