import io
import struct

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from mapping import InputError, read_map
from mapping.formats import read_points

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


def las(compressed):
    cloud = laspy.create(point_format=0)
    cloud.header.scales = [0.125] * 3
    cloud.x, cloud.y, cloud.z = POINTS.T
    cloud.write(file := io.BytesIO(), do_compress=compressed)
    return file.getvalue()


def stl(triangles, binary):
    if binary:  # many exporters start a binary file with "solid" too
        rows = b"".join(struct.pack("<12fH", 0, 0, 1, *corners.flat, 0) for corners in triangles)
        return b"solid".ljust(80) + struct.pack("<I", len(triangles)) + rows
    loops = ("".join(f"vertex {x} {y} {z}\n" for x, y, z in corners) for corners in triangles)
    facets = "".join(f"facet normal 0 0 1\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    return f"solid site\n{facets}endsolid site\n".encode()


def obj(triangles):
    vertices = ("".join(f"v {x} {y} {z}\n" for x, y, z in corners) for corners in triangles)
    return "".join(f"{three}vn 0 0 1\nf -3//1 -2//1 -1//1\n" for three in vertices).encode()


def full_octree():
    """A root whose eight children each have one line of descent to an occupied voxel."""
    line = struct.pack("<fB", 2.0, 1) * 15 + struct.pack("<fB", 2.0, 0)
    return b"# Octomap OcTree file\nid OcTree\nsize 129\nres 0.1\ndata\n" + struct.pack("<fB", 2.0, 255) + line * 8


FILES = {
    f"{e}-{o}-{k}.pcd": pcd(e, o, k)
    for e in ("ascii", "binary", "binary_compressed")
    for o, k in (("xyz", "f4"), ("zxy", "f8"))
}
FILES |= {f"{e}.ply": ply(e) for e in ("ascii", "binary_little_endian", "binary_big_endian")}
FILES["plain.las"] = las(compressed=False)
TRIANGLES = POINTS[:39].reshape(-1, 3, 3) / 32
OTHERS = {"text.stl": stl(TRIANGLES, False), "binary.stl": stl(TRIANGLES, True), "mesh.obj": obj(TRIANGLES)}
OTHERS |= {"tree.ot": full_octree(), "scan.bin": np.pad(POINTS, ((0, 0), (0, 1))).astype("<f4").tobytes()}
OTHERS["packed.laz"] = las(compressed=True)
OTHERS["text.xyz"] = "".join(f"{x} {y} {z}\n" for x, y, z in POINTS).encode()


@pytest.mark.parametrize("name", FILES)
def test_points_come_back_and_a_file_cut_short_is_refused(tmp_path, name):
    (path := tmp_path / name).write_bytes(FILES[name])
    np.testing.assert_array_equal(read_points(path), POINTS)
    for length in range(0, len(FILES[name]) - 12, 7):
        path.write_bytes(FILES[name][:length])
        with pytest.raises(InputError, match=name):
            read_points(path)


@pytest.mark.parametrize("name", FILES | OTHERS)
@given(
    changes=st.lists(
        st.tuples(st.integers(0, 400), st.sampled_from(b"\0\n -.0189FUa\x20\xe0\xff")), min_size=1, max_size=4
    )
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, name, changes):
    data, path = bytearray((FILES | OTHERS)[name]), tmp_path_factory.getbasetemp() / name
    for at, value in changes:
        data[at] = value
    path.write_bytes(data)
    try:
        assert np.isfinite(read_points(path)).all()
    except InputError as error:
        assert name in str(error)


def test_no_character_in_place_of_a_pcd_type_or_size_crashes(tmp_path):
    whole, path = FILES["binary_compressed-xyz-f4.pcd"], tmp_path / "odd.pcd"
    for at in (whole.index(b"TYPE ") + 5, whole.index(b"SIZE ") + 5):
        for value in set(range(128)) - set(b"FfIiUu248"):
            path.write_bytes(whole[:at] + bytes([value]) + whole[at + 1 :])
            with pytest.raises(InputError, match=r"odd\.pcd"):
                read_points(path)


@pytest.mark.parametrize("name", ["text.stl", "binary.stl", "tree.ot", "packed.laz"])
def test_other_files_that_show_their_length_are_refused_when_cut_short(tmp_path, name):
    (path := tmp_path / name).write_bytes(whole := OTHERS[name])
    assert len(read_points(path)) == {".stl": 39, ".ot": 8, ".laz": 40}[path.suffix]
    for length in range(0, len(whole) - 16, 11):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            read_points(path)


@pytest.mark.parametrize("suffix", [".pcd", ".ply", ".stl", ".obj", ".las", ".bt", ".ot", ".xyz", ".bin"])
def test_a_mislabelled_file_is_refused(tmp_path, suffix):
    (path := tmp_path / f"site{suffix}").write_bytes(FILES["plain.las" if suffix == ".pcd" else "binary-xyz-f4.pcd"])
    with pytest.raises(InputError, match=path.name):
        read_map(path)


@pytest.mark.parametrize("name", ["text.stl", "binary.stl", "mesh.obj"])
@given(seed=st.integers(0, 10**6))
def test_samples_lie_on_a_mesh_and_leave_no_part_of_it_bare(tmp_path_factory, name, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / name
    corners = rng.integers(-40, 40, (3, 3)) / 8
    path.write_bytes(obj([corners]) if name == "mesh.obj" else stl([corners], name == "binary.stl"))
    cloud = read_map(path)
    weights = np.linalg.lstsq(
        np.vstack([corners.T, np.ones(3)]), np.vstack([cloud.points.T, 1 + 0 * cloud.points[:, 0]])
    )
    assert weights[0].min() > -1e-9
    np.testing.assert_allclose(weights[0].T @ corners, cloud.points, atol=1e-9)
    assert cKDTree(cloud.points).query(rng.dirichlet((1, 1, 1), 200) @ corners)[0].max() < cloud.resolution


@pytest.mark.parametrize("layout", ["{} {} {}", "{},{},{},255", "{}\t{}\t{}\r", "{};{};{}"])
def test_xyz_text_is_read_with_any_separator_below_any_heading(tmp_path, layout):
    rows = "\n".join(layout.format(*point) for point in POINTS)
    (path := tmp_path / "site.xyz").write_text("//X Y Z\n40\n" + (rows.replace(".", ",") if ";" in layout else rows))
    np.testing.assert_array_equal(read_points(path), POINTS)


def test_a_count_past_the_limit_is_refused_before_anything_is_allocated(tmp_path):
    (path := tmp_path / "huge.pcd").write_bytes(FILES["binary-xyz-f4.pcd"].replace(b"POINTS 40", b"POINTS 9000000000"))
    with pytest.raises(InputError, match="limit"):
        read_points(path)


@pytest.mark.parametrize(
    ("name", "count", "highest"),
    [
        ("formats/pcd_organized_nan.pcd", 249647, (1.2234, 0.781, 3.157)),
        ("formats/pcd_compressed_rgba.pcd", 13704, (0.0138, -0.0117, 0.891)),
        ("formats/pcd_old_header.pcd", 397, (0.0596, 0.1845, 0.0578)),
        ("formats/ply_big_endian.ply", 50, (6.9632, 1.1581, 1.1581)),
        ("formats/las12_simple.laz", 1065, (638982.55, 853535.43, 586.38)),
        ("formats/octomap_color.ot", 3812, (1.325, 0.875, 2.925)),
        ("formats/xyz_agisoft.xyz", 100, (665187.8709, 5648381.8991, 245.9033)),
        ("scans/kitti_00/000000.bin", 124668, (77.9673, 44.8786, 2.8253)),
    ],
)
def test_public_files_have_their_published_counts_and_bounds(data, name, count, highest):
    points = read_points(data / name)
    assert len(points) == count
    np.testing.assert_allclose(points.max(axis=0), highest, atol=1e-4)


def test_a_las_header_that_names_endless_records_is_refused_unread(tmp_path):
    (path := tmp_path / "site.las").write_bytes(FILES["plain.las"][:100] + b"\xff" * 4 + FILES["plain.las"][104:])
    with pytest.raises(InputError, match="more records"):
        read_points(path)


@given(scale=st.integers(-30, 30))
def test_points_at_any_scale_make_a_map_or_are_refused(tmp_path_factory, scale):
    np.savetxt(path := tmp_path_factory.getbasetemp() / "scaled.xyz", POINTS * 10.0**scale)
    try:
        assert read_map(path).resolution > 0
    except InputError as error:
        assert "scaled.xyz" in str(error)


def test_compressed_points_may_be_stored_raw(tmp_path):
    points = np.random.default_rng(0).uniform(-5, 5, (50, 3)).astype("<f4")
    head = b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 50\nDATA binary_compressed\n"
    (tmp_path / "raw.pcd").write_bytes(head + np.array([600, 600], "<u4").tobytes() + points.T.tobytes())
    np.testing.assert_array_equal(read_points(tmp_path / "raw.pcd"), points)


@pytest.mark.parametrize(
    "heading", ["id,x,y,z", "// Index X Y Z", ",x,y,z", "Point;Easting (m);Northing (m);Elevation (m)"]
)
def test_a_heading_says_which_columns_of_a_cloud_are_x_y_and_z(tmp_path, heading):
    (tmp_path / "cloud.csv").write_text(f"{heading}\n7,1.5,2,3\n8,4,5,6\n")
    assert read_points(tmp_path / "cloud.csv").tolist() == [[1.5, 2, 3], [4, 5, 6]]


def test_a_heading_that_does_not_fit_its_columns_is_refused_and_one_with_no_z_is_flat(tmp_path):
    (tmp_path / "cloud.csv").write_text('"id","x","y","label"\n"7","1.5","2","wall"\n')
    assert read_points(tmp_path / "cloud.csv").tolist() == [[1.5, 2, 0]]
    (tmp_path / "cloud.csv").write_text("id,x,y,z\n7,1.5,2,\n")
    with pytest.raises(InputError, match="4 titles for 3 columns"):
        read_points(tmp_path / "cloud.csv")
