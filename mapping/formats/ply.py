"""The Stanford polygon format: ASCII, and binary in both byte orders."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mapping.files import InputError, read_bytes
from mapping.formats.tables import text_table
from mapping.kernels import Floats, Ints, index, kernel
from mapping.pointmap import MAX_MAP_BYTES, check_count

_NAMES = "char uchar short ushort int uint float double int8 uint8 int16 uint16 int32 uint32 float32 float64"
_TYPES = dict(zip(_NAMES.split(), ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"] * 2, strict=True))
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass
class _Element:
    name: str
    count: int
    properties: list[tuple[str, str, str]] = field(default_factory=list)
    """Name, type, and for a list the type of its length."""


def read_ply(path: Path) -> Floats:
    """The vertices. All other elements must be whole too."""
    file = io.BytesIO(read_bytes(path, MAX_MAP_BYTES))
    order, elements = _read_header(path, file)
    body = file.read()
    vertices: Floats | None = None
    for element in elements:
        check_count(path, element.count)
        data, body = _split_binary(path, element, order, body) if order else _split_text(path, element, body)
        names = [name for name, _, _ in element.properties]
        if element.name == "vertex" and {*"xyz"} <= {*names} and not any(length for *_, length in element.properties):
            axes = [names.index(axis) for axis in "xyz"]
            if order:
                rows = np.frombuffer(
                    data, [(str(k), order + kind) for k, (_, kind, _) in enumerate(element.properties)]
                )
                with np.errstate(invalid="ignore"):
                    vertices = np.stack([rows[str(axis)] for axis in axes], axis=1, dtype=np.float64)
            else:
                vertices = text_table(path, data, element.count, len(names))[:, axes]
    if vertices is None:
        raise InputError(f"{path}: it has no vertices with x, y and z")
    return vertices


def _read_header(path: Path, file: io.BytesIO) -> tuple[str, list[_Element]]:
    order, elements = None, []
    try:
        if file.readline(16).strip() != b"ply":
            raise ValueError
        while (words := file.readline(2**16).decode("latin-1").lower().split()) != ["end_header"]:
            if file.tell() >= min(2**20, len(file.getbuffer())):
                raise ValueError
            match words:
                case ["format", encoding, _]:
                    order = _ORDERS[encoding]
                case ["element", name, count]:
                    elements.append(_Element(name, abs(int(count))))
                case ["property", "list", length, kind, name]:
                    elements[-1].properties.append((name, _TYPES[kind], _TYPES[length]))
                case ["property", kind, name]:
                    elements[-1].properties.append((name, _TYPES[kind], ""))
    except (ValueError, KeyError, IndexError):
        order = None
    if order is None:
        raise InputError(f"{path}: truncated, or not a PLY file: its header cannot be read")
    return order, elements


def _split_text(path: Path, element: _Element, body: bytes) -> tuple[bytes, bytes]:
    ends = np.flatnonzero(np.frombuffer(body.rstrip() + b"\n" * bool(body.strip()), np.uint8) == ord("\n"))
    if len(ends) < element.count:
        raise InputError(
            f"{path}: truncated: it holds {len(ends)} of {element.count} {element.name} rows; copy it again"
        )
    end = int(ends[element.count - 1]) + 1 if element.count else 0
    return body[:end], body[end:]


def _split_binary(path: Path, element: _Element, order: str, body: bytes) -> tuple[bytes, bytes]:
    sizes = np.array(
        [(int(kind[1]), int(length[1]) if length else 0) for _, kind, length in element.properties], np.int64
    )
    end = _measure(np.frombuffer(body, np.uint8), element.count, sizes.reshape(-1, 2), order == ">")
    if end > len(body):
        raise InputError(f"{path}: truncated: its {element.count} {element.name} rows break off; copy it again")
    return body[:end], body[end:]


@kernel
def _measure(data: Ints, count: int, sizes: Ints, big_endian: bool) -> int:
    """The bytes that `count` rows take, or more than there are. A list tells its own length."""
    at = 0
    for _ in range(count):
        for k in range(len(sizes)):
            items, prefix = index(sizes[k, 1] == 0), sizes[k, 1]
            if at + prefix > len(data):
                return len(data) + 1
            for byte in range(min(prefix, 4)):
                items |= index(data[at + (prefix - 1 - byte if big_endian else byte)]) << 8 * byte
            at += prefix + items * sizes[k, 0]
    return at
