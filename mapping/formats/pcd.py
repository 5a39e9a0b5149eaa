"""Reads PCL's PCD format: ASCII, binary and compressed. Existing libraries pad a truncated file with garbage."""

import io
import struct
from pathlib import Path

import numpy as np

from mapping.files import InputError, read_bytes
from mapping.formats.ascii_points import text_table
from mapping.kernels import Floats, Ints, index, kernel
from mapping.pointmap import MAX_MAP_BYTES, RawMap, check_count

_MOST_EXPANSION = 100
"""A bound on the compression ratio, to refuse a false header. LZF data cannot expand to more than 88 times its size."""


def read_pcd(path: Path) -> RawMap:
    return RawMap(_read(path))


def _read(path: Path) -> Floats:
    file = io.BytesIO(read_bytes(path, MAX_MAP_BYTES))
    header = _read_header(path, file)
    try:
        names = [name.lower() for name in header.get("FIELDS") or header["COLUMNS"]]
        counts, sizes = (
            list(map(int, header.get(key, [default] * len(names)))) for key, default in (("COUNT", "1"), ("SIZE", "4"))
        )
        kinds = [kind.lower() for kind in header.get("TYPE", "F" * len(names))]
        if not set(kinds) <= {"f", "i", "u"}:
            raise ValueError
        types = [np.dtype(f"<{kind}{size}") for kind, size in zip(kinds, sizes, strict=True)]
        count = int(header["POINTS"][0]) if "POINTS" in header else int(header["WIDTH"][0]) * int(header["HEIGHT"][0])
        axes, encoding = [names.index(axis) for axis in "xyz"], header["DATA"][0].lower()
        if not len(names) == len(counts) == len(types) or not 0 < min(counts) <= max(counts) < 1e6 or count < 0:
            raise ValueError
    except (KeyError, IndexError, ValueError, TypeError):
        raise InputError(
            f"{path}: the header must give FIELDS with x, y and z, their SIZE and TYPE, and POINTS"
        ) from None
    check_count(path, count)
    body = file.read()
    if encoding == "ascii":
        return text_table(path, body, count, sum(counts))[:, [sum(counts[:axis]) for axis in axes]]
    starts = np.cumsum([0, *(kind.itemsize * n for kind, n in zip(types, counts, strict=True))]).tolist()
    if encoding == "binary_compressed":
        body = _decompress(path, body, count * starts[-1])
        layout = [(count * starts[axis], starts[axis + 1] - starts[axis]) for axis in axes]
    elif encoding == "binary":
        layout = [(starts[axis], starts[-1]) for axis in axes]
    else:
        raise InputError(f"{path}: DATA must be ascii, binary or binary_compressed, not {encoding!r:.30}")
    if len(body) < count * starts[-1]:
        raise InputError(f"{path}: truncated: it holds {len(body) // starts[-1]} of {count} points; copy it again")
    if not count:
        return np.empty((0, 3))
    columns = [
        np.ndarray(count, types[axis], body, at, (stride,)) for axis, (at, stride) in zip(axes, layout, strict=True)
    ]
    with np.errstate(invalid="ignore"):
        return np.stack(columns, axis=1, dtype=np.float64)


def _read_header(path: Path, file: io.BytesIO) -> dict[str, list[str]]:
    header: dict[str, list[str]] = {}
    while "DATA" not in header:
        line = file.readline(2**16)
        if not line or file.tell() > 2**17:
            raise InputError(f"{path}: truncated, or not a PCD file: its header has no DATA line")
        key, *values = line.decode("utf-8-sig", "replace").split() or ["#"]
        header[key.upper()] = values
    return header


def _decompress(path: Path, body: bytes, size: int) -> bytes:
    packed, unpacked = struct.unpack("<II", body[:8].ljust(8, b"\xff"))
    if len(body) < 8 + packed:
        raise InputError(f"{path}: truncated: its compressed points break off; copy it again")
    out = np.empty(size if size == unpacked <= _MOST_EXPANSION * packed else 0, np.uint8)
    if _lzf(np.frombuffer(body, np.uint8, packed, 8), out) != size:
        if packed == unpacked == size:  # some writers store data that does not compress as it is
            return body[8 : 8 + size]
        raise InputError(f"{path}: damaged: its compressed points do not match its header; export it again")
    return out.tobytes()


@kernel
def _lzf(data: Ints, out: Ints) -> int:
    """Decompress LZF data into `out`. Return the decompressed length, or -1 if the data is invalid."""
    at = written = extra = 0
    while at < len(data):
        control, at = index(data[at]), at + 1
        length, source = control + 1, at
        if control >= 32:
            length, extra = (control >> 5) + 2, int(control >> 5 == 7)
            if at + extra >= len(data):
                return -1
            length, source = (
                length + extra * index(data[at]),
                written - ((control & 31) << 8) - index(data[at + extra]) - 1,
            )
        at += length if control < 32 else 1 + extra
        if source < 0 or at > len(data) or written + length > len(out):
            return -1
        for k in range(length):
            out[written + k] = data[source + k] if control < 32 else out[source + k]
        written += length
    return written
