"""The state that a robot keeps on disk: its orders and its site.

Files are replaced atomically, so a kill or a power cut leaves either the old state or the new.
"""

import base64
import fcntl
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from pydantic import BaseModel, ValidationError

from mapping.files import InputError, atomic_text_file, read_text
from protocol.fleet.order_book import OrderBook
from protocol.fleet.orders import SignedOrder, verify


class _StateFile(BaseModel):
    format: Literal[1]
    orders: list[str]
    """Each signed order, byte for byte, in Base64."""
    errand_done: str | None = None


class SavedState(NamedTuple):
    book: OrderBook
    errand_done: str | None
    """The id of the last `goto` order that the robot completed."""


class StateStore:
    def __init__(self, folder: Path) -> None:
        """Create the folder if necessary, and lock it against other processes."""
        self.folder = folder
        self.own_site = folder / "own.site"
        """The bundle of the site that the configuration names."""
        self.fetched_site = folder / "fetched.site"
        self.edited_graph = folder / "edited.json"
        self.journal = folder / "journal"
        self.level = folder / "level.json"
        self.photos = folder / "photos"
        self._file = folder / "state.json"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("w")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another patrold is using it; stop that one, or set mission.state_dir"
            ) from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be written ({error.strerror}); set mission.state_dir") from None
        for draft in folder.glob(".*.tmp"):
            draft.unlink()

    def close(self) -> None:
        self._lock.close()

    def load(self, fleet: str, key: Ed25519PublicKey | None) -> SavedState:
        """Read the saved orders and verify their signatures.

        Raise `InputError` if that fails. Starting without them would be unsafe, since they may include a stop.
        """
        if not self._file.exists():
            return SavedState(OrderBook(), None)
        cure = "it may hold a stop, so the robot will not start; move it aside to start afresh"
        try:
            stored = _StateFile.model_validate_json(read_text(self._file))
            orders = [verify(base64.b64decode(text), fleet, key) for text in stored.orders]
        except (ValidationError, ValueError):
            raise InputError(f"{self._file}: damaged, or from a newer patrold; {cure}") from None
        if None in orders:
            raise InputError(f"{self._file}: its orders are from another fleet or operator; {cure}")
        return SavedState(OrderBook(filter(None, orders)), stored.errand_done)

    def save(self, orders: Iterable[SignedOrder], errand_done: str | None) -> None:
        texts = [base64.b64encode(signed.payload).decode() for signed in orders]
        with atomic_text_file(self._file) as file:
            file.write(_StateFile(format=1, orders=texts, errand_done=errand_done).model_dump_json(indent=1))
