"""Fetches and analyses, on the operator's machine, the site that the team is patrolling, with its live edits."""

import asyncio
import shutil
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import structlog

from mapping import InputError
from patrold.operator.fleet.commands import site_of_team
from patrold.operator.fleet.connection import Operator
from patrold.site.bundle import unpack
from patrold.site.loading import load_site
from patrold.site.settings import Settings, SiteFiles
from patrold.site.transfer import download, holders_of
from planners import read_graph
from planners.site import Site
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.orders import FileRef

Finder: TypeAlias = Callable[[FileRef, Path], Awaitable[None]]
"""A function that writes the referenced file to the path if it has a local copy, and otherwise does nothing."""
_PATIENCE, _POLL, _RETRY_PERIOD = 15.0, 0.2, 5.0


@dataclass(frozen=True)
class CurrentSite:
    bundle: ChunkedFile
    files: SiteFiles
    unedited: Site
    edit: ChunkedFile | None
    site: Site

    @property
    def refs(self) -> tuple[FileRef, FileRef | None]:
        """The references of the site bundle and of the edited graph, as `site_of_team` returns them."""
        return self.bundle.ref, self.edit.ref if self.edit else None


async def fetch_current_site(
    peer: Operator, settings: Settings, folder: Path, known: CurrentSite | None = None, find: Finder | None = None
) -> CurrentSite:
    """Download and load the team's site, reusing what is unchanged from `known`.

    Raise `InputError` if the team has no usable site, and `TimeoutError` if no peer sends it.
    """
    ref, graph = site_of_team(peer)
    if known and known.bundle.ref == ref:
        bundle, files, unedited = known.bundle, known.files, known.unedited
    else:
        (home := folder / ref.digest[:16]).mkdir(exist_ok=True)
        bundle = peer.transfer.offer = await _obtain(peer, ref, home / "bundle.site", find)
        files = await asyncio.to_thread(unpack, bundle.path, home)
        unedited = await asyncio.to_thread(partial(load_site, settings, files, quiet=True))
        if known:
            shutil.rmtree(known.bundle.path.parent, ignore_errors=True)
    if graph is None:
        return CurrentSite(bundle, files, unedited, None, unedited)
    edit = peer.transfer.extras["graph"] = await _obtain(peer, graph, bundle.path.with_name("edited.json"), None)
    site = await asyncio.to_thread(lambda: unedited.with_graph(read_graph(edit.path)))
    return CurrentSite(bundle, files, unedited, edit, site)


async def follow_current_site(
    peer: Operator, settings: Settings, folder: Path, on_site: Callable[[CurrentSite], None], find: Finder | None = None
) -> None:
    """Call `on_site` whenever the team's site or graph changes, until cancelled. Robots can fetch the files too."""
    current, settled = None, None
    while True:
        await asyncio.sleep(_POLL)
        wanted = settled
        with suppress(InputError):
            wanted = site_of_team(peer)
        if wanted != settled:
            try:
                on_site(current := await fetch_current_site(peer, settings, folder, current, find))
                settled = current.refs
            except InputError as error:
                structlog.get_logger().warning(f"the team's site cannot be used: {error}")
                settled = wanted
            except OSError:
                await asyncio.sleep(_RETRY_PERIOD)


async def _obtain(peer: Operator, ref: FileRef, path: Path, find: Finder | None) -> ChunkedFile:
    at_hand = [file for file in (peer.transfer.offer, *peer.transfer.extras.values()) if file and file.ref == ref]
    if at_hand and at_hand[0].path == path:
        return at_hand[0]
    path.unlink(missing_ok=True)  # noqa: ASYNC240
    if at_hand:
        await asyncio.to_thread(shutil.copy, at_hand[0].path, path)
    elif find:
        await find(ref, path)
    if not path.exists():  # noqa: ASYNC240
        await download(peer.transfer, ref, partial(holders_of, peer.gossip, ref), path, patience=_PATIENCE)
    return await asyncio.to_thread(ChunkedFile, path)
