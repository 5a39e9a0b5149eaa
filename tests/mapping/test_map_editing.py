"""What the extra `patrold[maps]` does, and E57. Open3D, OctoMap and libE57 write or read the other side."""

import json
import struct
import sys

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from mapping import InputError, read_map, se3
from mapping.formats import portable_files, read_points
from mapping.formats.octree_writer import voxel_blocks, write_octree
from patrold.cli import main
from tests.support.scanned_rooms import room, saved, surface, walls
from tests.support.sites import without


@pytest.fixture
def run(capsys):
    pytest.importorskip("open3d")

    def run(*words):
        status = main(["map", *map(str, words), "--json"])
        return status, json.loads(capsys.readouterr().out)

    return run


def test_clean_levels_crops_thins_and_fills_but_keeps_a_pit(tmp_path, run):
    rng, points = np.random.default_rng(0), room(ceiling=False)
    is_missing = (points[:, 2] < 0.1) & (abs(points[:, 1] - 4.5) < 2) & (abs(abs(points[:, 0] - 6) - 2) < 0.35)
    pit, dust = surface(rng, (7.65, 8.35), (2.5, 6.5), -0.6), rng.uniform((2, 2, 0.8), (12, 6, 2.5), (30, 3))
    points = np.concatenate([points[~is_missing], pit, dust, walls(rng, (30, 33), (0, 3), 2)])
    tilt = Rotation.from_euler("xy", (6, -9), degrees=True)
    path, out = saved(tmp_path / "scan.pcd", tilt.apply(points)), tmp_path / "clean.pcd"
    status, facts = run("clean", path, "--out", out, "--crop", 20, 12, -2, -2, "--voxel", 0.1)
    cleaned = Rotation.from_matrix(facts["rotation"] @ tilt.as_matrix()).inv().apply(read_points(out))
    assert status == 0 and (facts["rotation"] @ tilt.apply((0, 0, 1)))[2] > np.cos(np.radians(0.2))
    assert cleaned[:, 0].max() < 14.1 and len(cleaned) < len(points) / 2
    distances = cKDTree(cleaned).query([(4, 4.5, 0), (8, 4.5, 0), *dust])[0]
    assert distances[0] < 0.1 and distances[1] > 0.25 and (distances[2:] > 0.1).mean() > 0.8
    assert Image.open(facts["picture"]).height > 1000


def test_a_site_on_a_slope_is_not_levelled_away(tmp_path, run):
    points = room(ceiling=False)
    points[:, 2] += 0.1 * points[:, 0]
    _, facts = run("clean", saved(tmp_path / "scan.pcd", points), "--out", tmp_path / "clean.bt")
    np.testing.assert_allclose(facts["rotation"], np.eye(3), atol=0.01)


def test_merge_finds_where_each_scan_lies_in_any_order(tmp_path, run):
    poses = [
        np.eye(4),
        se3.planar(-20, 7, 1.5, 2.2),
        se3.from_parts((3, 40, -2), Rotation.from_euler("zx", (-1, 0.05))),
    ]
    spans = (-1, 6.5), (8, 15), (2, 12.5)
    paths = [
        saved(tmp_path / f"{k}.pcd", se3.apply(se3.inverse(pose), points[(points[:, 0] > a) & (points[:, 0] < b)]))
        for k, (pose, (a, b), points) in enumerate(zip(poses, spans, map(room, range(3)), strict=True))
    ]
    status, facts = run("merge", *paths, "--out", tmp_path / "whole.pcd")
    assert status == 0, facts
    whole = read_points(tmp_path / "whole.pcd")
    assert cKDTree(room()).query(whole)[0].max() < 0.2 and cKDTree(whole).query(room())[0].max() < 0.2


@pytest.mark.parametrize("kind", ["symmetrical", "corridor", "unrelated"])
def test_merge_refuses_where_the_fit_is_not_sure(tmp_path, run, kind):
    rng = np.random.default_rng(0)

    def hall():
        if kind == "corridor":
            return np.concatenate([surface(rng, (0, 15), *side) for side in ((0, (0, 2)), (2, (0, 2)), ((0, 2), 0))])
        return np.concatenate([walls(rng, (0, 8), (0, 5), 2), surface(rng, (0, 8), (0, 5), 0)])

    first = saved(tmp_path / "a.pcd", room() if kind == "unrelated" else hall())
    second = saved(tmp_path / "b.pcd", se3.apply(se3.planar(4, 9, 0, 1), hall()))
    status, facts = run("merge", first, second, "--out", tmp_path / "whole.pcd")
    assert status == 1 and facts["doubts"] and not (tmp_path / "whole.pcd").exists()


def test_saved_maps_of_one_frame_merge_even_in_a_symmetrical_hall(tmp_path, run):
    rng = np.random.default_rng(0)
    hall = np.concatenate([walls(rng, (0, 8), (0, 5), 2), surface(rng, (0, 8), (0, 5), 0)])
    paths = [saved(tmp_path / f"{k}.bt", without(hall, (x, x + 1), (-1, 1))) for k, x in enumerate((1, 5))]
    status, facts = run("merge", *paths, "--out", tmp_path / "whole.bt")
    assert status == 0
    np.testing.assert_allclose(facts["poses"][str(paths[1])], np.eye(4), atol=0.02)


@pytest.mark.parametrize("suffix", [".glb", ".gltf", ".off"])
def test_open3ds_meshes_are_read_whole_or_not_at_all_and_reach_robots_as_ply(tmp_path, suffix):
    open3d, path = pytest.importorskip("open3d"), tmp_path / f"mesh{suffix}"
    open3d.io.write_triangle_mesh(str(path), open3d.geometry.TriangleMesh.create_box(6, 4, 0.2))
    points = read_map(path).points
    np.testing.assert_allclose(np.ptp(points, axis=0), (6, 4, 0.2), atol=1e-6)
    (tmp_path / "map.ply").write_bytes(portable_files(path)["map.ply"])
    np.testing.assert_array_equal(read_map(tmp_path / "map.ply").points, points)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated"):
        read_map(path)


def test_a_gltf_scene_is_placed_by_its_nodes(tmp_path):
    pytest.importorskip("open3d")
    corners = np.array([(0, 0, 0), (4, 0, 0), (0, 0, 3)], "<f4").tobytes()
    scene = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0, 1]}],
        "nodes": [{"mesh": 0}, {"mesh": 0, "translation": [10, 2, 0]}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}}]}],
        "accessors": [{"bufferView": 0, "componentType": 5126, "count": 3, "type": "VEC3"}],
        "bufferViews": [{"buffer": 0, "byteLength": 36}],
        "buffers": [{"byteLength": 36}],
    }
    chunks = struct.pack("<I4s500sI4s", 500, b"JSON", json.dumps(scene).encode().ljust(500), 36, b"BIN") + corners
    (tmp_path / "scene.glb").write_bytes(struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks)
    assert read_points(tmp_path / "scene.glb").max(axis=0).tolist() == [14, 2, 3]


@pytest.mark.parametrize(("up", "turn"), [("z", np.eye(3)), ("y", np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]))])
def test_a_full_tree_keeps_its_free_space_and_octomap_opens_it(tmp_path, up, turn):
    pyoctomap, rng = pytest.importorskip("pyoctomap"), np.random.default_rng(0)
    occupied, free = rng.integers(-30, 0, (200, 3)), np.array([(0, 0, 0, 16), (16, 2, -4, 2), (-5, 3, 7, 1)])
    write_octree(tmp_path / "map.bt", 0.1, *voxel_blocks(occupied, free))
    assert main(["map", "convert", str(tmp_path / "map.bt"), str(tmp_path / "map.ot"), "--up", up]) == 0
    tree = pyoctomap.OcTree(1.0).read(str(tmp_path / "map.ot"))

    def state(voxel):
        node = tree.search(turn @ (np.add(voxel, 0.5) * 0.1))
        return node and tree.isNodeOccupied(node)

    assert all(map(state, occupied))
    assert [state(voxel) for voxel in ((0, 0, 0), (15, 15, 15), (17, 3, -3), (-5, 3, 7))] == [False] * 4
    assert [state(voxel) for voxel in ((16, 0, 0), (18, 3, -3), (-5, 3, 8))] == [None] * 3


@pytest.mark.parametrize(
    "words", ["clean a.pcd --out b.pcd", "merge a.pcd b.pcd --out c.pcd", "convert a.pcd b.ot", "info a.glb"]
)
def test_without_the_extra_commands_say_how_to_install_it(tmp_path, monkeypatch, capsys, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.glb").touch()
    for name in ("open3d", "pyoctomap"):
        monkeypatch.setitem(sys.modules, name, None)
    assert main(["map", *words.split()]) == 2
    assert "pip install 'patrold[maps]'" in capsys.readouterr().err


def test_e57_scans_are_placed_by_their_poses_and_damage_is_seen(tmp_path):
    pye57, rng, path = pytest.importorskip("pye57"), np.random.default_rng(0), tmp_path / "scans.e57"
    points, is_invalid, turn = rng.uniform(-9, 9, (20_000, 3)), rng.random(20_000) < 0.1, Rotation.from_euler("z", 1)
    scan = {f"cartesian{axis}": points[:, k].copy() for k, axis in enumerate("XYZ")}
    with pye57.E57(str(path), "w") as file:
        file.write_scan_raw(scan | {"cartesianInvalidState": 2 * is_invalid.astype(np.int8)})
        file.write_scan_raw(scan, rotation=np.roll(turn.as_quat(), 1), translation=np.array([100.0, 0, 5]))
    expected = np.concatenate([points[~is_invalid], turn.apply(points) + np.array([100, 0, 5])])
    np.testing.assert_allclose(read_points(path), expected, atol=1e-5)
    data = path.read_bytes()
    for broken, cause in ((data[:-1024], "truncated"), (data[:5000] + b"!!" + data[5002:], "checksum")):
        path.write_bytes(broken)
        with pytest.raises(InputError, match=cause):
            read_points(path)


def test_a_public_e57_of_scaled_integers_is_read_as_libe57_reads_it(data):
    scan = pytest.importorskip("pye57").E57(str(data / "found/pump.e57")).read_scan(0, ignore_missing_fields=True)
    expected = np.column_stack([scan[f"cartesian{axis}"] for axis in "XYZ"])
    np.testing.assert_allclose(read_points(data / "found/pump.e57"), expected, atol=1e-6)
