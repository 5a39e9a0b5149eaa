"""Helpers that read users' files with clear error messages, and write files atomically."""

import codecs
import io
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

MAX_TEXT_BYTES = 16 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class InputError(ValueError):
    """The user's input cannot be used. The message says which input, and how to fix it."""


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is not a file; give the path of the file itself")
        if status.st_size > limit:
            raise InputError(
                f"{path}: {status.st_size >> 20} MiB is over the limit of {limit >> 20} MiB for such a file"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def read_text(path: Path) -> str:
    return decode(path, read_bytes(path, MAX_TEXT_BYTES))


def decode(path: Path, data: bytes) -> str:
    """Decode a text file, and normalize its line endings.

    It may be UTF-8 or UTF-16, with or without a byte-order mark, UTF-32 with one, or Windows-1252.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if encoding == "utf-8-sig" and max(even, odd) > 4 * min(even, odd) + 1:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", "replace")
        # A file does not state its code page. Runs of non-ASCII letters, or symbols inside words, suggest that it is
        # not Windows-1252.
        odd_text = r"\ufffd|[^\0-\x7f]{3}|[a-zA-Z][\u0192-\u2018\u201a-\u2122\xa1-\xb1\xb3-\xbf][a-z]"
        is_partly_utf8 = not data.decode("utf-8", "ignore").isascii()
        if encoding != "utf-8-sig" or is_partly_utf8 or re.search(odd_text, text):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: its encoding is not recognised; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not text; from a spreadsheet, save it as CSV in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def atomic_binary_file(path: Path, *, secret: bool = False) -> Iterator[BinaryIO]:
    """Open `path` for an atomic write: it keeps its old content or gets all of the new, even after a power cut."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.unlink(missing_ok=True)
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if secret else 0o666)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Wait until the names of the folder's files are on the disk."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def atomic_text_file(path: Path) -> Iterator[TextIO]:
    """Like `atomic_binary_file`, for UTF-8 text."""
    with atomic_binary_file(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        yield text
        text.detach()


def check_output(path: Path, *suffixes: str) -> None:
    """Check an output file's suffix and folder, so that a mistake is reported before the work is done."""
    if path.suffix.lower() not in suffixes or not path.parent.is_dir():
        raise InputError(f"{path}: give a {', '.join(suffixes)} file in a folder that exists")


@contextmanager
def atomic_folder(folder: Path, last: str = "") -> Iterator[Path]:
    """Yield a temporary folder, and move its contents to `folder` only if the block succeeds.

    If `folder` is there already, the file named `last` is moved last, so that it can mark the folder as whole.
    """
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=f".{folder.name}.", dir=folder.parent))
    try:
        yield draft
        if folder.is_dir():  # keep this empty folder, since it may be somebody's working directory
            for entry in sorted(draft.iterdir(), key=lambda entry: entry.name == last):
                entry.rename(folder / entry.name)
        else:
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
