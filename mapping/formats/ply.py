"""Reads PLY, the Stanford polygon format: ASCII, and binary in both byte orders."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mapping.files import InputError, read_bytes
from mapping.formats.ascii_points import text_table
from mapping.kernels import Floats, Ints, index, kernel
from mapping.pointmap import MAX_MAP_BYTES, RawMap, check_count

_NAMES = "char uchar short ushort int uint float double int8 uint8 int16 uint16 int32 uint32 float32 float64"
_TYPES = dict(zip(_NAMES.split(), ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"] * 2, strict=True))
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass
class _Element:
    name: str
    count: int
    properties: list[tuple[str, str, str]] = field(default_factory=list)
    """Each property's name and type, and the type of its length field if it is a list."""


def read_ply(path: Path) -> RawMap:
    file = io.BytesIO(read_bytes(path, MAX_MAP_BYTES))
    order, elements = _read_header(path, file)
    body, vertices, faces = file.read(), None, None
    for element in elements:
        check_count(path, element.count)
        data, body = _split_binary(path, element, order, body) if order else _split_text(path, element, body)
        names = [name for name, _, _ in element.properties]
        if element.name == "vertex" and {*"xyz"} <= {*names} and not any(length for *_, length in element.properties):
            vertices = _vertices(path, element, order, data)
        elif element.name == "face" and (lists := [k for k, name in enumerate(names) if name.startswith("vertex_ind")]):
            faces = _faces(path, element, order, data, lists[0])
    if vertices is None:
        raise InputError(f"{path}: it has no vertices with x, y and z")
    if faces is not None and len(faces) and not 0 <= faces.min() <= faces.max() < len(vertices):
        raise InputError(f"{path}: damaged: a face names a vertex that is not there; export it again")
    return RawMap(vertices, faces=faces)


def _vertices(path: Path, element: _Element, order: str, data: bytes) -> Floats:
    names = [name for name, _, _ in element.properties]
    axes = [names.index(axis) for axis in "xyz"]
    if not order:
        return text_table(path, data, element.count, len(names))[:, axes]
    rows = np.frombuffer(data, [(str(k), order + kind) for k, (_, kind, _) in enumerate(element.properties)])
    with np.errstate(invalid="ignore"):
        return np.stack([rows[str(axis)] for axis in axes], axis=1, dtype=np.float64)


def _faces(path: Path, element: _Element, order: str, data: bytes, wanted: int) -> Ints:
    """Read the faces as triangles. Larger polygons are split into triangle fans."""
    if order:
        starts, size = np.zeros((element.count, 2), np.int64), int(element.properties[wanted][1][1])
        _measure(raw := np.frombuffer(data, np.uint8), element.count, _sizes(element), order == ">", wanted, starts)
        lengths = starts[:, 1]
        at = np.repeat(starts[:, 0] - size * (np.cumsum(lengths) - lengths), lengths) + size * np.arange(lengths.sum())
        corners = raw[at[:, None] + np.arange(size)].view(f"{order}u{size}").ravel().astype(np.int64)
    else:
        try:
            rings = [_text_list(line.split(), element, wanted) for line in data.splitlines()]
            lengths, corners = (
                np.array([len(r) for r in rings], np.int64),
                np.array([k for r in rings for k in r], np.int64),
            )
        except (ValueError, IndexError, OverflowError):
            raise InputError(f"{path}: truncated or damaged among its faces; export it again") from None
    first = np.repeat(np.cumsum(lengths) - lengths, lengths)
    last = np.flatnonzero(np.arange(len(corners)) - first >= 2)
    return np.column_stack([corners[first[last]], corners[last - 1], corners[last]])


def _text_list(words: list[bytes], element: _Element, wanted: int) -> list[int]:
    at = 0
    for _, _, length in element.properties[:wanted]:
        at += 1 + (int(words[at]) if length else 0)
    return [int(words[at + 1 + k]) for k in range(int(words[at]))]


def _sizes(element: _Element) -> Ints:
    sizes = [(int(kind[1]), int(length[1]) if length else 0) for _, kind, length in element.properties]
    return np.array(sizes, np.int64).reshape(-1, 2)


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
    end = _measure(
        np.frombuffer(body, np.uint8), element.count, _sizes(element), order == ">", -1, np.zeros((0, 2), np.int64)
    )
    if end > len(body):
        raise InputError(f"{path}: truncated: its {element.count} {element.name} rows break off; copy it again")
    return body[:end], body[end:]


@kernel
def _measure(data: Ints, count: int, sizes: Ints, big_endian: bool, wanted: int, lists: Ints) -> int:
    """Return the number of bytes that `count` rows take, which exceeds `len(data)` if the data is truncated.

    For the list property with index `wanted`, each row's offset and item count are written to `lists`.
    """
    at = 0
    for row in range(count):
        for k in range(len(sizes)):
            items, prefix = index(sizes[k, 1] == 0), sizes[k, 1]
            if at + prefix > len(data):
                return len(data) + 1
            for byte in range(min(prefix, 4)):
                items |= index(data[at + (prefix - 1 - byte if big_endian else byte)]) << 8 * byte
            if k == wanted:
                lists[row, 0], lists[row, 1] = at + prefix, items
            at += prefix + items * sizes[k, 0]
    return at


def mesh_as_ply(mesh: RawMap) -> bytes:
    assert mesh.faces is not None
    faces = np.empty(len(mesh.faces), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, mesh.faces
    head = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(mesh.points)}\n"
    head += "".join(f"property double {axis}\n" for axis in "xyz")
    head += f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    return head.encode() + mesh.points.astype("<f8").tobytes() + faces.tobytes()
