"""Reads E57 (ASTM E2807), the exchange format of surveying scanners. All its scans are joined in one frame.

A file is pages of 1,020 bytes and a checksum. XML describes each scan, whose fields are streams of packed bits, spread
over packets. The library for this format has no wheel for ARM, and robots must be able to read their site.
"""

import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from mapping.files import InputError, read_bytes
from mapping.kernels import Floats, Ints, index, kernel
from mapping.pointmap import MAX_MAP_BYTES, RawMap, check_count

_HEADER = struct.Struct("<8sIIQQQQ")
_PAGE, _CONTENT = 1024, 1020
_DATA_PACKET = 1
_AXES = ("cartesianX", "cartesianY", "cartesianZ"), ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_WIDEST = 56


def read_e57(path: Path) -> RawMap:
    data = read_bytes(path, MAX_MAP_BYTES)
    magic, _, _, length, xml_at, xml_length, page = _HEADER.unpack(data[: _HEADER.size].ljust(_HEADER.size))
    if magic != b"ASTM-E57" or page != _PAGE:
        raise InputError(f"{path}: truncated, or not an E57 file")
    if len(data) < length or len(data) % _PAGE:
        raise InputError(f"{path}: truncated: it holds {len(data):,} of {length:,} bytes; copy it again")
    pages = np.frombuffer(data, np.uint8).reshape(-1, _PAGE)
    if (bad := _first_bad_page(pages)) >= 0:
        raise InputError(f"{path}: damaged: the checksum at byte {bad * _PAGE:,} is wrong; copy it again")
    content = pages[:, :_CONTENT].tobytes()
    try:
        root = ElementTree.fromstring(content[(start := _logical(xml_at)) : start + xml_length])
        scans = root.findall("{*}data3D/{*}vectorChild[{*}points]")
        check_count(path, sum(int(scan.findall("{*}points")[0].attrib["recordCount"]) for scan in scans))
        return RawMap(np.concatenate([np.empty((0, 3)), *(_read_scan(content, scan) for scan in scans)]))
    except InputError:
        raise
    except (ElementTree.ParseError, LookupError, ValueError, OverflowError, struct.error):
        raise InputError(f"{path}: its scans cannot be read; export it again, or as LAS or PLY") from None


def _logical(offset: int) -> int:
    return offset // _PAGE * _CONTENT + offset % _PAGE


def _read_scan(content: bytes, scan: ElementTree.Element) -> Floats:
    records = scan.findall("{*}points")[0]
    fields = [each for each in records.findall("{*}prototype")[0].iter() if each.get("type") != "Structure"]
    names, count = [field.tag.rpartition("}")[2] for field in fields], int(records.attrib["recordCount"])
    if not count:
        return np.empty((0, 3))
    streams = _streams(content, _logical(int(records.attrib["fileOffset"])), len(fields))

    def column(name: str) -> Floats:
        return _decoded(fields[names.index(name)], b"".join(streams[names.index(name)]), count)

    is_spherical = _AXES[0][0] not in names
    a, b, c = map(column, _AXES[is_spherical])
    points = np.column_stack(
        [a * np.cos(c) * np.cos(b), a * np.cos(c) * np.sin(b), a * np.sin(c)] if is_spherical else [a, b, c]
    )
    if (state := ("cartesianInvalidState", "sphericalInvalidState")[is_spherical]) in names:
        points = points[column(state) == 0]
    turn, shift = (
        [float(scan.findtext(f"{{*}}pose/{{*}}{part}/{{*}}{axis}") or 0) for axis in axes]
        for part, axes in (("rotation", "xyzw"), ("translation", "xyz"))
    )
    return np.asarray(points @ Rotation.from_quat(turn if any(turn) else (0, 0, 0, 1)).as_matrix().T + shift)


def _streams(content: bytes, section: int, fields: int) -> list[list[memoryview]]:
    """Return the pieces of each field's stream, from all packets of a section."""
    length, first = struct.unpack_from("<8xQQ", content, section)
    streams, at, view = [list[memoryview]() for _ in range(fields)], _logical(first), memoryview(content)
    while at < section + length:
        kind, size = struct.unpack_from("<BxH", content, at)
        if kind == _DATA_PACKET:
            count, *lengths = struct.unpack_from(f"<{fields + 1}H", content, at + 4)
            ends = np.cumsum([at + 6 + 2 * count, *lengths]).tolist()
            if count != fields or ends[-1] > at + size + 1:
                raise ValueError
            for stream, start, end in zip(streams, ends, ends[1:], strict=False):
                stream.append(view[start:end])
        at += size + 1
    return streams


def _decoded(field: ElementTree.Element, stream: bytes, count: int) -> Floats:
    if field.get("type") == "Float":
        return np.frombuffer(stream, "<f4" if field.get("precision") == "single" else "<f8", count).astype(np.float64)
    low, high = int(field.get("minimum", -(2**63))), int(field.get("maximum", 2**63 - 1))
    bits = (high - low).bit_length()
    if bits == 64:
        whole = (np.frombuffer(stream, "<u8", count) + np.uint64(low % 2**64)).view(np.int64)
    elif bits > _WIDEST or 8 * len(stream) < bits * count:
        raise ValueError
    else:
        whole = _unpacked(np.frombuffer(stream + bytes(8), np.uint8), bits, count) + low
    return np.asarray(whole * float(field.get("scale", 1)) + float(field.get("offset", 0)))


@kernel
def _unpacked(stream: Ints, bits: int, count: int) -> Ints:
    values = np.empty(count, np.int64)
    for i in range(count):
        word = 0
        for k in range(8):
            word |= index(stream[i * bits // 8 + k]) << 8 * k
        values[i] = word >> i * bits % 8 & (1 << bits) - 1
    return values


@kernel
def _first_bad_page(pages: Ints) -> int:
    """Check each page's CRC-32C, which is stored big-endian."""
    table = np.arange(256)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * 0x82F63B78
    for page in range(len(pages)):
        crc, stored = 0xFFFFFFFF, 0
        for k in range(_CONTENT):
            crc = table[(crc ^ pages[page, k]) & 255] ^ crc >> 8
        for k in range(_CONTENT, _PAGE):
            stored = stored << 8 | pages[page, k]
        if crc ^ 0xFFFFFFFF != stored:
            return page
    return -1
