"""Splits a file into chunks under a Merkle tree, so that each chunk can be verified alone, whichever peer sent it."""

import hashlib
import math
from collections.abc import Iterable
from pathlib import Path

from protocol.fleet.orders import FileRef

CHUNK_BYTES = 16 * 1024
_HASH_BYTES = 32


def chunk_count(ref: FileRef) -> int:
    return math.ceil(ref.size / CHUNK_BYTES)


class ChunkedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self._levels = _tree(iter(lambda: file.read(CHUNK_BYTES), b""))
            self.ref = FileRef(digest=self._levels[-1][0].hex(), size=max(1, file.tell()))

    def proven_chunk(self, number: int) -> bytes:
        """Return the chunk preceded by its Merkle proof: the sibling hashes, from the leaf level up."""
        with self.path.open("rb") as file:
            file.seek(number * CHUNK_BYTES)
            chunk = file.read(CHUNK_BYTES)
        return b"".join(level[number >> height ^ 1] for height, level in enumerate(self._levels[:-1])) + chunk


def ref_of(data: bytes) -> FileRef:
    """Return the reference that a file with these bytes has."""
    root = _tree(data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES))[-1][0]
    return FileRef(digest=root.hex(), size=max(1, len(data)))


def checked_chunk(ref: FileRef, number: int, proven: bytes) -> bytes | None:
    """Verify the output of `proven_chunk`. Return the chunk if it is chunk `number` of the file `ref`, else `None`."""
    heights = (chunk_count(ref) - 1).bit_length()
    chunk = proven[heights * _HASH_BYTES :]
    digest = _hash(b"\0", chunk)
    for height in range(heights):
        sibling = proven[height * _HASH_BYTES : (height + 1) * _HASH_BYTES]
        digest = _hash(b"\1", sibling + digest if number >> height & 1 else digest + sibling)
    return chunk if digest.hex() == ref.digest else None


def _tree(chunks: Iterable[bytes]) -> list[list[bytes]]:
    """Return the tree's levels, from the leaves to the root."""
    level = [_hash(b"\0", chunk) for chunk in chunks]
    levels = [level + [bytes(_HASH_BYTES)] * (2 ** (len(level) - 1).bit_length() - len(level))]
    while len(level := levels[-1]) > 1:
        levels.append([_hash(b"\1", left + right) for left, right in zip(level[::2], level[1::2], strict=True)])
    return levels


def _hash(kind: bytes, data: bytes) -> bytes:
    return hashlib.sha256(kind + data).digest()
