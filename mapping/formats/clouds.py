"""Readers for plain point clouds: KITTI scans, XYZ text, and LAS."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from mapping.files import InputError, decode, read_bytes
from mapping.pointmap import MAX_MAP_BYTES, RawMap, check_count
from mapping.spreadsheet import Title

_NUMBER_FIRST = re.compile(r"^[ \t]*([-+]?[\d.,]+([eE][-+]?\d+)?|nan)[ \t;,]+[-+\d.n]", re.MULTILINE | re.IGNORECASE)
_AXES = {"easting": "x", "northing": "y", "elevation": "z", "height": "z"}
_LAS_CHUNK, _LAS_RECORD_HEADER = 2**20, 54


def read_kitti(path: Path) -> RawMap:
    data = read_bytes(path, MAX_MAP_BYTES)
    with np.errstate(invalid="ignore"):
        rows = np.frombuffer(data[: len(data) // 16 * 16], "<f4").reshape(-1, 4).astype(np.float64)
    if len(data) % 16 or (np.abs(rows) > 1e7).any():
        raise InputError(f"{path}: truncated, or not a KITTI scan of float32 x, y, z and intensity")
    return RawMap(rows[:, :3])


def read_xyz(path: Path) -> RawMap:
    """Read each line as a point: the columns that a heading calls x, y and z, or else the first three."""
    text = decode(path, read_bytes(path, MAX_MAP_BYTES)).replace('"', "")
    first = _NUMBER_FIRST.search(text, 0, 2**16)
    if first is None:
        raise InputError(f"{path}: not XYZ text: no line starts with three numbers")
    line = text[first.start() : first.start() + 1000].partition("\n")[0].strip()
    has_decimal_commas = "." not in line and (";" in line or (", " not in line and len(line.split()) >= 3))
    body = text[first.start() :].replace(",", "." if has_decimal_commas else " ").replace(";", " ")
    axes = _axes_of(path, text[: first.start()], len(body[:1000].partition("\n")[0].split()))
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt(io.StringIO(body), ndmin=2, usecols=axes)
    except ValueError as error:
        raise InputError(f"{path}: its points are truncated or damaged: {str(error).split(';')[0]:.120}") from None
    if axes is None and table.shape[1] < 3:
        raise InputError(f"{path}: each line needs x, y and z")
    return RawMap(np.pad(table[:, :3], ((0, 0), (0, max(0, 3 - table.shape[1])))))


def _axes_of(path: Path, heading: str, columns: int) -> list[int] | None:
    """Return the columns that a heading calls x, y and any z, unless they are simply the first three of all numbers."""
    for line in reversed(heading.split("\n")):
        cells = re.split("[,;\t]" if re.search("[,;\t]", line) else " +", line[:1000].strip("#/ "))
        titles = [_AXES.get(word := Title.of(cell.strip()).word, word) for cell in cells]
        axes = [titles.index(axis) for axis in "xyz" if axis in titles]
        if "x" not in titles or "y" not in titles or (axes[:2] == [0, 1] and columns > 2 and axes[2:] in ([], [2])):
            continue
        if len(titles) != columns:
            raise InputError(f"{path}: its heading has {len(titles)} titles for {columns} columns; make them agree")
        return axes
    return None


def read_las(path: Path) -> RawMap:
    import laspy  # imported late, so that only users of LAS files wait for it

    data = read_bytes(path, MAX_MAP_BYTES)
    _check_las_tables(path, data)
    try:
        with laspy.open(io.BytesIO(data), read_evlrs=False, laz_backend=laspy.LazBackend.Lazrs) as file:
            check_count(path, promised := file.header.point_count)
            parts = [np.column_stack([chunk.x, chunk.y, chunk.z]) for chunk in file.chunk_iterator(_LAS_CHUNK)]
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # laspy lets NumPy's errors through, and its decompressor's panics
        raise InputError(f"{path}: truncated, or not a LAS file ({error!s:.100}); copy it again") from None
    points = np.concatenate([np.empty((0, 3)), *parts])
    if len(points) != promised:
        raise InputError(f"{path}: truncated: it holds {len(points)} of {promised} points; copy it again")
    return RawMap(points)


def _check_las_tables(path: Path, data: bytes) -> None:
    """Refuse a file that declares more records or chunks than it can hold, since laspy would allocate for them all."""

    def number(at: int, size: int) -> int:
        return int.from_bytes(data[at : at + size], "little")

    points_start, records, is_compressed = number(96, 4), number(100, 4), number(104, 1) >= 128
    table = number(points_start, 8)
    if table >= len(data) or table <= points_start:  # a writer that could not seek puts the offset at the very end
        table = number(len(data) - 8, 8)
    if max(_LAS_RECORD_HEADER * records, points_start, is_compressed * number(table + 4, 4)) > len(data):
        raise InputError(f"{path}: truncated, or not a LAS file: it names more records than it holds; copy it again")
