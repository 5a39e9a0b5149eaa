"""Floors as scanners really map them: thick, in lines, or with the vehicle's own lane missing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from mapping import Body, PointMap, TerrainSettings, analyse, read_map
from mapping.formats.octree_writer import voxel_blocks, write_octree
from mapping.point_spacing import cell_for
from mapping.terrain import as_analysed, revise
from mapping.terrain.regions import main_area
from mapping.terrain.surface import nearest_drivable
from tests.support.scanned_rooms import surface, walls
from tests.support.sites import block, cloud, without


def region_at(terrain, *point):
    cell = nearest_drivable(terrain.surface, tuple(map(float, point)), 0.3)
    return terrain.regions[cell] if cell >= 0 else -1


def joined(terrain, a, b):
    return region_at(terrain, *a) == region_at(terrain, *b) >= 0


def loose(points):
    return PointMap(points, cell_for(points))


@pytest.mark.parametrize(("density", "noise"), [(100, 0.08), (400, 0.08), (400, 0.11), (1500, 0.1)])
def test_a_thick_warped_floor_is_one_floor_and_its_step_its_pit_and_its_pillar_stay(density, noise):
    rng = np.random.default_rng(density)
    floor = surface(rng, (0, 14), (0, 8), 0, density, noise)
    floor[floor[:, 0] > 11, 2] += 0.45
    floor[(abs(floor[:, 0] - 3) < 1) & (abs(floor[:, 1] - 6) < 1), 2] -= 0.7
    points = np.concatenate([without(floor, (6, 6.4), (4, 4.4)), walls(rng, (6, 6.4), (4, 4.4), 2)])
    points[:, 2] += (warp := lambda x: 0.3 * np.sin(x / 4))(points[:, 0])
    terrain, literal = (analyse(loose(points), settings=TerrainSettings(flatten_floor=on)) for on in (True, False))
    assert main_area(literal) < 30 and main_area(terrain) > 52 and noise < terrain.ground_noise < 4 * noise
    assert joined(terrain, (1, 1, warp(1)), (9.5, 7, warp(9.5)))
    for place in ((12.5, 4, warp(12.5) + 0.45), (3, 6, warp(3) - 0.7), (3, 6, warp(3)), (6.2, 4.2, warp(6.2))):
        assert not joined(terrain, (1, 1, warp(1)), place)
    cells = terrain.surface.xyz[terrain.regions == region_at(terrain, 1, 1, warp(1))]
    assert np.percentile(abs(cells[:, 2] - warp(cells[:, 0])), 95) < 0.05


def test_stray_scan_lines_over_a_floor_go_but_a_rope_over_a_sound_floor_stays():
    rng, floor = np.random.default_rng(1), block((0, 12), (0, 8))
    lines = [
        np.linspace((*start, height), (*(start + rng.uniform(-3, 3, 2)), height), 20)
        for start, height in zip(rng.uniform(0, (12, 8), (60, 2)), rng.uniform(0.3, 0.55, 60), strict=True)
    ]
    assert main_area(analyse(cloud(floor, *lines))) > 65
    rope = block((6, 6.1), (0, 8), (0.5, 0.5))
    assert not joined(analyse(cloud(floor, rope)), (1, 4, 0), (11, 4, 0))


def web(spacing):
    floor = block((0, 12), (0, 3))
    return floor[np.rint(floor[:, 0] * 10 - 0.5) % round(10 * spacing) == 0]


@pytest.mark.parametrize("spacing", [0.4, 0.6, 0.8])
def test_a_corridor_whose_floor_is_only_scan_lines_is_one_floor(spacing):
    points = web(spacing)
    terrain = analyse(cloud(points))
    assert joined(terrain, (1.5, 1.5, 0), (9.5, 1.5, 0))
    assert cKDTree(points).query(terrain.surface.xyz[terrain.regions >= 0], p=np.inf)[0].max() <= Body().radius


@pytest.mark.parametrize(
    "points",
    [
        without(web(0.4), (5, 7), (-1, 4)),
        np.concatenate([without(web(0.4), (5.7, 6.3), (-1, 4)), block((5.8, 6.3), (0, 3), (-0.6, -0.6))]),
        without(block((0, 12), (0, 3))[np.random.default_rng(0).random(3600) < 0.8], (5.7, 6.4), (-1, 4)),
    ],
    ids=["wider than any web", "with its bottom in sight", "in a floor with only small holes"],
)
def test_a_trench_in_a_sparse_floor_is_still_a_drop(points):
    terrain = analyse(cloud(points))
    assert region_at(terrain, 1, 1.5, 0) >= 0 and not joined(terrain, (1, 1.5, 0), (10.5, 1.5, 0))


SIDES = np.concatenate([block((0, 12), (0, 2)), block((0, 12), (4.5, 6.5))])
ACROSS = (6, 1, 0), (6, 5.5, 0)


def octree(path, free, up="z", floor=SIDES):
    def voxels(points):
        return np.floor((points + np.array([0, 0, 0.05])) * (1, *[-1 if up == "-z" else 1] * 2) * 10).astype(int)

    write_octree(path, 0.1, *voxel_blocks(voxels(floor), np.pad(voxels(free), ((0, 0), (0, 1)), constant_values=1)))
    return read_map(path, up=up)


@pytest.mark.parametrize("up", ["z", "-z"])
@pytest.mark.parametrize(
    ("free", "is_floor"),
    [
        ([block((0, 12), (0, 6.5), (0.4, 1.5))], True),
        ([block((0, 12), (2, 4.5), (0, 1.5))], True),
        ([block((0, 12), (0, 6.5), (0.1, 1.5)), block((0, 12), (3.8, 4.5), (-0.5, 0))], False),
        ([block((0, 12), (0, 2), (0.1, 1.5))], False),
    ],
    ids=["seen over", "grazed", "seen into", "never looked at"],
)
def test_an_octrees_free_space_tells_the_vehicles_lane_from_a_drop(tmp_path, free, is_floor, up):
    assert joined(analyse(octree(tmp_path / "map.bt", np.concatenate(free), up)), *ACROSS) == is_floor


def test_a_wide_gap_in_sparse_floor_is_no_lane_however_free_the_space_above_it(tmp_path):
    sparse = SIDES[np.random.default_rng(0).random(len(SIDES)) < 0.55]
    assert not len(analyse(octree(tmp_path / "map.bt", block((0, 12), (0, 6.5), (0.4, 1.5)), floor=sparse)).lanes)


@pytest.mark.parametrize("height", [0.0, 0.4, 1.8])
def test_where_the_vehicle_drove_is_floor_and_stays_so_when_the_map_changes(tmp_path, height):
    np.savetxt(tmp_path / "map.xyz", SIDES)
    np.savetxt(tmp_path / "poses.tum", [(t, t, 3.25, height, 0, 0, 0, 1) for t in np.arange(0.5, 11.6, 0.5)])
    assert not joined(analyse(read_map(tmp_path / "map.xyz")), *ACROSS)
    prior = read_map(tmp_path / "map.xyz", trajectory=tmp_path / "poses.tum")
    terrain, box = analyse(prior), block((3, 3.4), (3, 3.4), (0, 1))
    assert joined(terrain, *ACROSS) and joined(terrain, (1.5, 3.25, 0), (3.2, 3.25, 0))
    revised = revise(terrain, as_analysed(prior, terrain).points, box, box, Body(), TerrainSettings())
    assert joined(revised, (1.5, 3.25, 0), (4.5, 3.25, 0)) and region_at(revised, 3.2, 3.25, 0) < 0


@given(st.integers(0, 10**6))
def test_free_space_holds_just_the_voxels_that_were_written_as_free(tmp_path_factory, seed):
    is_free = np.random.default_rng(seed).random((3, 3, 3)).repeat(4, 0).repeat(4, 1).repeat(4, 2) < 0.6
    is_free ^= np.random.default_rng(seed).random(is_free.shape) < 0.02
    path, free = tmp_path_factory.getbasetemp() / "free.bt", np.argwhere(is_free) - 4
    write_octree(path, 0.1, *voxel_blocks(np.array([(20, 0, 0)]), np.pad(free, ((0, 0), (0, 1)), constant_values=1)))
    found = read_map(path).free_space.contains((np.argwhere(np.ones((14, 14, 14))) - 4.5) * 0.1)
    np.testing.assert_array_equal(found, np.pad(is_free, 1).ravel())


@pytest.mark.parametrize(("cell", "radius"), [(0.56, 0.25), (0.4, 0.1), (0.2, 0.25)])
def test_on_a_map_of_any_coarseness_each_step_between_drivable_cells_stays_on_the_floor(cell, radius):
    is_floor = np.random.default_rng(1).random((40, 40)) > 0.04
    points = np.column_stack([(np.argwhere(is_floor) + 0.5) * cell, np.zeros(is_floor.sum())])
    floor = analyse(
        PointMap(points, cell, is_drawn=True), Body(radius=radius), TerrainSettings(bridge_holes=False)
    ).surface
    drivable = np.flatnonzero(floor.room >= 0)
    i, j = (floor.xyz[drivable, :2] // cell).astype(int).T + 1
    padded = np.pad(is_floor, 1)
    assert len(drivable) > 300
    assert (padded[i - 1, j] & padded[i + 1, j] & padded[i, j - 1] & padded[i, j + 1]).all()
