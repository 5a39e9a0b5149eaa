import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from mapping import InputError, read_map
from mapping.files import atomic_text_file

pytestmark = pytest.mark.quick

PLAN = "image: plan.png\nresolution: 0.5\norigin: [10, 20, {yaw}]\nnegate: {negate}\nfree_thresh: 0.19\n"


@pytest.fixture(scope="module")
def octree(tmp_path_factory):
    """A file that OctoMap's own library wrote, with pruned cubes and free voxels, and the voxels put into it."""
    pyoctomap = pytest.importorskip("pyoctomap")
    rng = np.random.default_rng(0)
    voxels = np.unique(
        np.concatenate([rng.integers(-40, 40, (300, 3)), np.indices((8, 8, 8)).reshape(3, -1).T]), axis=0
    )
    tree = pyoctomap.OcTree(0.1)
    for voxel in voxels:
        tree.updateNode((voxel + 0.5) * 0.1, True)
    for voxel in rng.integers(50, 60, (50, 3)):
        tree.updateNode((voxel + 0.5) * 0.1, False)
    path = tmp_path_factory.mktemp("octree") / "map.bt"
    tree.writeBinary(str(path))
    return path, voxels


def test_an_octree_gives_the_voxels_that_octomap_wrote(octree):
    path, voxels = octree
    cloud = read_map(path)
    assert cloud.resolution == 0.1
    np.testing.assert_allclose(np.unique(cloud.points, axis=0), (voxels + 0.5) * 0.1)


@given(share=st.floats(0, 0.999))
def test_an_octree_cut_anywhere_is_refused_by_name(octree, share):
    whole, cut = octree[0].read_bytes(), octree[0].with_name("cut.bt")
    cut.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=r"cut\.bt"):
        read_map(cut)


@given(changes=st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=5))
def test_a_damaged_octree_is_read_or_refused_but_never_crashes(octree, changes):
    data, damaged = bytearray(octree[0].read_bytes()), octree[0].with_name("damaged.bt")
    for share, value in changes:
        data[int(share * len(data))] = value
    damaged.write_bytes(data)
    try:
        assert np.isfinite(read_map(damaged).points).all()
    except InputError as error:
        assert "damaged.bt" in str(error)


def test_an_octree_of_one_huge_cube_is_refused_before_it_is_expanded(tmp_path):
    path = tmp_path / "huge.bt"
    path.write_bytes(b"# Octomap OcTree binary file\nid OcTree\nsize 2\nres 0.1\ndata\n\x02\x00")
    with pytest.raises(InputError, match="over the limit"):
        read_map(path)


def test_a_public_octree_has_its_published_count_and_bounds(data):
    points = read_map(data / "sites/geb079.bt").points
    assert len(points) == 185673
    np.testing.assert_allclose([points.min(0), points.max(0)], [[-7.96, -7.48, -0.28], [30.92, 7.4, 2.76]], atol=1e-6)


def write_plan(folder, pixels, yaw=0.0, negate=0):
    Image.fromarray(np.array(pixels, np.uint8)).save(folder / "plan.png")
    (folder / "plan.yaml").write_text(PLAN.format(yaw=yaw, negate=negate))
    return folder / "plan.yaml"


@pytest.mark.parametrize(
    ("pixels", "yaw", "negate", "wall", "floor"),
    [
        ([[0, 205], [205, 254]], 0, 0, (10.25, 20.75), (10.75, 20.25)),
        ([[255, 128], [128, 0]], 0, 1, (10.25, 20.75), (10.75, 20.25)),
        ([[0, 205], [205, 254]], math.pi / 2, 0, (9.25, 20.25), (9.75, 20.75)),
    ],
)
def test_a_floor_plan_is_placed_by_its_lower_left_corner(tmp_path, pixels, yaw, negate, wall, floor):
    points = read_map(write_plan(tmp_path, pixels, yaw, negate)).points.round(6)
    assert {tuple(point[:2]) for point in points if point[2] > 0} == {wall}
    assert {tuple(point[:2]) for point in points} == {wall, floor}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("image: plan.png\norigin: [0, 0, 0]", "plan.yaml: resolution"),
        ("image: gone.png\nresolution: 1\norigin: [0, 0, 0]", "gone.png: cannot be read"),
        ("image: plan.yaml\nresolution: 1\norigin: [0, 0, 0]", "not an image"),
        ("image: plan.png\nresolution: 1\norigin: [0, 0, 0]\nfree_thresh: 0.9", "free_thresh is above occupied_thresh"),
        ("image: plan.png\nresolution: [1\n", "plan.yaml, line 3"),
        ("- a list", "not a map_server file"),
    ],
)
def test_a_bad_floor_plan_is_explained(tmp_path, text, complaint):
    write_plan(tmp_path, [[0]]).write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_map(tmp_path / "plan.yaml")


@pytest.mark.parametrize("suffix", ["png", "pgm"])
def test_a_truncated_image_is_refused(tmp_path, suffix):
    image = tmp_path / f"plan.{suffix}"
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (50, 50), np.uint8)).save(image)
    image.write_bytes(image.read_bytes()[:1200])
    (tmp_path / "plan.yaml").write_text(PLAN.format(yaw=0, negate=0).replace("png", suffix))
    with pytest.raises(InputError, match=f"plan.{suffix}: truncated"):
        read_map(tmp_path / "plan.yaml")


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_text_file(path) as file:
        file.write("new")
        file.write(str(1 / 0))
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [("kept.txt", "old")]


def test_the_daemon_imports_nothing_that_lacks_an_arm_wheel_or_that_few_sites_need():
    modules = "pyoctomap", "open3d", "PIL", "rosbags.highlevel", "mcap"
    code = f"import sys, patrold.onboard.service; sys.exit(any(name in sys.modules for name in {modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
