"""The journal on the robot's disk: a bounded row of files, to the last of which lines are added.

A file's name holds the format, the journal's id, and the number of the file's first line. These methods block.
"""

import os
import re
import secrets
from bisect import bisect_right
from pathlib import Path

from mapping.files import sync_folder

_FILE_BYTES = 2**18
_NAME = re.compile(r"1-(\d{1,16})-(\d{12})\.log")


class JournalFiles:
    def __init__(self, folder: Path, most_bytes: float) -> None:
        """Open the journal in `folder`, or begin one. A line that a power cut left unfinished is removed."""
        self._folder, self._most_files = folder, max(2, int(most_bytes // _FILE_BYTES))
        paths = sorted(folder.glob("*.log"), key=lambda path: path.stat().st_mtime)
        found = [(int(match[1]), int(match[2])) for path in paths if (match := _NAME.fullmatch(path.name))]
        self.id = found[-1][0] if found else secrets.randbits(48)
        self._starts = sorted(start for journal, start in found if journal == self.id)
        kept = self._path(self._starts[-1]).read_bytes() if found else b""
        self._size = kept.rfind(b"\n") + 1
        self.end = (self._starts[-1] if found else 0) + kept.count(b"\n")
        """The number of the next line. All before it are safe on the disk."""

    def append(self, lines: list[bytes]) -> None:
        """Add the lines, and wait until they are on the disk. After an `OSError`, try again with the same ones."""
        if not self._starts or self._size >= _FILE_BYTES:
            self._begin_file()
        data = b"".join(line + b"\n" for line in lines)
        with self._path(self._starts[-1]).open("ab") as file:
            file.truncate(self._size)
            file.write(data)
            file.flush()
            os.fdatasync(file.fileno())
        self._size, self.end = self._size + len(data), self.end + len(lines)

    def read(self, start: int, length: int) -> tuple[int, list[bytes]]:
        """Return a line's number, and about `length` bytes of lines from it on. It is the first kept from `start`."""
        end, starts = self.end, self._starts
        for first in starts[max(0, bisect_right(starts, start) - 1) :] if start < end else ():
            start, lines, size = max(start, first), list[bytes](), 0
            try:
                kept = self._path(first).read_bytes().split(b"\n")[:-1]
            except FileNotFoundError:
                continue
            for line in kept[start - first : end - first]:
                if lines and size + len(line) > length:
                    break
                lines.append(line[: 2**14])  # only a damaged line is longer
                size += len(line)
            if lines:
                return start, lines
        return end, []

    def _begin_file(self) -> None:
        self._folder.mkdir(exist_ok=True)
        for start in self._starts[: max(0, len(self._starts) + 1 - self._most_files)]:
            self._path(start).unlink(missing_ok=True)
        self._path(self.end).touch()
        sync_folder(self._folder)
        self._starts, self._size = [*self._starts[1 - self._most_files :], self.end], 0

    def _path(self, start: int) -> Path:
        return self._folder / f"1-{self.id}-{start:012}.log"
