"""Gets the team's site, and edits to its graph, onto this robot: from its configuration, its disk or any peer."""

import asyncio
from collections import Counter
from functools import partial
from pathlib import Path
from typing import NamedTuple

import structlog

from mapping.files import InputError
from patrold.onboard.config import DaemonConfig
from patrold.onboard.state_store import StateStore
from patrold.site.bundle import unpacked
from patrold.site.loading import load_site
from patrold.site.transfer import download, holders_of
from planners import read_graph
from planners.graph.schedule import Hours
from planners.site import Site
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.file_transfer import Transfer
from protocol.fleet.gossip import FRESH, OPERATOR, Gossip
from protocol.fleet.orders import FileRef


class OwnSite(NamedTuple):
    """The site that the robot's own configuration names, both as a bundle and loaded."""

    bundle: ChunkedFile
    site: Site


class SiteSync:
    def __init__(
        self, config: DaemonConfig, store: StateStore, gossip: Gossip, transfer: Transfer, own: OwnSite | None
    ) -> None:
        self.fetched: float | None = None
        """The fraction received of the download in progress; `None` if there is none."""
        self._config, self._store, self._gossip, self.transfer, self._own = config, store, gossip, transfer, own

    @property
    def wanted(self) -> FileRef | None:
        """The site that the operator ordered, or else the robot's own."""
        return self._gossip.book.site or (self._own.bundle.ref if self._own else None)

    @property
    def held(self) -> FileRef | None:
        return self.transfer.offer.ref if self.transfer.offer else None

    @property
    def progress(self) -> str:
        if self.wanted is None:
            return "it has no site; `patrolctl mission start --map M --graph G` sends one"
        if self.fetched is None:
            return "analysing the site"
        lacking = self.wanted if self.held != self.wanted else self._gossip.book.graph or self.wanted
        is_held = holders_of(self._gossip, lacking)
        return f"fetching the site, {self.fetched:.0%}" if is_held else "no peer in range has the site"

    def disagreement(self) -> str:
        """Return a reason to wait if this robot's site differs from the team's, and otherwise an empty string.

        This applies only while no order names a site. The team's site is then the one that most robots hold.
        """
        if self._gossip.book.site or self.held is None:
            return ""
        others = (status.site for status in self._gossip.heard_within(FRESH) if status.state != OPERATOR)
        votes = Counter([ref.digest for ref in (self.held, *others) if ref])
        if len(votes) == 1 or max(votes, key=lambda digest: (votes[digest], digest)) == self.held.digest:
            return ""
        return "its site differs from the team's; `patrolctl mission start --map M --graph G` gives all the same"

    async def obtain(self, ref: FileRef) -> Site:
        """Return the loaded site `ref`, downloading it first if necessary.

        Raise `InputError` if this robot cannot use the site, or `OSError` if it cannot store it.
        """
        if self._own and self._own.bundle.ref == ref:
            self.transfer.offer = self._own.bundle
            return self._own.site
        self.transfer.offer = None
        self.transfer.offer = await self._file(ref, self._store.fetched_site)
        return await asyncio.to_thread(self._analyse)

    async def edit(self, site: Site, graph: FileRef | None) -> Site:
        """Return the site with the edited `graph`, if any, in place of its own. Errors are as for `obtain`."""
        self.transfer.extras.pop("graph", None)
        if graph is None:
            return site
        self.transfer.extras["graph"] = await self._file(graph, path := self._store.edited_graph)
        return await asyncio.to_thread(lambda: site.with_graph(read_graph(path)))

    async def during(self, site: Site, hours: Hours | None) -> Site:
        """Return the site with the nodes and zones of these hours. Raise `InputError` if the robot reaches none."""
        if hours is None or not hours.changes_the_site:
            return site
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(None, lambda: site.with_graph(site.whole_graph.during(hours)))

    async def _file(self, ref: FileRef, path: Path) -> ChunkedFile:
        file = await asyncio.to_thread(_chunked, path)
        if file is None or file.ref != ref:
            structlog.get_logger().info("fetching", robot=self._config.name, digest=ref.digest[:8], bytes=ref.size)
            self.fetched = 0.0
            try:
                holders = partial(holders_of, self._gossip, ref)
                await download(self.transfer, ref, holders, path, partial(setattr, self, "fetched"))
            finally:
                self.fetched = None
            file = await asyncio.to_thread(_chunked, path)
        if file is None or file.ref != ref:
            raise InputError(f"{path}: the downloaded file is corrupt on disk; check the disk")
        return file

    def _analyse(self) -> Site:
        with unpacked(self._store.fetched_site) as files:
            return load_site(self._config, files)


def _chunked(path: Path) -> ChunkedFile | None:
    return ChunkedFile(path) if path.exists() else None
