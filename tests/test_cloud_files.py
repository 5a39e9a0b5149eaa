import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mapping import InputError
from mapping.formats.clouds import read_points

POINTS = np.random.default_rng(0).integers(-999, 999, (40, 3)) / 8


def pcd(encoding, order="xyz", kind="f4"):
    """With a field of three bytes in the middle."""
    fields = [(order[0].upper(), f"<{kind}"), ("pad", "u1", 3), *((axis, f"<{kind}") for axis in order[1:])]
    rows = np.zeros(len(POINTS), fields)
    for axis in "xyz":
        rows[axis.upper() if axis == order[0] else axis] = POINTS[:, "xyz".index(axis)]
    size = kind[1]
    head = f"FIELDS {' '.join(rows.dtype.names)}\nSIZE {size} 1 {size} {size}\nTYPE F U F F\nCOUNT 1 3 1 1\n"
    head += f"WIDTH 0\nHEIGHT 0\nPOINTS {len(rows)}\nDATA {encoding}\n"
    if encoding == "ascii":
        return (head + "".join(f"{row[0]} 0 0 0 {row[2]} {row[3]}\n" for row in rows)).encode()
    if encoding == "binary":
        return head.encode() + rows.tobytes()
    plain = b"".join(rows[name].tobytes() for name in rows.dtype.names)
    literals = b"".join(bytes([len(run) - 1]) + run for run in (plain[k : k + 32] for k in range(0, len(plain), 32)))
    return head.encode() + struct.pack("<II", len(literals), len(plain)) + literals


def ply(encoding):
    head = f"ply\nformat {encoding} 1.0\nelement vertex {len(POINTS)}\n" + "".join(
        f"property float {a}\n" for a in "xyz"
    )
    head += "element face 30\nproperty list uchar int vertex_indices\nend_header\n"
    if encoding == "ascii":
        return (head + "".join(f"{x} {y} {z}\n" for x, y, z in POINTS) + "3 0 1 2\n" * 30).encode()
    order = "<" if "little" in encoding else ">"
    return head.encode() + POINTS.astype(f"{order}f4").tobytes() + struct.pack(f"{order}B3i", 3, 0, 1, 2) * 30


FILES = {
    f"{e}-{o}-{k}.pcd": pcd(e, o, k)
    for e in ("ascii", "binary", "binary_compressed")
    for o, k in (("xyz", "f4"), ("zxy", "f8"))
}
FILES |= {f"{e}.ply": ply(e) for e in ("ascii", "binary_little_endian", "binary_big_endian")}


@pytest.mark.parametrize("name", FILES)
def test_points_come_back_and_a_file_cut_short_is_refused(tmp_path, name):
    (path := tmp_path / name).write_bytes(FILES[name])
    np.testing.assert_array_equal(read_points(path), POINTS)
    for length in range(0, len(FILES[name]) - 12, 7):
        path.write_bytes(FILES[name][:length])
        with pytest.raises(InputError, match=name):
            read_points(path)


@pytest.mark.parametrize("name", FILES)
@given(
    changes=st.lists(
        st.tuples(st.integers(0, 400), st.sampled_from(b"\0\n -.0189FUa\x20\xe0\xff")), min_size=1, max_size=4
    )
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, name, changes):
    data, path = bytearray(FILES[name]), tmp_path_factory.getbasetemp() / name
    for at, value in changes:
        data[at] = value
    path.write_bytes(data)
    try:
        assert np.isfinite(read_points(path)).all()
    except InputError as error:
        assert name in str(error)


@pytest.mark.parametrize(
    ("name", "count", "highest"),
    [
        ("formats/pcd_organized_nan.pcd", 249647, (1.2234, 0.781, 3.157)),
        ("formats/pcd_compressed_rgba.pcd", 13704, (0.0138, -0.0117, 0.891)),
        ("formats/pcd_old_header.pcd", 397, (0.0596, 0.1845, 0.0578)),
        ("formats/ply_big_endian.ply", 50, (6.9632, 1.1581, 1.1581)),
        ("scans/kitti_00/000000.bin", 124668, (77.9673, 44.8786, 2.8253)),
    ],
)
def test_public_files_have_their_published_counts_and_bounds(data, name, count, highest):
    points = read_points(data / name)
    assert len(points) == count
    np.testing.assert_allclose(points.max(axis=0), highest, atol=1e-4)
