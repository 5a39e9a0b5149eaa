import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import distance_transform_edt
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mapping import Body, Label, PointMap, Terrain, TerrainSettings, analyse, read_map
from mapping.terrain.surface import cell_at
from mapping.terrain.traversability import traversability
from mapping.terrain.vertical_spans import clusters
from patrold.site.builtin.layouts import LAYOUTS
from planners import read_graph
from planners.site import Site
from tests.support.sites import TUNING, block, cloud, without

pytestmark = pytest.mark.quick

STRIP = block((0, 10), (0, 1.6))
ENDS = (1, 0.8, 0), (9, 0.8, 0)


def cell(terrain, point):
    return cell_at(terrain.surface, point[0] + 0.01, point[1] + 0.01, float(point[2]), 0.3)


def joined(terrain, a, b):
    first, second = cell(terrain, a), cell(terrain, b)
    return min(first, second) >= 0 and terrain.regions[first] == terrain.regions[second] >= 0


def test_floors_above_floors_are_apart_and_joined_only_by_the_ramp():
    layout = LAYOUTS["multi-floor-ramp"]()
    below, above = (1.5, 4, 0), (1.5, 4, 2.6)
    terrain = analyse(layout.cloud())
    assert cell(terrain, below) != cell(terrain, above)
    assert joined(terrain, below, above)
    assert terrain.labels[[cell(terrain, below), cell(terrain, (6.5, 1, 0.65))]].tolist() == [Label.TERRAIN, Label.RAMP]
    points = layout.cloud().points
    assert not joined(analyse(cloud(without(points, (6, 7.5), (-1, 2.5)))), below, above)


@pytest.mark.parametrize(("height", "passable"), [(0.5, False), (0.8, True)])
def test_a_beam_needs_headroom_under_it(height, passable):
    assert joined(analyse(cloud(STRIP, block((5, 5.3), (-1, 3), (height, height + 0.2)))), *ENDS) == passable


@pytest.mark.parametrize(("degrees", "passable"), [(15, True), (30, True), (42, False)])
def test_the_slope_limit(degrees, passable):
    points = STRIP.copy()
    points[:, 2] = np.round(np.clip(points[:, 0] - 4, 0, 2) * math.tan(math.radians(degrees)), 1)
    assert joined(analyse(cloud(points)), ENDS[0], (9, 0.8, points[:, 2].max())) == passable


@pytest.mark.parametrize(("rise", "max_step", "passable"), [(0.2, 0.2, True), (0.3, 0.2, False), (0.2, 0.1, False)])
def test_the_step_limit(rise, max_step, passable):
    terrain = analyse(cloud(STRIP, block((5, 10), (0, 1.6), (0, rise))), Body(max_step=max_step))
    assert joined(terrain, ENDS[0], (9, 0.8, rise)) == passable


def test_stairs_are_labelled_as_a_ramp_and_rubble_as_surmountable():
    points = STRIP.copy()
    points[:, 2] = np.clip((points[:, 0] - 6) // 0.3, 0, 8) * 0.15
    terrain = analyse(cloud(points, block((2, 2.3), (0, 1.6), (0, 0.2))))
    labels = [terrain.labels[cell(terrain, at)] for at in ((7.3, 0.8, 0.6), (2.1, 0.8, 0.1), (4, 0.8, 0))]
    assert labels == [Label.RAMP, Label.SURMOUNTABLE, Label.TERRAIN]
    assert joined(terrain, ENDS[0], (9.2, 0.8, 1.2))


@pytest.mark.parametrize(
    ("x", "y", "bottom", "passable"),
    [
        ((5, 5.6), (0.5, 1.1), None, True),
        ((5, 5.2), (-1, 3), None, True),
        ((5, 5.6), (-1, 3), None, False),
        ((4.4, 5.6), (0.2, 1.4), None, False),
        ((5, 5.6), (0.5, 1.1), -0.5, False),
    ],
    ids=["small hole", "slit", "trench", "large hole", "small pit with its bottom in sight"],
)
def test_holes_are_bridged_and_drops_are_not(x, y, bottom, passable):
    parts = [without(STRIP, x, y)] + ([block(x, y, (bottom, bottom))] if bottom else [])
    assert joined(analyse(cloud(*parts)), *ENDS) == passable
    assert not joined(analyse(cloud(*parts), settings=TerrainSettings(bridge_holes=False)), *ENDS)


@pytest.mark.parametrize(
    ("parts", "is_ghost"),
    [
        ([block((5, 5.8), (0.4, 1.2), (0, 0.4))], True),
        ([block((5, 5.8), (0.4, 1.2), (0.3, 0.4))], True),
        ([block((5, 5.8), (0.4, 1.2), (0, 0.5))], False),
        ([block((4, 6), (0.7, 0.9), (0, 0.4))], False),
        ([block((5, 5.8), (0.1, 1.0), (0, 0.4)), block((0, 10), (0, 0.1), (0, 2))], False),
    ],
    ids=["parked robot", "with floor beneath", "too high", "kerb", "against a wall"],
)
def test_only_low_small_free_standing_blobs_are_ghosts(parts, is_ghost):
    terrain = analyse(cloud(STRIP, *parts))
    assert (len(terrain.ghosts), joined(terrain, *ENDS)) == (is_ghost, is_ghost)
    assert not joined(analyse(cloud(STRIP, *parts), settings=TerrainSettings(drop_ghosts=False)), *ENDS)


def test_a_terrain_made_of_its_required_fields_takes_all_its_floor_as_seen():
    whole = analyse(LAYOUTS["ring"]().cloud())
    made = Terrain(whole.surface, whole.labels, whole.regions, whole.walls, whole.ghosts, 0.0, whole.gaps)
    assert made.seen.shape == whole.labels.shape and made.seen.all()
    assert (made.highest_floor, len(made.lanes), len(made.elevations)) == (math.inf, 0, 0)


def test_clearance_agrees_with_scipys_distance_transform():
    pillars = np.random.default_rng(1).random((60, 60)) < 0.01
    columns = [block((i / 10, i / 10 + 0.1), (j / 10, j / 10 + 0.1), (0, 1.5)) for i, j in np.argwhere(pillars)]
    surface = analyse(cloud(block((0, 6), (0, 6)), *columns), Body(radius=0.2)).surface
    expected = (distance_transform_edt(np.pad(~pillars, 1))[1:-1, 1:-1] - 0.5) * 0.1
    floor = surface.xyz[:, 2] < 1
    np.testing.assert_allclose(surface.room[floor] + 0.2, expected[~pillars], atol=0.005)


def test_cost_falls_with_clearance_and_rises_where_floor_was_not_seen():
    assert traversability(1.0, 0.0) > traversability(1.0, 0.1) > traversability(1.0, 1.0) == 1
    terrain = analyse(cloud(without(STRIP, (5, 5.5), (0.5, 1.1))))
    assert (
        terrain.surface.ground_cost[cell(terrain, (5.2, 0.8, 0))] > terrain.surface.ground_cost[cell(terrain, ENDS[0])]
    )


def test_a_map_in_utm_coordinates_loses_nothing():
    offset = np.array([412_345.0, 5_312_345.0, 280.0])
    near = LAYOUTS["two-floor-ring"]().cloud()
    here, far = analyse(near).surface, analyse(PointMap(near.points + offset, 0.1)).surface
    np.testing.assert_allclose(far.xyz - offset, here.xyz, atol=1e-4)
    np.testing.assert_array_equal(far.room, here.room)


@pytest.mark.parametrize("name", ["3D_ring", "long_corridor4"])
def test_the_papers_haunted_maps_are_whole_only_without_their_ghosts(data, name):
    points, graph = read_map(data / f"paper/vrep_{name}.bt"), read_graph(data / f"paper/vrep_{name}.graph")
    assert not Site(analyse(points), graph, TUNING).unreachable
    assert Site(analyse(points, settings=TerrainSettings(drop_ghosts=False)), graph, TUNING).unreachable


@given(st.integers(0, 10**6))
def test_clusters_are_scipys_connected_components(seed):
    rng = np.random.default_rng(seed)
    links, member = rng.integers(-60, 60, (60, 2)).clip(-1).astype(np.int32), rng.random(60) < 0.8
    joins = np.zeros((61, 61), bool)
    joins[np.arange(60)[:, None], links] = True
    groups = clusters(links, member)
    assert groups[member].tolist() == connected_components(joins[:60, :60][member][:, member], False)[1].tolist()
    assert (groups[~member] == -1).all()


@given(seed=st.integers(0, 10**6), radius=st.sampled_from([0.12, 0.15, 0.2, 0.27]))
def test_however_sparse_the_floor_a_robot_always_stands_over_some_that_was_seen(seed, radius):
    rng, floor = np.random.default_rng(seed), block((0, 4), (0, 4))
    floor = floor[rng.random(len(floor)) < rng.uniform(0.3, 0.8)]
    surface = analyse(cloud(floor), Body(radius=radius)).surface
    assert (cKDTree(floor).query(surface.xyz[surface.room >= 0], p=np.inf)[0] <= radius + 1e-9).all()


@pytest.mark.parametrize("ground", [0.0, 0.1, 0.3, -0.7])
@pytest.mark.parametrize(("beam", "regions"), [(0.6, 2), (0.7, 1)])
def test_a_beam_that_is_level_with_the_robots_top_is_in_its_way_whatever_the_rounding(ground, beam, regions):
    floor, over = block((0, 8), (0, 3), (ground, ground)), block((3.8, 4.2), (0, 3), (ground + beam, ground + beam))
    assert len(set(analyse(cloud(floor, over)).regions.tolist()) - {-1}) == regions
